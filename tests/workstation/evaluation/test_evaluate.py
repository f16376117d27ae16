import base64
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, f1_score

from mpn_edge.data.records import records_of
from mpn_edge.evaluation.evaluate import evaluate
from mpn_runtime.model.model_file import read_model
from support import plant
from support.monitors import watch
from support.processes import cli, of_type


def test_the_figures_are_those_of_the_gateways_own_output(model, plant_arguments, history):
    result = json.loads(cli("evaluate", "--model", model, *plant_arguments, "--json").stdout)
    events = watch(model, records_of(history))
    rows = np.arange(int(len(history) * 0.8), len(history) - 10)
    assert (result["windows"], result["beats_persistence"], result["warnings"]) == (len(rows), True, [])
    for i, label in enumerate(("Jam", "Overheat")):
        said = [prediction["faults"][label] for prediction in of_type(events, "prediction")[rows[0] - 29 : -10]]
        truth, now = (
            np.array([history.states[row + 1 : row + 11, i].any() for row in rows]),
            history.states[rows, i] == 1,
        )
        own, simple = (result["methods"][name]["faults"][label] for name in ("model", "persistence"))
        assert own["f1"] == pytest.approx(f1_score(truth, [each["predicted"] for each in said]), abs=1e-5)
        assert simple["f1"] == pytest.approx(f1_score(truth, now), abs=1e-5)
        onset_ap = average_precision_score(truth[~now], np.array([each["probability"] for each in said])[~now])
        assert own["onset_ap"] == pytest.approx(onset_ap, abs=2e-3)
        assert own["intervals"]["f1"][0] <= own["f1"] <= own["intervals"]["f1"][1]
        assert simple["announced"] == 0
    assert result["methods"]["model"]["calibration"]["error"] < 0.05
    assert result["methods"]["time_of_day"]["faults"]["Jam"]["f1"] > 0.6


def test_scoring_the_training_period_gets_a_warning(model, plant_files, history):
    for evaluation in (
        evaluate(read_model(model), history, True),
        evaluate(read_model(model), plant.read(plant_files, end="2024-02-01"), False),
    ):
        assert "trained on" in evaluation.result["warnings"][0]


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    trend, alarms = plant.frames(1500)
    name = "<script>$x^$</script>"
    alarms.loc[len(alarms)] = [trend.time[1400], trend.time[1401], "Rare"]
    trend.to_csv(tmp_path / "<b>.csv", index=False)
    alarms.replace("Jam", name).to_csv(tmp_path / "log.csv", index=False)
    data = ["--sensors", "<b>.csv", "--faults", "log.csv"]
    # One batch of the paper's network learns nothing, and both commands must say so.
    exported = cli(
        "export", *data, "--batches", 1, "--preset", "paper", "--holdout", 0.4, "-o", "m.onnx", cwd=tmp_path
    ).stdout
    shown = cli("evaluate", "--model", "m.onnx", *data, "--report", "r.html", cwd=tmp_path).stdout
    page = (tmp_path / "r.html").read_text()
    for text in (exported, shown, page):
        assert re.search("(does not beat|loses to) the best simple rule", text)
        assert "too few events" in text
    assert "<script" not in page
    assert "<b>.csv" not in page
    assert "&lt;script&gt;" in page
    images = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(images) == 5 + ("The leading sensors" in page)
    drawings = [
        ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"))) for image in images
    ]
    assert name in "".join(drawings[0].itertext())
