"""History -> one file -> predictions from a serial port, through the installed command."""

import json
import os
import re
import subprocess

import pytest

from mpn_edge.data.datasets.simulator import CAUSES, write_plant
from mpn_edge.data.load import load_history
from mpn_edge.data.records import records_of
from mpn_edge.data.request import DataRequest
from mpn_edge.data.splits import segment_labels
from support.monitors import assert_same_as_offline, assert_same_warning_counts, watch
from support.preloaded import Process
from support.processes import COMMAND, as_lines, cli, codes, of_type, run_on

pytestmark = pytest.mark.afresh


@pytest.fixture(scope="module")
def simulated(made_once):
    def export(folder):
        done = cli("export", "--plant", 1, "--batches", 20, cwd=folder)
        (folder / "said.txt").write_text(done.stderr + done.stdout)

    return made_once("simulated", export)


def replayed_through_a_port(start_gateway, model, *data):
    command, pipes = [COMMAND, "replay", *data, "--port", "pty"], [subprocess.PIPE] * 3
    replay = Process(command, *pipes, os.environ.copy())
    port = next(found[1] for line in replay.stderr if (found := re.search(rb"--port (\S+)", line)))
    gateway = start_gateway("--model", model, "--stream", "serial", "--port", port.decode())
    assert replay.wait(300) == 0
    gateway.wait_for_status("source_lost")
    return gateway.stop()


def test_the_simulated_plant_is_called_so_first_and_last(simulated, start_gateway):
    said = (simulated / "said.txt").read_text().splitlines()
    assert all("SIMULATED" in line and "mpn-edge fetch --plant 1" in line for line in (said[0], said[-1]))
    assert "SIMULATED" in cli("inspect", simulated / "plant1.onnx").stdout
    events = replayed_through_a_port(start_gateway, simulated / "plant1.onnx", "--plant", 1, "--from", "2012-06-28")
    assert "SIMULATED" in events[0]["message"]
    assert len(of_type(events, "prediction")) == 5 * 96 - 29
    assert of_type(events, "alarm")
    assert of_type(events, "warning")


def test_alarms_name_the_simulators_true_cause(simulated):
    history = load_history(DataRequest(plant="1"))
    alarms = of_type(watch(simulated / "plant1.onnx", records_of(history, len(history) * 6 // 10)), "alarm")
    causes = {f"F{i}": f"HVAC{cause.unit}.{cause.sensor}" for i, cause in enumerate(CAUSES, 1)}
    warnings = [alarm for alarm in alarms if alarm["state"] == "raised" and not alarm["active"]]
    row_of = {history.time_text(row): row for row in range(len(history))}
    comes = segment_labels(history.states, 10)
    true = [each for each in warnings if comes[row_of[each["time"]], list(causes).index(each["fault"])]]
    assert len(true) >= 20  # a false alarm has no true cause
    assert sum(causes[alarm["fault"]] in alarm["drivers"] for alarm in true) >= 0.85 * len(true)


def test_raw_phm_rows_give_the_predictions_of_replay(simulated, tmp_path):
    write_plant(tmp_path, 1, 150)
    rows = [row for part in "ab" for row in (tmp_path / f"site1{part}.csv").read_text().splitlines()]
    history = load_history(DataRequest(plant="1", data=tmp_path))
    faults = [{"time": record["time"], "faults": record["faults"]} for record in records_of(history)]
    lines = [(row.split(",")[1], row) for row in rows] + [(f["time"].replace("T", " "), json.dumps(f)) for f in faults]
    events = run_on(simulated / "plant1.onnx", "\n".join(line for _, line in sorted(lines)))
    assert_same_as_offline(of_type(events, "prediction"), simulated / "plant1.onnx", history)


@pytest.mark.realdata
def test_real_plant_54_through_a_pseudo_terminal_equals_offline_scoring(real_data, model_of_plant_54, start_gateway):
    whole = load_history(DataRequest(plant="54", data=real_data / "phm15"))
    assert len(whole) == 46_481
    start = whole.time_text(len(whole) - 12_000)  # the test period, and a month before it
    data, model = ["--plant", 54, "--data", real_data / "phm15", "--start", start], model_of_plant_54
    events = replayed_through_a_port(start_gateway, model, *data)
    history = load_history(DataRequest(plant="54", data=real_data / "phm15", start=start))
    assert len(of_type(events, "prediction")) == 12_000 - 29
    assert_same_as_offline(of_type(events, "prediction"), model, history)
    assert_same_warning_counts(events, json.loads(cli("evaluate", "-m", model, *data, "--json").stdout))


def test_the_summary_ends_with_the_next_command(model):
    summary = (model.parent / "summary.txt").read_text()
    assert re.search(r"Wrote trend.onnx \(\d+ kB, int8\)", summary)
    assert re.search(
        r"fault +began +announced .* can it be foreseen\?\nJam .* too few events\nOverheat .* yes\n", summary
    )
    assert re.search(
        r"^Of \d+ faults it announced \d+ .* ahead; \d+% of its \d+ warnings came true; .* false a day", summary
    )
    assert summary.endswith("Next: mpn-edge run --model trend.onnx --stream serial\n")


def test_the_example_line_of_inspect_is_accepted(model):
    line = cli("inspect", model).stdout.splitlines()[-1]
    assert codes(run_on(model, line)) == ["started", "warming_up"]
    card = json.loads(cli("inspect", model, "--json").stdout)
    assert (card["format_version"], card["window"], card["horizon"], card["simulated"]) == (5, 30, 10, False)


def test_two_steps_give_the_file_of_one(hasty_model, plant_arguments, tmp_path):
    cli("train", *plant_arguments, "--batches", 5, cwd=tmp_path)
    cli("export", "--checkpoint", "trend.npz", cwd=tmp_path)
    assert (tmp_path / "trend.onnx").read_bytes() == hasty_model.read_bytes()


def test_a_pickle_is_no_checkpoint(tmp_path):
    (tmp_path / "x.pt").write_bytes(b"cos\nmkdir\n(Vran\ntR.")
    assert "no mpn-edge checkpoint" in cli("export", "--checkpoint", "x.pt", cwd=tmp_path, status=1).stderr
    assert not (tmp_path / "ran").exists()


def test_input_that_matches_nothing_fails_with_the_likely_cause(model):
    (_, status, *_) = run_on(model, as_lines([{"flow": 1}] * 3), status=1)
    assert "right model" in status["message"]


def test_bench(model):
    found = json.loads(cli("bench", "--model", model, "--steps", 50, "--json").stdout)
    assert found["file_kb"] == round(model.stat().st_size / 1000, 1)
    assert 0 < found["graph_us"]["p50"] <= found["graph_us"]["p99"]


@pytest.mark.parametrize(
    "arguments",
    [
        "export",
        "run",
        "check --plant 1 --sensors x",
        "check --plant x",
        "check --sensors x --day-first --month-first",
        "export --sensors x.csv --output x.csv",
        "export --plant 1 --preset default --tune",
        "run --model m --stream mqtt",
    ],
)
def test_wrong_usage_exits_with_2(arguments, tmp_path):
    assert cli(*arguments.split(), cwd=tmp_path, status=2).stderr.startswith("error: ")
