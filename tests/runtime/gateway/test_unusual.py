"""An episode of unusual behaviour on a real gateway: through a kill, a broker's outage and a new model; and shown."""

import shutil
import signal

import pytest

from models import FOLDER
from support.broker import payloads
from support.browser import set_width, text_of
from support.monitors import changed, watch
from support.processes import as_lines, free_port, get, of_type, run_on, view, wait_until
from support.sound_pump import raised, records_of


@pytest.fixture(scope="module")
def hot(later_days):
    """The episode is open from the 33rd record to about the 65th."""
    return records_of(raised(later_days[:90], "Bearing temp", 15, 30, 48))


def play(gateway, records):
    gateway.send(records)
    gateway.wait_for_step({"time": records[-1]["time"].replace(" ", "T")})


def test_it_reaches_the_broker_once_through_an_outage_and_a_kill(normal_model, hot, broker, start_gateway, tmp_path):
    began, ended = of_type(watch(normal_model, hot), "unusual")
    flags = (
        "--model",
        normal_model,
        "--stream",
        "stdin",
        "--state",
        tmp_path / "state",
        "--publish",
        "--broker",
        broker.address,
    )
    gateway = start_gateway(*flags)
    gateway.send(hot[:40])
    wait_until(lambda: of_type(gateway.events, "unusual"), "the episode")
    gateway.kill()

    broker.start()
    listener, gateway = broker.client(), start_gateway(*flags)
    wait_until(lambda: payloads(listener, "state"), "the retained state")
    assert payloads(listener, "state") == [{"alarms": [], "warnings": [], "unusual": began}]
    gateway.send(hot)
    gateway.stop(None)
    wait_until(lambda: "unusual" not in payloads(listener, "state")[-1], "the state without it")
    assert payloads(listener, "unusual") == [began, ended]


def test_a_new_model_goes_on_judging_it_and_one_that_cannot_ends_it(normal_model, hot, start_gateway, tmp_path):
    began, ended = of_type(watch(normal_model, hot), "unusual")
    path = shutil.copy(normal_model, tmp_path / "pump.onnx")
    gateway = start_gateway("--model", path, "--stream", "stdin", "--state", tmp_path / "state")
    play(gateway, hot[:40])
    path.write_bytes(changed(normal_model, source="another.csv"))
    gateway.process.send_signal(signal.SIGHUP)
    gateway.wait_for_status("model_replaced")
    gateway.send(hot[40:])
    assert of_type(gateway.stop(None), "unusual") == [began, ended]

    run_on(normal_model, as_lines(hot[:40]), "--state", tmp_path / "other")
    (given_up,) = of_type(run_on(FOLDER / "pump_half_hourly.onnx", "", "--state", tmp_path / "other"), "unusual")
    assert (given_up["id"], given_up["score"], given_up["channels"]) == (ended["id"], None, [])


def test_the_page_and_the_metrics_show_it(normal_model, hot, start_gateway, browser, tmp_path):
    port, metrics = free_port(), free_port()
    flags = "--model", normal_model, "--stream", "stdin", "--web", port, "--metrics", metrics, "--state", tmp_path / "s"
    gateway = start_gateway(*flags)
    gateway.wait_for_status("web_ready")
    play(gateway, hot[:28])
    set_width(browser, 375)
    browser.get(f"http://127.0.0.1:{port}/#plant=pump")
    wait_until(lambda: "Nothing unusual" in text_of(browser), "the quiet page")
    assert "knows no faults" in text_of(browser)

    play(gateway, hot[28:40])
    shown, lines = view(port, "/pump"), get(metrics, "/metrics")[1].splitlines()
    score = of_type(gateway.events, "prediction")[-1]["unusual"]
    assert (shown["status"], shown["unusual_score"]) == ("unusual", score)
    assert shown["traces"][0]["unusual"]["score"][-1] == pytest.approx(min(score, 10), abs=0.03)
    _, value, expected = shown["unusual_channels"][0]["recent"][-1]
    assert (value, expected) == (pytest.approx(hot[39]["Bearing temp"]), pytest.approx(value - 15, abs=3))
    for name, figure in (("open", 1.0), ("total", 1.0), ("score", score)):
        assert f'mpn_edge_unusual_{name}{{plant="pump"}} {figure}' in lines
    wait_until(lambda: "Behaving unusually since" in text_of(browser), "the episode on the page")
    assert f"Bearing temp now {value:.0f}, expected {expected:.0f}" in text_of(browser)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    assert not browser.get_log("browser")

    play(gateway, hot[40:])
    before = view(port, "/pump")
    ended = of_type(gateway.stop(), "unusual")[-1]
    start_gateway(*flags).wait_for_status("web_ready")
    after = view(port, "/pump")
    assert [each["ended"] for each in after["episodes"]] == [ended["time"]]
    assert after["traces"] == before["traces"]
