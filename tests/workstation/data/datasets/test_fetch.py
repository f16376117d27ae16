import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mpn_edge.data.datasets import fetch
from mpn_runtime.errors import MpnError
from support.processes import cli, free_port


@pytest.fixture
def served(tmp_path, monkeypatch):
    folder = tmp_path / "served"
    folder.mkdir()
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("MPN_EDGE_PHM_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("MPN_EDGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield folder
    server.shutdown()


def test_only_a_file_with_the_right_checksum_is_kept(served, tmp_path, monkeypatch):
    hello = "ce013625030ba8dba906f756967f9e9ca394464a"  # git hash-object of "hello\n"
    monkeypatch.setattr(fetch, "checksums", lambda: {f"site1{part}.csv": hello for part in "abc"})
    (served / "site1c.csv").write_text("hello\n")
    (served / "site1b.csv").write_text("hallo\n")
    with pytest.raises(MpnError, match=r"site1b\.csv arrived with the wrong checksum"):
        fetch.fetch_plant(1, tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["site1c.csv"]


def test_offline_is_said_plainly(served):
    done = cli("fetch", "--plant", 1, status=1, env={"MPN_EDGE_PHM_URL": f"http://127.0.0.1:{free_port()}"})
    assert "offline" in done.stderr


@pytest.mark.realdata
def test_a_fetched_plant_replaces_the_simulated_one(served, real_data):
    (served / "site31c.csv").write_bytes((real_data / "phm15/site31c.csv").read_bytes())
    cli("fetch", "--plant", 31, "--log-only")
    shown = cli("check", "--plant", 31).stdout
    assert "site31c.csv" in shown
    assert "SIMULATED" not in shown
