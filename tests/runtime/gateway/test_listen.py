import json
import threading
import tomllib

from hypothesis import given
from hypothesis import strategies as st

from mpn_runtime.gateway.listening.findings import findings_of
from mpn_runtime.gateway.listening.reports import drafted_map
from mpn_runtime.gateway.listening.survey import Survey
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.vocabulary import Vocabulary
from support.monitors import predictions
from support.processes import as_lines, cli, of_type, run_on


def in_fahrenheit(record):
    temperature, pressure, setpoint, mode = record["values"].values()
    tags = {"temperature": temperature * 1.8 + 32, "presure": pressure, "setpoint": setpoint, "mode": mode}
    return {"ts": record["time"], "ahu": tags | {"rssi": -60}, "faults": record["faults"]}


def test_it_shows_matches_doubts_and_units_and_its_map_runs_once_confirmed(model, records, tmp_path):
    lines, path = as_lines(map(in_fahrenheit, records[:40])), tmp_path / "tags.toml"
    shown = cli("listen", "--model", model, "--write-tags", path, input=lines).stdout
    rows = {line.split()[0]: line for line in shown.splitlines() if line}
    assert "far outside the training range" in rows["ahu/temperature"]
    assert "°F, where the history had °C" in rows["ahu/temperature"]
    assert rows["ahu/presure"].endswith("perhaps pressure")
    assert rows["ahu/rssi"].split()[1] == "-60"
    assert "Nothing feeds these channels: pressure" in shown
    assert tomllib.loads(path.read_text()) == {"version": 1, "ahu/mode": "mode", "ahu/setpoint": "setpoint"}

    assert "new file" in cli("listen", "--write-tags", path, input=lines, status=1).stderr
    path.write_text(path.read_text().replace('# "ahu/temp', '"ahu/temp').replace('# "ahu/pres', '"ahu/pres'))
    found = of_type(run_on(model, lines, "--tags", path), "prediction")
    assert found == predictions(model, records[:40])
    assert "Every channel and fault" in cli("listen", "--model", model, "--tags", path, input=lines).stdout


def test_it_needs_no_model_and_keeps_text_text(broker):
    broker.start()
    device, done = broker.client(listens_to="none"), threading.Event()

    def keep_sending():
        while not done.wait(0.1):
            device.publish("a/b", json.dumps({"\x1b[2J": "\x07"}))
            device.publish("a/c", "5")

    threading.Thread(target=keep_sending, daemon=True).start()
    shown = cli("listen", "--stream", "mqtt", "--broker", broker.address, "--topic", "a/#", "--seconds", 3).stdout
    done.set()
    assert [line.split()[:3] for line in shown.splitlines()[1:]] == [
        ["a/b/\\x1b[2J", "\\x07", "every"],
        ["a/c", "5", "every"],
    ]


def test_tables_are_shown_by_their_headings(model):
    shown = cli("listen", "--json", "--model", model, input="time;pressure;x\n2024-05-01 10:15;1200,5;3\n").stdout
    assert [(tag["name"], tag["matches"]) for tag in json.loads(shown)["tags"]] == [
        ("pressure", "pressure"),
        ("x", None),
    ]


def test_silence_is_an_error():
    assert "no value arrived" in cli("listen", status=1).stderr


@given(st.text(min_size=1), st.text(), st.text(min_size=1))
def test_no_name_or_value_breaks_out_of_the_drafted_map(name, value, given_name):
    survey = Survey(Vocabulary(), [])
    survey.take(Batch([Reading(name, value)]), "", "")
    given_tags = {f"{given_name}!": Tag("c", scale=0.1, categories={value: name})}
    drafted = tomllib.loads(drafted_map(findings_of(survey.heard, None, {}), None, given_tags))
    assert drafted == {"version": 1, f"{given_name}!": {"channel": "c", "scale": 0.1, "categories": {value: name}}}
