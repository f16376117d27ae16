"""Each form and protocol, through a real server that restarts halfway, gives the predictions of the native lines,
and a recording of their values.

The plant is PHM plant 54 where the public data is at hand, and the made-up one otherwise.
"""

import asyncio
import json
import os
import re
import threading
from itertools import pairwise
from typing import NamedTuple

import pytest

from mpn_edge.data.load import load_history
from mpn_edge.data.records import records_of
from mpn_edge.data.request import DataRequest
from mpn_edge.model.inputs.alignment import aligned
from mpn_runtime import Monitor
from support import wire_forms
from support.monitors import watch
from support.processes import codes, free_port, get, of_type, wait_until
from support.servers import BacnetDevice, OpcUaServer, SparkplugNode
from support.wire_forms import messages, seconds_of, tags_of

QUIET = {"started", "warming_up", "predicting", "score", "source_connected", "source_lost", "offset_ignored"}
QUIET |= {"bad_quality", "degraded", "inputs_restored"}  # of the gaps in the readings


def is_moving(records):
    return all(one["values"] != other["values"] for one, other in pairwise(records))


class Subject(NamedTuple):
    model: object
    records: list
    labels: tuple

    @property
    def restart(self):
        """Amid changes: where nothing changes, a replay that is faster than the clock cannot show time passing."""
        return next(i for i in range(60, 140) if is_moving(self.records[i - 4 : i + 1]))

    def tags(self, i):
        return tags_of(self.records[i], self.labels), seconds_of(self.records[i])

    def assert_same(self, gateway, steps, *more_codes):
        """The last step sent only closes the one before it."""
        gateway.wait_for_step(self.records[steps - 2])
        events, last = gateway.stop(), self.records[steps - 2]["time"]
        expected = watch(self.model, self.records[: steps - 1])
        for kind in ("prediction", "warning", "alarm"):
            assert [event for event in of_type(events, kind) if event["time"] <= last] == of_type(expected, kind)
        assert any(fault["active"] for each in of_type(expected, "prediction") for fault in each["faults"].values())
        assert "source_lost" in codes(events)
        assert set(codes(events)) <= {*QUIET, *more_codes}
        self._assert_recorded(gateway.state, steps - 1)

    def _assert_recorded(self, state, steps):
        card = Monitor.load(self.model).card
        history = load_history(DataRequest(recorded=(state,)), card)
        found = list(records_of(aligned(history, card)))[:steps]
        assert [each["time"] for each in found] == [each["time"] for each in self.records[:steps]]
        assert [each["values"] for each in found] == [each["values"] for each in self.records[:steps]]
        assert [each["faults"] for each in found] == [each["faults"] for each in self.records[:steps]]


@pytest.fixture
def start_gateway(start_gateway, tmp_path):
    """Each one also records."""

    def start(*arguments, **options):
        gateway = start_gateway(*arguments, "--state", tmp_path / "state", "--record", **options)
        gateway.state = tmp_path / "state"
        return gateway

    return start


@pytest.fixture(scope="module")
def subject(request, real_data):
    if not real_data.is_dir():
        model, records = request.getfixturevalue("model"), request.getfixturevalue("records")[:300]
    else:
        model = request.getfixturevalue("model_of_plant_54")
        records = list(records_of(load_history(DataRequest(plant="54", data=real_data / "phm15"))))
        # The first stretch with a gap in the readings, and with faults soon after the warm-up.
        first = next(
            i
            for i in range(0, len(records), 10)
            if None not in records[i]["values"].values()
            and any(None in r["values"].values() for r in records[i + 30 : i + 90])
            and len({tuple(r["faults"]) for r in records[i + 30 : i + 90]}) > 2
        )
        records = records[first : first + int(os.environ.get("MPN_EDGE_TEST_STEPS", 300))]
    while not is_moving(records[-5:]):
        records.pop()
    return Subject(model, records, Monitor.load(model).card.labels)


class Clock:
    """The gateway's wall clock, for forms that have no time of their own."""

    def __init__(self, folder):
        self._file, self._port = folder / "now", free_port()
        (folder / "sitecustomize.py").write_text(
            f"import os, time\ntime.time = lambda: os.stat({str(self._file)!r}).st_mtime"
        )
        self._file.touch()
        self.flags, self.env = ["--metrics", self._port], {"PYTHONPATH": str(folder), "TZ": "UTC"}

    def set(self, seconds):
        os.utime(self._file, (seconds, seconds))

    def records_taken(self):
        return float(re.search(r"mpn_edge_records_total\S+ (\S+)", get(self._port, "/metrics")[1])[1])


def from_mqtt(subject, broker, start_gateway, *flags, **options):
    broker.start()
    gateway = start_gateway("--model", subject.model, "--broker", broker.address, *flags, **options)
    gateway.wait_for_status("source_connected")
    return gateway, broker.client(listens_to="none")


def restart(broker, gateway):
    broker.stop()
    broker.start()
    gateway.wait_for_status("source_connected", times=2)
    return broker.client(listens_to="none")


def publish(device, pairs):
    for sent in [device.publish(topic, payload, qos=1) for topic, payload in pairs]:
        sent.wait_for_publish(60)


@pytest.mark.parametrize("form", wire_forms.TIMED)
def test_payloads_with_times(form, subject, broker, start_gateway):
    steps = messages(form, subject.records, subject.labels)
    topics = ["site/sensors", "site/alarms"] if form is wire_forms.events else ["#"]
    gateway, device = from_mqtt(subject, broker, start_gateway, "--stream", "mqtt", *(f"--topic={t}" for t in topics))
    publish(device, [pair for step in steps[: subject.restart] for pair in step])
    publish(restart(broker, gateway), [pair for step in steps[subject.restart :] for pair in step])
    subject.assert_same(gateway, len(steps), *["unknown_channel"] * (form.__name__ in ("tasmota", "shelly")))


def test_a_bare_value_on_a_topic_for_each_tag(subject, broker, start_gateway, tmp_path):
    clock, sent, steps = Clock(tmp_path), 0, len(subject.records) // 2
    flags = ["--stream", "mqtt", "--topic", "site/+", "--topic", "site/+/+", *clock.flags]
    gateway, device = from_mqtt(subject, broker, start_gateway, *flags, env=clock.env)
    for i, step in enumerate(messages(wire_forms.bare, subject.records[:steps], subject.labels)):
        device = restart(broker, gateway) if i == subject.restart else device
        clock.set(seconds_of(subject.records[i]))
        publish(device, step)
        sent += len(step)
        wait_until(lambda sent=sent: clock.records_taken() >= sent)
    subject.assert_same(gateway, steps)


@pytest.mark.afresh
def test_sparkplug(subject, broker, start_gateway):
    gateway, device = from_mqtt(subject, broker, start_gateway, "--stream", "sparkplug")
    node = SparkplugNode(lambda *pair: publish(device, [pair]))
    for i in range(len(subject.records)):
        if i == subject.restart:
            node.die()
            device = restart(broker, gateway)
        (node.birth if i in (0, subject.restart) else node.data)(*subject.tags(i))
    subject.assert_same(gateway, len(subject.records), "device_lost")


@pytest.mark.parametrize("by", [pytest.param("folder", marks=pytest.mark.afresh), "node ids"])
def test_opc_ua(by, subject, start_gateway):
    server = OpcUaServer()
    places = ["--browse", "Plant"] if by == "folder" else [f"--node=ns=2;s=Line.{name}" for name in subject.tags(0)[0]]
    server.start(*subject.tags(0))
    gateway = start_gateway("--model", subject.model, "--stream", "opcua", "--url", server.url, *places)
    gateway.wait_for_status("warming_up")
    for i in range(1, len(subject.records)):
        if i == subject.restart:
            gateway.wait_for_step(subject.records[i - 2])
            server.stop()
            server.start(*subject.tags(i))
            gateway.wait_for_status("source_connected", times=2)
        server.write(*subject.tags(i))
    subject.assert_same(gateway, len(subject.records))
    server.stop()


def test_bacnet(subject, start_gateway, tmp_path):
    clock, device, steps, polled = Clock(tmp_path), BacnetDevice(), len(subject.records) // 2, []

    async def next_step():
        while polled and await asyncio.to_thread(clock.records_taken) <= polled[-1]:
            await asyncio.sleep(0.002)
        if len(polled) == steps or (len(polled) == subject.restart and not is_halfway.is_set()):
            is_halfway.set()
            await asyncio.sleep(3600)
        tags, seconds = subject.tags(len(polled))
        device.write(tags)
        clock.set(seconds)
        polled.append(await asyncio.to_thread(clock.records_taken))

    is_halfway, device.before_poll = threading.Event(), next_step
    clock.set(subject.tags(0)[1] - 1)
    device.start(subject.tags(0)[0])
    (tmp_path / "gateway.toml").write_text(
        f'[[plants]]\nmodel = {json.dumps(str(subject.model))}\nname = "{Monitor.load(subject.model).name}"\n'
        f'stream = "bacnet"\nbacnet = {{ devices = "{device.address}", interval = 0.005 }}'
    )
    gateway = start_gateway("--config", tmp_path / "gateway.toml", *clock.flags, env=clock.env)
    wait_until(is_halfway.is_set)
    device.stop()
    gateway.wait_for_status("source_lost")
    device.start(subject.tags(subject.restart - 1)[0])
    subject.assert_same(gateway, steps)
    assert device.requests == {"WhoIsRequest", "ReadPropertyRequest", "ReadPropertyMultipleRequest"}
    device.stop()
