"""What users stored with a release, and what they wrote against it, keeps working. These tests stay for good."""

import contextlib
import functools
import json
import re
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from mpn_edge.model.prior import Prior
from mpn_runtime.model.model_file import read_model
from released.interface import json_fields, page_fields, python_names
from released.samples import reading_of
from support.broker import payloads
from support.processes import cli, of_type, run_on, wait_until

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/flags.json"))


def those_with(name):
    """For what earlier releases could not store."""
    having = [release for release in RELEASES if (release / name).exists()]
    assert having
    return pytest.mark.parametrize("release", having, ids=lambda path: path.name, indirect=True)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    """A copy, since a gateway writes to its state."""
    return Path(shutil.copytree(request.param, tmp_path / "release"))


def stored_lines(release, name="expected.jsonl"):
    return [json.loads(line) for line in (release / name).read_text().splitlines()]


def assert_same(found, stored):
    """Processors round int8 sums differently, so the last printed digit of a probability may differ."""

    def split(events):
        text = json.dumps(events)
        pattern = r'(?<="probability": )[\d.e-]+'
        return re.sub(pattern, "0", text), [float(number) for number in re.findall(pattern, text)]

    assert json.loads(split(found)[0]) == json.loads(split(stored)[0])
    assert split(found)[1] == pytest.approx(split(stored)[1], abs=0.00021)


def still_open(events, kind):
    latest = {event["episode"]: event for event in of_type(events, kind)}
    return [event for event in latest.values() if event["state"] == "raised"]


def continued(release, model):
    return run_on(model, (release / "records.jsonl").read_text(), "--state", "state", cwd=release)


def test_the_model_and_its_state_give_the_stored_output(release):
    assert_same(continued(release, "plant1.onnx"), stored_lines(release))


def test_the_checkpoint_exports_to_a_model_that_predicts_the_same(release):
    cli("export", "--checkpoint", "plant1.npz", "--output", "again.onnx", cwd=release)
    events = continued(release, "again.onnx")
    for kind in {"prediction", "alarm", "warning"} & {line["type"] for line in stored_lines(release)}:
        assert_same(of_type(events, kind), of_type(stored_lines(release), kind))


def test_the_configuration_delivers_what_is_open_and_the_unsent_events(release, broker, start_gateway):
    with contextlib.closing(sqlite3.connect(release / "state" / "plant1.sqlite")) as store:
        rows = store.execute("SELECT payload FROM outbox WHERE sink = 'mqtt' ORDER BY number").fetchall()
    unsent = [json.loads(payload) for (payload,) in rows]
    assert of_type(unsent, "alarm")
    assert of_type(unsent, "status")
    configuration = release / "gateway.toml"
    configuration.write_text(re.sub(r"127\.0\.0\.1:\d+", broker.address, configuration.read_text()))
    broker.start()
    listener = broker.client()

    gateway = start_gateway("--config", configuration)
    wait_until(lambda: payloads(listener, "state"), "the retained state")
    assert [payload for _, payload in listener.received[: len(unsent)]] == unsent
    state = payloads(listener, "state")[0]
    assert (state["alarms"], state["warnings"]) == (still_open(unsent, "alarm"), still_open(unsent, "warning"))
    assert state["alarms"] or state["warnings"]

    gateway.send(map(json.loads, (release / "records.jsonl").read_text().splitlines()))
    events = gateway.stop(None)
    for kind in ("prediction", "alarm"):
        assert_same(of_type(events, kind), of_type(stored_lines(release), kind))
    wait_until(lambda: payloads(listener, "alarm") == of_type(unsent + events, "alarm"), "every alarm")


@functools.cache
def flags_today(command):
    declared = re.findall(r"^ {2}(-\S.*?)(?: {2}|$)", cli(command, "--help").stdout, re.MULTILINE)
    return set(re.findall(r"--[\w-]+", " ".join(declared)))


def test_every_flag_is_still_there(release):
    for command, flags in json.loads((release / "flags.json").read_text()).items():
        assert set(flags) <= flags_today(command), command


def test_every_public_name_still_takes_the_same_arguments(release):
    today = python_names()
    for name, released in json.loads((release / "interface.json").read_text())["python"].items():
        assert name in today
        if released is not None:
            kept, added = today[name][: len(released)], today[name][len(released) :]
            assert [each[:2] for each in kept] == [each[:2] for each in released], name
            assert all(now[2] for now, then in zip(kept, released, strict=True) if then[2]), name
            assert all(has_default for _, _, has_default in added), name


def test_every_json_field_is_still_printed_and_the_model_reported_on(release):
    today = json_fields(release, "--report", "r.html")
    assert re.search(r"the best simple rule.* F1 0\.\d+ against 0\.\d+", (release / "r.html").read_text())
    for command, fields in json.loads((release / "interface.json").read_text())["json"].items():
        # An interval has always been two numbers or null. It is null where the faults are too few for one.
        kept = {re.sub(r"(/intervals/\w+)/\*$", r"\1", field) if "/faults/" in field else field for field in fields}
        assert kept - set(today[command]) == set(), command


def test_the_sample_files_are_read_as_they_were(release):
    for name, reading in json.loads((release / "samples.json").read_text()).items():
        assert reading_of(name) == reading, name


@those_with("tags.toml")
def test_the_tags_file_gives_the_stored_output(release):
    flags = ("--state", "state", "--tags", "tags.toml")
    events = run_on("plant1.onnx", (release / "tagged.txt").read_text(), *flags, cwd=release)
    assert_same(events, stored_lines(release, "tagged_expected.jsonl"))


@those_with("recorded.json")
def test_the_recording_is_read_whole_and_goes_on(release):
    def recorded():
        return json.loads(cli("check", "--recorded", "state", "--json", cwd=release).stdout)

    stored, found = json.loads((release / "recorded.json").read_text()), recorded()
    assert {key: found[key] for key in stored} == stored
    records = (release / "records.jsonl").read_text()
    run_on("plant1.onnx", records, "--state", "state", "--record", cwd=release)
    longer = recorded()
    assert (longer["start"], longer["steps"]) == (stored["start"], stored["steps"] + len(records.splitlines()))
    assert not longer["gaps"]["count"]


@those_with("prior.npz")
def test_the_prior_opens_whole_and_starts_a_model(release, plant_files):
    weights = Prior.read(release / "prior.npz").weights
    with np.load(release / "prior.npz") as stored:
        assert {name for name in stored.files if "." in name} == set(weights)
        assert all(np.array_equal(stored[name], weights[name]) for name in weights)
    cli("export", "--faults", plant_files / "alarms.csv", "--prior", "prior.npz", "--batches", 1, cwd=release)
    assert read_model(release / "alarms.onnx").card.prior == "prior.npz"


@those_with("recorded.json")
def test_the_page_still_gives_every_field(release):
    today = page_fields(release)
    for route, fields in json.loads((release / "interface.json").read_text())["page"].items():
        assert set(fields) - set(today[route]) == set(), route
