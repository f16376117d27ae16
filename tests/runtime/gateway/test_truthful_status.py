"""The page, the metrics and the health check are green only while the model can warn and has what it relies on."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from mpn_runtime.forecast.required_inputs import RequiredInputs
from mpn_runtime.model.model_file import read_model
from mpn_runtime.text.warning_figures import warnings_sentence
from support.browser import text_of
from support.monitors import changed
from support.processes import PATIENCE, free_port, get, wait_until
from support.sight import Sight

RELIES_ON = {"Jam": {"recent Jam": 0.6, "time of day": 0.4}, "Overheat": {"temperature": 1.0}}


@pytest.fixture
def watch(model, start_gateway, tmp_path):
    def start(*flags, **card):
        (tmp_path / "m.onnx").write_bytes(changed(model, **{"relies_on": RELIES_ON} | card))
        metrics = free_port()
        sight = Sight(start_gateway, "--model", tmp_path / "m.onnx", "--stream", "stdin", "--metrics", metrics, *flags)
        sight.ask = lambda route: get(metrics, route)
        return sight

    return start


@pytest.fixture(scope="module")
def calm(records, unbroken):
    """Records, of which the last 8 come with no fault, warning or episode."""
    ended = {each["episode"]: each["time"] for each in unbroken if each["type"] in ("warning", "unusual")}
    began = {each["episode"]: each["time"] for each in reversed(unbroken) if each["type"] in ("warning", "unusual")}

    def is_calm(record):
        return not record["faults"] and not any(began[key] <= record["time"] <= ended[key] for key in began)

    return records[: next(i for i in range(60, len(records)) if all(map(is_calm, records[i - 12 : i + 4])))]


def play(sight, records):
    sight.gateway.send(records)
    sight.gateway.wait_for_step(records[-1])


def without(name):
    return lambda record: record | {"values": record["values"] | {name: None}}


@pytest.mark.parametrize(
    ("spoiled", "trouble"),
    [
        (without("temperature"), "degraded: temperature is missing"),
        (lambda record: record | {"faults": {"Jam": None, "Overheat": None}}, "degraded: the state of Jam is missing"),
        (without("pressure"), None),
    ],
    ids=["sensor", "fault state", "sensor that does not matter"],
)
def test_a_plant_is_degraded_while_it_lacks_what_the_model_relies_on(spoiled, trouble, watch, calm, tmp_path):
    sight = watch("--state", tmp_path / "state")
    play(sight, [*calm[:-8], *map(spoiled, calm[-8:-3])])
    for _ in ("at first", "after a restart"):
        page, (status, health), metrics = sight.page, sight.ask("/health"), sight.ask("/metrics")[1]
        assert (page["trouble"], page["watched"], page["status"] == "degraded") == (trouble, True, bool(trouble))
        assert (status, json.loads(health)["plants"]["trend"]) == (503 if trouble else 200, trouble or "ok")
        assert f'mpn_edge_degraded{{plant="trend"}} {float(bool(trouble))}' in metrics
        assert ("mpn_edge_input_lacking{" in metrics) == bool(trouble)
        assert 'mpn_edge_up{plant="trend"} 1.0' in metrics  # its warnings still count
        told = sight.codes
        sight.gateway.stop()
        sight.start()
        assert told.count("degraded") == (bool(trouble) and "resumed" not in told)
    assert sight.page["status"] == ("degraded" if trouble else "warming_up")  # nothing has come since
    play(sight, calm[-3:])
    assert (sight.page["status"], sight.page["lacking"], sight.ask("/health")[0]) == ("ok", [], 200)
    assert ("inputs_restored" in sight.codes) == bool(trouble)


def test_a_stuck_sensor_degrades_too(watch, records):
    sight = watch()
    play(sight, [each | {"values": each["values"] | {"temperature": 20.0}} for each in records[:120]])
    assert sight.page["lacking"] == [{"name": "temperature", "kind": "channel", "problem": "stuck"}]


@pytest.mark.parametrize("kind", ["known", "earlier format", "nothing steady", "only the unusual"])
def test_what_counts_as_relied_on(kind, model):
    card = replace(read_model(model).card, relies_on=RELIES_ON)
    channels = [channel.name for channel in card.channels]
    change, expected = {
        "known": ({}, ["temperature", "Jam"]),
        "earlier format": ({"relies_on": {}}, [*channels, "Jam", "Overheat"]),
        "nothing steady": ({"relies_on": {"Jam": {}, "Overheat": {}}}, ["Jam", "Overheat"]),
        "only the unusual": ({"warning_rule": replace(card.warning_rule, boundary=1.0, relapsing=())}, channels),
    }[kind]
    assert [each.name for each in RequiredInputs(replace(card, **change)).among(range(4), range(2))] == expected


def test_a_degraded_machine_is_named_and_comes_before_the_sound_ones(
    family_model, family_records, start_gateway, tmp_path
):
    card = read_model(family_model).card
    name = card.channels[0].name
    (tmp_path / "m.onnx").write_bytes(changed(family_model, relies_on={label: {name: 1.0} for label in card.labels}))
    sight = Sight(start_gateway, "--model", tmp_path / "m.onnx", "--stream", "stdin", "--metrics", port := free_port())
    own = [each for each in family_records if each["machine"] == "1"][:34]
    sight.gateway.send(own)
    sight.gateway.send(without(name)(each) | {"machine": "2"} for each in own)
    wait_until(lambda: sight.page["status"] == "degraded")
    assert [each["name"] for each in sight.page["machines"]] == ["2", "1"]
    assert sight.page["trouble"] == "degraded: machine 2"
    status, health = get(port, "/health")
    assert (status, json.loads(health)["machines"]["pumps"]) == (200, {"1": "ok", "2": f"degraded: {name} is missing"})


def test_a_model_that_cannot_warn_is_not_ok(watch, model, calm):
    sight = watch(warning_rule=replace(read_model(model).card.warning_rule, boundary=1.0, relapsing=()), unusual=None)
    play(sight, calm)
    assert sight.page["status"] == "cannot_warn"
    assert 'mpn_edge_cannot_warn{plant="trend"} 1.0' in sight.ask("/metrics")[1]


@pytest.mark.parametrize(("lapsed", "words"), [(0, "no warning"), (2, "2 false warnings")])
def test_without_a_fault_no_share_of_faults_is_given(lapsed, words):
    figures = {"onsets": 0, "confirmed": 0, "lapsed": lapsed, "unverified": 0, "false_per_day": 0.1}
    assert warnings_sentence(figures) == f"No fault began, and it raised {words}."


def test_the_page_says_so(browser, watch, model, calm, records, unbroken):
    def see(text, selector="body"):
        wait_until(lambda: text in text_of(browser, selector), f"{text!r} on the page")

    sight = watch()
    browser.get(f"http://127.0.0.1:{sight.port}/#plant=trend")
    play(sight, [*calm[:-5], *map(without("temperature"), calm[-5:])])
    see("Degraded", ".status")
    see("temperature is missing. The model relies on that")
    see(read_model(model).card.test["verdict"])

    warnings = [each for each in unbroken if each["type"] == "warning" and each["state"] != "raised"]
    overdue = next(each for each in warnings if each["expected_start"] < each["time"])
    sight = watch()
    browser.get(f"http://127.0.0.1:{sight.port}/#plant=trend")
    play(sight, [each for each in records if each["time"] <= overdue["expected_start"]])
    see("expected any time now")

    # The model has two faults, so the page is handed its view with more.
    script = """
        const [view, done] = arguments;
        for (let i = 0; i < 58; i++) {
          view.faults.push({ ...view.faults[0], name: `F${i}`, on: false, probability: 0, begun_by: null });
          for (const trace of view.traces) trace.faults[`F${i}`] = { probability: [], on: [], warnings: [] };
        }
        import("/plant.js").then(({ plantPage }) => {
          const page = plantPage(view)[1];
          done([page.querySelectorAll(".fault").length, page.querySelector("#quiet-faults summary").textContent]);
        });
    """
    assert browser.execute_async_script(script, sight.page) == [2, "58 more without a warning"]
    assert browser.get_log("browser") == []


def test_ctrl_c_ends_the_demo_while_its_port_has_unread_lines():
    script = (
        "from mpn_edge.workflows import demo\nfrom mpn_edge.cli import main\ntrain = demo.train\n"
        "demo.train = lambda history, _: train(history.up_to(1500), demo.TrainingOptions(batches=1, unusual=False))\n"
        "main()"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, "demo", "--web"], start_new_session=True, **pipes) as demo:
        try:
            assert any("Ctrl-C ends it" in line for line in demo.stdout)
            os.killpg(demo.pid, signal.SIGINT)
            assert demo.wait(PATIENCE) == 0
            assert "Traceback" not in demo.stderr.read()
        finally:
            demo.kill()
