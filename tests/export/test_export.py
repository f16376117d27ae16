from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest

from mpn_edge.data.records import records_of
from mpn_edge.display.export_text import figures_text
from mpn_edge.model.inputs.folds import FOLDS
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from mpn_export import checks, exporter
from mpn_export.checks import run_windows
from mpn_runtime import MpnError
from mpn_runtime.model.model_file import read_model
from support.monitors import assert_same_as_offline, watch
from support.processes import of_type


@pytest.fixture(scope="module")
def short(history):
    return replace(history, readings=history.readings[:1300], states=history.states[:1300])


@pytest.fixture(scope="module")
def trained(short):
    return train(short, TrainingOptions(batches=20))


CHOICES = [
    *(
        {"preset": "paper", "variant": v, "rule": r}
        for v in ("base", "localize", "siamese")
        for r in ("svm", "threshold", "nearest")
    ),
    {"rule": "nearest"},
    {"fault_feedback": False},
    {"planned_context": True},
    {"window": 12, "horizon": 1, "holdout": 0},
]


@pytest.mark.parametrize("choice", CHOICES, ids=lambda choice: "-".join(map(str, choice.values())))
def test_each_choice_is_exported_and_runs_as_it_was_scored(choice, short, tmp_path):
    trained = train(short, TrainingOptions(batches=15, **choice))
    shipped = ship(trained, "fp32")
    (path := tmp_path / "model.onnx").write_bytes(shipped.content)
    card = shipped.card
    events = watch(path, records_of(short, plan_ahead=card.horizon * card.planned_context))
    offline = assert_same_as_offline(of_type(events, "prediction"), path, short)
    rows = np.flatnonzero(trained.windows.predicted)
    is_clear = np.isin(rows, trained.checkable(rows))
    assert is_clear.mean() > 0.9
    assert abs(offline.margin - trained.forecasts(rows).margin)[is_clear].max() < 1e-4
    # skl2onnx's own labels would be cut at 0.5.
    assert np.array_equal(offline.decision, offline.margin > 0)


def test_the_file_is_one_quantized_graph_with_nothing_of_this_machine(model, plant_files):
    graph = onnx.load(model).graph
    kinds = [node.op_type for node in graph.node]
    assert (kinds.count("DynamicQuantizeLSTM"), kinds.count("LSTM"), kinds.count("LinearClassifier")) == (2, 0, 3)
    weights = [onnx.numpy_helper.to_array(t) for t in graph.initializer if t.data_type == onnx.TensorProto.INT8]
    assert max(abs(matrix).max() for matrix in weights) == 64  # the reduced range
    assert [path.name for path in model.parent.glob("*.onnx*")] == ["trend.onnx"]
    for trace in (str(plant_files.parent), "site-packages", ".py"):
        assert trace.encode() not in model.read_bytes()


def test_dense_weights_take_half_precision_and_change_next_to_nothing(trained):
    files = {precision: ship(trained, precision) for precision in ("fp32", "int8")}

    def widest_dense(precision):
        graph = onnx.load_from_string(files[precision].content).graph
        weights = {node.input[1] for node in graph.node if node.op_type == "Gemm"}
        return max(np.prod(each.dims) for each in graph.initializer if each.name in weights)

    assert widest_dense("int8") <= 500 < widest_dense("fp32")
    assert files["int8"].card.training["checks"]["int8"]["largest_probability_difference"] < 0.02


def test_stock_onnxruntime_takes_any_batch_and_missing_values(model, history):
    file = read_model(model)
    inputs = Windows.of(history, file.card).inputs(np.arange(100, 107))
    session = onnxruntime.InferenceSession(model)
    decision, _, probability, steps, begun_by, unusual, expected, deviation = session.run(None, inputs)
    assert (unusual.shape, expected.shape, deviation.shape) == ((1,), (1, 5), (1, 5))
    assert (decision.shape, steps.shape, begun_by.shape) == ((7, 2), (10, 7, 2), (7, 2, 10))
    assert abs(begun_by - run_windows(file.content, file.card, [inputs]).begun_by).max() < 0.05
    assert abs(probability - run_windows(file.content, file.card, [inputs]).probability).max() < 0.02
    assert np.isfinite(session.run(["margin"], {name: array * np.nan for name, array in inputs.items()})[0]).all()


def test_a_wild_reading_does_not_blur_int8(trained):
    inputs = trained.windows.inputs(trained.parts.validation[:100])
    inputs["past"][20, :, 1] = 3e7
    int8, fp32 = (run_windows(s.content, s.card, [inputs]) for s in (ship(trained, "int8"), ship(trained, "fp32")))
    assert abs(int8.probability - fp32.probability).max() < 0.02


@pytest.mark.parametrize(
    ("verdicts", "precision", "plain_lstms"), [([False, True], "mixed", 1), ([False] * 3, "fp32", 2)]
)
def test_what_int8_harms_stays_in_fp32_and_is_said(verdicts, precision, plain_lstms, trained, monkeypatch):
    answers = iter(verdicts)
    monkeypatch.setattr(exporter, "is_close_enough", lambda _: next(answers))
    shipped = ship(trained, "int8")
    assert shipped.card.precision == precision
    assert [node.op_type for node in onnx.load_from_string(shipped.content).graph.node].count("LSTM") == plain_lstms
    assert "decoder in fp32" in figures_text(shipped.card)


def test_the_int8_limits():
    good = {"decisions_equal": 0.99, "step_decisions_equal": 1, "f1_fp32": 0.5, "f1_int8": 0.491}
    assert checks.is_close_enough(good)
    assert not checks.is_close_enough(good | {"decisions_equal": 0.989})
    assert not checks.is_close_enough(good | {"f1_int8": 0.489})


@pytest.mark.parametrize("part", ["decoder", "sensors"])
def test_a_graph_that_differs_from_the_network_is_refused(part, short, trained, monkeypatch):
    trained = trained if part == "sensors" else train(short, TrainingOptions("paper", batches=20))
    right = trained.network.exported()
    if part == "decoder":
        wrong = replace(right, decoder=replace(right.decoder, bias=right.decoder.bias + 1))
    else:
        sensors = replace(right.readout.sensors, gain=right.readout.sensors.gain * 1.01)
        wrong = replace(right, readout=replace(right.readout, sensors=sensors))
    monkeypatch.setattr(trained.network, "exported", lambda: wrong)
    with pytest.raises(MpnError, match="differs from the trained model"):
        ship(trained, "fp32")


def test_no_member_of_the_lstm_hears_from_another(trained):
    for lstm in (trained.network.encoder, trained.network.decoder):
        to, of = lstm.recurrent_weights.nonzero().T
        assert ((to - of) % FOLDS == 0).all()
        assert len(to) == lstm.recurrent_weights.numel() // FOLDS


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_faults_that_never_occur_or_never_end_are_reported(preset, short):
    states = np.column_stack([short.states[:, 0], np.zeros(len(short)), np.ones(len(short))]).astype(np.float32)
    faults = tuple(replace(short.faults[0], label=label) for label in ("Jam", "Never", "Always"))
    shipped = ship(train(replace(short, faults=faults, states=states), TrainingOptions(preset, batches=50)), "int8")
    summary = figures_text(shipped.card)
    assert "Never: never occurs in training" in summary
    assert "Always: is always on in training" in summary
    assert shipped.card.test["f1"][1:] == [None, 1.0]


def test_the_seed_fixes_the_file(short, trained):
    same, other = (ship(train(short, TrainingOptions(batches=20, seed=seed)), "int8").content for seed in (0, 1))
    assert same == ship(trained, "int8").content != other


def test_the_test_period_has_no_say_in_the_model(short, trained):
    first = trained.facts["steps"][2] - short.start
    readings, states = short.readings.copy(), short.states.copy()
    readings[first:, :3], states[first:] = readings[first:, :3] * 3 + 1, 1 - states[first:]
    other = train(replace(short, readings=readings, states=states), TrainingOptions(batches=20))
    graphs = [onnx.load_from_string(ship(each, "int8").content).graph for each in (trained, other)]
    assert graphs[0] == graphs[1]
    assert trained.parts.training.max() + 10 < trained.facts["steps"][1] - short.start <= trained.parts.validation.min()
    assert trained.parts.validation.max() + 10 < first <= trained.parts.test.min()


def test_tuning_picks_a_point_of_the_grid(short):
    chosen = train(short, TrainingOptions("paper", "base", tune=True, batches=60)).facts["hyperparameters"]
    assert chosen["l2"] in (0.01, 0.1)
    assert chosen["learning_rate"] in (0.01, 0.1)  # 60 batches at 0.001 learn nothing
