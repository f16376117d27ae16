"""Monitors driven in this process, and the offline scoring that they must agree with."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import onnx

from mpn_edge.model.inputs.windows import Windows
from mpn_export.checks import run_windows
from mpn_export.exporter import sealed
from mpn_runtime import Monitor
from mpn_runtime.model.model_file import read_model
from support.processes import of_type


def watch(model, records, **options):
    monitor = Monitor.load(model, **options)
    events = [event for record in records for event in monitor.push(record)] + monitor.flush()
    return [event.to_dict() for event in events]


def changed(model, **card):
    """The model file, with these fields of its card replaced."""
    return sealed(onnx.load(model), replace(read_model(model).card, **card))


def moved(record, **change):
    return record | {"time": (datetime.fromisoformat(record["time"]) + timedelta(**change)).isoformat()}


def predictions(model, records, **options):
    return of_type(watch(model, records, **options), "prediction")


def assert_same_as_offline(predictions, model, history):
    file = read_model(model)
    windows = Windows.of(history, file.card)
    rows = np.flatnonzero(windows.predicted)
    offline = run_windows(file.content, file.card, windows.batches(rows))
    assert [prediction["time"] for prediction in predictions] == [history.time_text(row) for row in rows]

    def live(key):
        return np.array([[fault[key] for fault in prediction["faults"].values()] for prediction in predictions])

    assert abs(live("probability") - offline.probability).max() <= 0.000051  # four decimals are printed
    assert np.array_equal(live("predicted"), offline.decision)
    assert np.array_equal(live("steps"), offline.steps.swapaxes(1, 2))
    return offline


def assert_same_warning_counts(events, result):
    """`result` is an evaluation's. It counts the warnings that end within its period."""
    ended = [e for e in events if e["type"] == "warning" and result["start"] <= e["time"] <= result["end"]]
    for label, fault in result["methods"]["model"]["faults"].items():
        states = [warning["state"] for warning in ended if warning["fault"] == label]
        for state in ("confirmed", "lapsed", "unverified"):
            assert states.count(state) == fault["warnings"][state], (label, state)
    leads = [warning["lead_seconds"] for warning in ended if warning["state"] == "confirmed"]
    assert np.median(leads) == result["methods"]["model"]["warnings"]["median_lead_seconds"]
