import json
import os
import re
import subprocess
import sys

import pytest
from distributed import Client

from mpn_edge.data.datasets.simulator import write_plant
from support.processes import cli, free_port


@pytest.fixture(scope="module")
def fleet(made_once):
    def write(folder):
        for number in (1, 2):
            write_plant(folder, number, 1500 if number == 1 else 700)
        (folder / "site3c.csv").write_text("")
        (folder / "site4c.csv").write_text("2012-02-15 12:24:46,2012-02-15 12:54:46,SaveSiteInfo\n")

    return made_once("fleet", write)


@pytest.fixture
def scheduler(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    dask, loopback = [sys.executable, "-m", "dask"], ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *loopback]
    commands = [[*dask, "scheduler", "--host", address, *loopback], worker]
    # Unlike the local workers, whose files must be the same.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    processes = [subprocess.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(1, timeout=60)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_failures_stop_no_other_plant_here_or_on_a_cluster(fleet, scheduler, tmp_path):
    common = ["export", "--data", fleet, "--batches", 5]
    here = cli(*common, "--plant", "all", "-o", tmp_path / "here", status=1).stdout
    assert re.search(r"\n3 .*FAILED.*empty.*\n4 .*FAILED.*too little history", here)
    assert here.endswith("2 failed.\n")
    cli(*common, "--plant", "1-2", "-o", tmp_path / "there", "--scheduler", scheduler)
    for name in ("plant1.onnx", "plant2.onnx"):
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "there" / name).read_bytes()


def test_compare_over_a_fleet(fleet, tmp_path):
    flags = ["--methods", "persistence,svm-rbf", "--quick", "--json", "--output", tmp_path, "--jobs", 1]
    results = json.loads(cli("compare", "--plant", "1-3", "--data", fleet, *flags, status=1).stdout)
    assert list(results["failures"]) == ["plant3"]
    each = [plant["methods"]["persistence"]["micro_f1"] for plant in results["plants"].values()]
    assert results["methods"]["persistence"]["micro_f1"] == pytest.approx(sum(each) / 2, abs=1e-5)
