"""The page and its JSON, from a real gateway; some of it through a real browser."""

import base64
import contextlib
import http.client
import shutil
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import onnx
import psutil
import pytest

from mpn_export.exporter import sealed
from mpn_runtime.forecast.advice import retraining_advice
from mpn_runtime.forecast.running_score import RunningScore
from mpn_runtime.gateway.settings.addresses import address_text, split_address
from mpn_runtime.gateway.web import site
from mpn_runtime.gateway.web.http_server import MOST_CLIENTS
from mpn_runtime.model.card import Fault
from mpn_runtime.model.model_file import read_model
from support import processes
from support.browser import set_width, text_of
from support.processes import cli, free_port, of_type, wait_until

MARKUP = "<script>document.body.remove()</script>"
PLANT = 'hall/1 <img src=x onerror="document.body.remove()"> ?#%'


@pytest.fixture
def serve(start_gateway, model):
    def start(*flags, file=model, port=None, **options):
        port = port or free_port()
        gateway = start_gateway("--model", file, "--stream", "stdin", "--web", port, *flags, **options)
        assert gateway.wait_for_status("web_ready")["message"] == f"the page is at http://127.0.0.1:{port}/"
        return gateway, port

    return start


@pytest.fixture(scope="module")
def episode(unbroken, records):
    """The records up to a warning of Overheat that the temperature drives, those up to its coming true, and it."""
    times = [record["time"] for record in records]
    warnings = [each for each in of_type(unbroken, "warning") if each["fault"] == "Overheat"]
    ended = next(
        e for e in warnings[4:] if e["state"] == "confirmed" and "temperature" in e["drivers"] and e["lead_seconds"]
    )
    raised = next(each for each in warnings if each["episode"] == ended["episode"])
    first, last = (times.index(each["time"]) + 1 for each in (raised, ended))
    return records[:first], records[first:last], raised


def play(gateway, records):
    gateway.send(records)
    gateway.wait_for_step(records[-1])


def view(port, name=""):
    return processes.view(port, f"/{quote(name, safe='')}" if name else "")


def ask(port, route="/", method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request(method, route, headers=headers)
        response = connection.getresponse()
        response.read()
        return response


def test_a_warning_appears_and_comes_true_names_stay_text_and_a_lost_gateway_is_said(
    browser, serve, model, episode, tmp_path
):
    before, until_true, warning = episode
    card = read_model(model).card
    faults = tuple(Fault(MARKUP, (each.label,)) if each.label == "Overheat" else each for each in card.faults)
    (renamed := tmp_path / "m.onnx").write_bytes(sealed(onnx.load(model), replace(card, faults=faults)))
    gateway, port = serve("--name", PLANT, file=renamed)

    def see(text, selector="body"):
        wait_until(lambda: text in text_of(browser, selector), f"{text!r} on the page")

    set_width(browser, 360)
    browser.get(f"http://127.0.0.1:{port}/")
    see("Never heard from")
    gateway.send(before[:12])
    see("12 of 30 steps; about 4 h 30 min to go")
    before = before[12:]
    play(gateway, before)
    see(f"{MARKUP} may begin by")
    assert warning["deadline"][11:16] in text_of(browser, "li.warning")
    assert "▲ Warning" in text_of(browser, ".status")
    browser.execute_script("document.querySelector('h2 a').click()")
    see(PLANT, "h1")
    see("temperature", ".drivers figcaption")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360

    play(gateway, until_true)
    see(f"On now: {MARKUP}")
    assert "came true" in text_of(browser, ".outcomes tbody tr").splitlines()[0]
    assert browser.execute_script("return document.querySelectorAll('main script, main img').length") == 0
    assert browser.get_log("browser") == []  # no error, and nothing that the policy had to block
    assert "Lost the gateway" not in text_of(browser)

    gateway.stop()
    see("Lost the gateway")
    assert "Unknown now" in text_of(browser)
    assert "■ Fault on" not in text_of(browser)
    assert "last record" not in text_of(browser)
    assert browser.title.startswith("NO CONNECTION")

    gateway, _ = serve("--name", PLANT, file=renamed, port=port)
    wait_until(lambda: "Lost the gateway" not in text_of(browser), "the page to recover")
    gateway.process.send_signal(signal.SIGSTOP)  # it still takes connections, and answers none
    see("Lost the gateway")


def test_the_json_tells_what_the_events_told_also_after_a_restart(serve, episode, tmp_path):
    before, until_true, _ = episode
    gateway, port = serve("--state", tmp_path)
    play(gateway, [*before[:-6], *({**each, "values": each["values"] | {"pressure": None}} for each in before[-6:])])
    found, told = view(port, "trend"), of_type(gateway.events, "prediction")
    assert (found["version"], found["status"], found["watched"]) == (1, "warning", True)
    assert [each["id"] for each in found["warnings"] if each["fault"] == "Overheat"] == [
        each["id"] for each in of_type(gateway.events, "warning") if each["fault"] == "Overheat"
    ][-1:]
    (trace,) = found["traces"]
    shown = dict(zip(trace["times"], trace["faults"]["Jam"]["probability"], strict=True))
    assert [shown[each["time"]] for each in told[-100:]] == pytest.approx(
        [each["faults"]["Jam"]["probability"] for each in told[-100:]], abs=0.0051
    )
    inputs = {each["name"]: each for each in found["inputs"]}
    assert (inputs["pressure"]["health"], inputs["pressure"]["age_seconds"]) == ("missing", 6 * 900)
    assert inputs["temperature"]["value"] == before[-1]["values"]["temperature"]
    assert inputs["mode"]["value"] == before[-1]["values"]["mode"]

    play(gateway, until_true)
    ended = [each for each in of_type(gateway.stop(), "warning") if each["state"] != "raised"]
    gateway, port = serve("--state", tmp_path)
    found = view(port, "trend")
    assert found["ended_warnings"] == ended[::-1]
    assert found["traces"][0]["faults"]["Overheat"]["on"][-2:] == [False, True]


def test_plants_come_worst_first_and_one_that_is_silent_is_not_watched(start_gateway, model, episode, tmp_path):
    plants = {"warned": (model, "stdin"), "unplugged": (model, "serial"), "broken": (tmp_path / "none.onnx", "serial")}
    tables = (
        f'[[plants]]\nname = "{name}"\nmodel = "{file}"\nstream = "{stream}"\nport = "{tmp_path}/{name}"\nsilence = 4\n'
        for name, (file, stream) in plants.items()
    )
    (tmp_path / "g.toml").write_text(f"web = {(port := free_port())}\n" + "".join(tables))
    gateway = start_gateway("--config", tmp_path / "g.toml")
    play(gateway, episode[0])
    assert [(each["name"], each["watched"]) for each in view(port)["plants"]] == [
        ("broken", False),
        ("unplugged", False),
        ("warned", True),
    ]
    assert "cannot read the model" in view(port, "broken")["trouble"]
    wait_until(lambda: view(port, "warned")["trouble"] == "source silent", "the silence")
    silent = view(port, "warned")
    assert (silent["status"], [fault["probability"] for fault in silent["faults"]]) == ("not_watched", [None, None])


def test_only_its_own_names_and_the_password_get_in_and_nothing_can_be_changed(serve, model, tmp_path):
    def login(password):
        return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}

    (tmp_path / "secret").write_text("grün:1\n")
    _, port = serve("--web-password-file", tmp_path / "secret", "--web-host", "Gateway.example")
    for route in ("/", "/page.js", "/api/v1/plants"):
        wrong = [ask(port, route, **each).status for each in ({}, login("grün"), {"Authorization": "Basic ?ü"})]
        assert (wrong, ask(port, route, **login("grün:1")).status) == ([401] * 3, 200)
    hosts = ("localhost", f"gateway.example:{port}", f"[::1]:{port}", "other.example", "127.0.0.1.other.example", "")
    assert [ask(port, Host=host, **login("grün:1")).status for host in hosts] == [200] * 3 + [403] * 3
    assert ask(port, method="POST", **login("grün:1")).status == 405
    assert [ask(port, route, **login("grün:1")).status for route in ("/../site.py", "/api/v1/plants/x")] == [404] * 2
    policy = ask(port, **login("grün:1")).getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy

    _, port = serve(env={"MPN_EDGE_WEB_PASSWORD": "s"})
    assert (ask(port).status, ask(port, **login("s")).status) == (401, 200)
    flags = "run", "--model", model, "--stream", "stdin", "--web", port
    assert "is empty" in cli(*flags, env={"MPN_EDGE_WEB_PASSWORD": ""}, status=1).stderr
    assert "cannot serve the page" in cli(*flags, status=1).stderr


def test_idle_clients_stop_neither_steps_nor_other_clients_and_take_bounded_room(serve, records):
    gateway, port = serve()
    threads = psutil.Process(gateway.process.pid).num_threads()
    with contextlib.ExitStack() as idle:
        for number in range(3 * MOST_CLIENTS):
            client = idle.enter_context(socket.create_connection(("127.0.0.1", port)))
            client.sendall(b"GET /api/v1/plants HTTP/1.1\r\nHost: localhost\r\n" + b"\r\n" * (number % 2))
        play(gateway, records[:300])
        assert view(port)["plants"][0]["time"] == records[299]["time"]
        assert psutil.Process(gateway.process.pid).num_threads() <= threads + MOST_CLIENTS + 2
    gateway.stop()


def test_a_plant_that_is_only_recorded_shows_its_inputs(start_gateway, records, tmp_path):
    gateway = start_gateway(
        "--record", "--state", tmp_path, "--step", "15min", "--stream", "stdin", "--web", port := free_port()
    )
    gateway.send(records[:5])
    gateway.wait_for_status("recording")
    found = view(port, "plant")
    assert (found["status"], found["watched"]) == ("recording", False)
    assert [each["name"] for each in found["inputs"]] == list(records[0]["values"])


def test_stray_files_beside_the_page_are_passed_over(tmp_path):
    shipped = Path(site.__file__).with_name("static")
    folder = Path(shutil.copytree(shipped, tmp_path / "static"))
    for name in (".DS_Store", "._page.js", "page.js~", "Thumbs.db", "page.css.orig"):
        (folder / name).write_bytes(b"stray")
    (folder / "old.js").mkdir()
    assert site.static_files(folder) == site.static_files(shipped)
    assert set(site.static_files(folder)) >= {"/", "/page.js", "/page.css"}


@pytest.mark.parametrize("text", ["[::1]:8080", "127.0.0.1:8080", "gateway.example:80"])
def test_an_address_is_written_as_it_is_read(text):
    assert address_text(*split_address(text, None, "web")) == text


def test_without_the_flag_none_of_it_is_loaded(model):
    script = (
        "import sys\n"
        f"sys.argv = ['mpn-edge', 'run', '--model', '{model}', '--stream', 'stdin']\n"
        "from mpn_edge.cli import main\n"
        "try: main()\n"
        "finally: print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], input="", capture_output=True, text=True).stderr.split()
    assert "mpn_runtime.gateway.service" in loaded
    assert not [name for name in loaded if "gateway.web" in name or "http" in name or "recording" in name]


@pytest.mark.parametrize(
    ("onsets", "confirmed", "was_tested", "is_due"),
    [(5, 0, True, None), (40, 36, True, False), (40, 8, True, True), (40, 36, False, True)],
)
def test_retraining_is_advised_on_evidence(onsets, confirmed, was_tested, is_due, model):
    card = read_model(model).card
    keeper = RunningScore(card)
    keeper.warnings.counts["Jam"] = {"onsets": onsets, "confirmed": confirmed, "lapsed": 4}
    assert retraining_advice(card if was_tested else replace(card, test={}), keeper).is_due is is_due
