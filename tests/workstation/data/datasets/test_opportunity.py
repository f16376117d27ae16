"""The Opportunity reader, on made-up recordings in the documented layout. No real rows have been tried."""

import json

import numpy as np
import pytest

from mpn_edge.data.limits import DataError
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.model.fitting.preparing import prepare
from mpn_edge.model.options import TrainingOptions
from support.monitors import assert_same_as_offline
from support.processes import cli, of_type, run_on

ROWS = 400


@pytest.fixture
def recordings(tmp_path):
    random = np.random.default_rng(0)
    for number in (1, 2, 3):
        rows = np.zeros((ROWS, 250))
        rows[:, 0] = np.arange(ROWS) * 100 // 3
        rows[:, 1:243] = random.integers(-50, 50, (ROWS, 242)) + 1000 * number
        rows[5:9, 7] = np.nan
        rows[20:, 244] = 101 + number
        rows[np.arange(ROWS) % 90 > 70, 247:249] = 406, 520
        lines = (" ".join(f"{value:.0f}".replace("nan", "NaN") for value in row) for row in rows)
        (tmp_path / f"S1-ADL{number}.dat").write_text("\n".join(lines) + "\n")
    return tmp_path


def test_labels_context_and_windows_that_stay_in_their_recording(recordings):
    history = load_history(DataRequest(opportunity=recordings))
    assert (len(history.faults), len(history.channels), history.window, history.horizon) == (36, 243, 75, 25)
    assert [history.faults[i].label for i in np.flatnonzero(history.states[75])] == ["open", "Fridge"]
    activity = history.channels[-1]
    assert activity.context
    assert activity.spelled(history.readings[30, -1]) == "Coffee time"
    windows = prepare(history, TrainingOptions("paper"))[0]
    rows = np.flatnonzero(windows.usable)
    first_sensor = windows.inputs(rows)["past"][..., 0]
    assert (np.nanmax(first_sensor, axis=0) - np.nanmin(first_sensor, axis=0) < 100).all()
    recording = np.round(history.readings[:, 0] / 1000)
    ahead = np.append(recording, [np.nan] * 25)[windows.ahead(rows)]
    assert ((ahead == recording[rows, None]) | np.isnan(ahead)).all()


def test_through_export_and_run(recordings):
    cli("export", "--opportunity", ".", "--preset", "paper", "--batches", 15, cwd=recordings)
    model = recordings / "opportunity.onnx"
    assert len(json.loads(cli("inspect", model, "--json").stdout)["inputs"]["past"]) == 242 + 5
    events = run_on(model, cli("replay", "--opportunity", recordings, "--planned-context").stdout)
    assert_same_as_offline(of_type(events, "prediction"), model, load_history(DataRequest(opportunity=recordings)))


def test_an_unknown_label_is_refused(recordings):
    path = recordings / "S1-ADL2.dat"
    path.write_text(path.read_text().replace(" 406 520 ", " 406 999 ", 1))
    with pytest.raises(DataError, match=r"S1-ADL2.dat, line 72: '999' does not belong in column 249"):
        load_history(DataRequest(opportunity=recordings))
