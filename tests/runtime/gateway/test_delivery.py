"""Nothing that was stored or acknowledged is lost."""

import contextlib
import hashlib
import json
import socket
import sqlite3
import time
import zlib

import pytest

from support.broker import payloads
from support.injection import FAULTS, KINDS, Replay
from support.processes import as_lines, codes, of_type, run_on, wait_until
from support.proxy import Proxy


def publishing(model, broker, *more):
    return ["--model", model, "--stream", "stdin", "--publish", "--broker", broker.address, *more]


def subscribing(model, broker, *more):
    return ["--model", model, "--stream", "mqtt", "--topic", "in", "--broker", broker.address, *more]


def send(broker, records, **options):
    device = broker.client(listens_to="none")
    for sent in [device.publish("in", json.dumps(record), qos=1, **options) for record in records]:
        sent.wait_for_publish(60)


def unique(events):
    return list({event["id"]: event for event in events}.values())


def wait_for_all(listener, unbroken):
    for kind in KINDS:
        expected = of_type(unbroken, kind)
        wait_until(lambda kind=kind, last=expected[-1]: last in payloads(listener, kind), f"the last {kind}")
        assert unique(payloads(listener, kind)) == expected


def test_injected_faults_change_no_alarm_and_no_warning(model, records, unbroken, broker, tmp_path):
    expected = {kind: of_type(unbroken, kind) for kind in KINDS}
    with contextlib.closing(Replay(model, tmp_path, seed=0)) as replay:
        replay.run(records, 15)
        assert replay.delivered(expected) == expected
    assert replay.injected == dict.fromkeys(FAULTS, 3)
    assert replay.statuses["plant_failed"] == 3
    assert replay.statuses["source_lost"] >= 3


def test_a_state_that_another_program_holds_is_waited_for(model, records, unbroken, broker, start_gateway, tmp_path):
    arguments = publishing(model, broker, "--state", tmp_path)
    run_on(model, as_lines(records[:500]), *arguments[4:])
    broker.start()
    listener = broker.client()
    with contextlib.closing(sqlite3.connect(tmp_path / "trend.sqlite")) as browser:
        assert browser.execute("SELECT count(*) FROM outbox WHERE kind = 'alarm'").fetchone()[0] > 10
        gateway = start_gateway(*arguments)
        first = wait_until(lambda: gateway.events)[0]
        assert first["code"] == "plant_failed"
        assert "another program" in first["message"]
    gateway.send(records[500:])
    wait_for_all(listener, unbroken)
    assert "warming_up" not in codes(gateway.stop())


def test_unsent_alarms_outlive_a_snapshot_that_makes_no_sense(model, records, unbroken, broker, tmp_path):
    flags = publishing(model, broker, "--state", tmp_path)[4:]
    run_on(model, as_lines(records), *flags)
    with contextlib.closing(sqlite3.connect(tmp_path / "trend.sqlite")) as store, store:
        store.execute("UPDATE snapshot SET content = ?", (zlib.compress(b"{}"),))
    assert "store_corrupt" in codes(run_on(model, "", *flags))
    broker.start()
    listener = broker.client()
    run_on(model, "", *flags)
    wait_for_all(listener, unbroken)


@pytest.mark.parametrize("version", [5, 4])
def test_a_kill_within_a_backlog_loses_no_record(version, model, records, unbroken, broker, start_gateway, tmp_path):
    broker.start()
    way_in = broker if version == 5 else Proxy(broker.port, refusing_5)
    arguments = subscribing(model, way_in, "--state", tmp_path)
    gateway = start_gateway(*arguments)
    gateway.wait_for_status("source_connected")
    gateway.kill()
    send(broker, records[:-10])
    events = []
    for seen in (20, 300):
        gateway = start_gateway(*arguments)
        wait_until(lambda g=gateway, n=seen: len(g.events) > n)
        events += gateway.kill()
    send(broker, records[-10:])  # on a busy machine, the last kill may come when all the rest is done
    gateway = start_gateway(*arguments)
    gateway.wait_for_step(records[-1])
    events += gateway.stop()
    assert list({p["time"]: p for p in of_type(events, "prediction")}.values()) == of_type(unbroken, "prediction")
    assert unique(of_type(events, "alarm")) == of_type(unbroken, "alarm")
    assert "late" not in codes(events)


def refusing_5(connect):
    return b"\x20\x02\x00\x01" if b"MQTT\x05" in connect else None


@pytest.mark.parametrize("screen", [refusing_5, lambda connect: b"" if b"MQTT\x05" in connect else None])
def test_a_broker_without_mqtt_5_is_used_and_named(screen, model, records, unbroken, broker, start_gateway):
    broker.start()
    listener = broker.client()
    gateway = start_gateway(*publishing(model, Proxy(broker.port, screen)))
    gateway.send(records)
    wait_for_all(listener, unbroken)
    assert "3.1.1" in gateway.wait_for_status("sink_connected")["message"]
    assert "sink_lost" not in codes(gateway.stop())


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("acl_file {}/acl", "not authorized"),
        ("message_size_limit 300", "too large"),
        ("max_packet_size 300", "too large"),
    ],
)
def test_what_the_broker_discards_stays_in_the_outbox(
    limit, words, model, records, unbroken, broker, start_gateway, tmp_path
):
    (tmp_path / "acl").write_text("topic read #\n")
    broker.start(f"allow_anonymous true\n{limit.format(tmp_path)}")
    listener = broker.client("listener")
    gateway = start_gateway(*publishing(model, broker))
    gateway.send(records)
    gateway.wait_for_step(records[-1])
    wait_until(lambda: any("/alarm (they wait" in e.get("message", "") for e in gateway.events), "the refusal")
    assert words in gateway.wait_for_status("publish_refused")["message"]
    broker.stop()
    broker.start()
    wait_for_all(listener, unbroken)
    assert codes(gateway.stop()).count("publish_refused") <= 7  # once for each topic


def test_publishing_resumes_in_order_when_the_broker_relents(model, records, unbroken, broker, start_gateway, tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    broker.start(f"allow_anonymous true\nacl_file {tmp_path}/acl")
    listener = broker.client()
    gateway = start_gateway(*publishing(model, broker))
    gateway.send(records)
    gateway.wait_for_step(records[-1])
    gateway.wait_for_status("publish_refused", times=6)
    (tmp_path / "acl").write_text("topic readwrite #\n")
    broker.reload()
    wait_for_all(listener, unbroken)
    gateway.wait_for_status("publish_resumed")


@pytest.mark.parametrize(
    ("limit", "words"), [("retain_available false", "nothing is retained"), ("max_qos 0", "QoS 0")]
)
def test_a_broker_that_offers_less_still_gets_everything(limit, words, model, records, unbroken, broker, start_gateway):
    broker.start(f"allow_anonymous true\n{limit}")
    listener = broker.client()
    gateway = start_gateway(*publishing(model, broker))
    assert words in gateway.wait_for_status("sink_connected")["message"]
    gateway.send(records)
    wait_for_all(listener, unbroken)


@pytest.mark.parametrize("has_state", [True, False])
def test_two_gateways_of_one_hostname_both_get_every_record(has_state, model, records, broker, start_gateway, tmp_path):
    broker.start()
    gateways = [start_gateway(*subscribing(model, broker, *["--state", tmp_path / n] * has_state)) for n in "ab"]
    for gateway in gateways:
        gateway.wait_for_status("source_connected")
    send(broker, records[:100])
    for gateway in gateways:
        gateway.wait_for_step(records[99])
        assert len(of_type(gateway.events, "prediction")) == 71
        assert "source_lost" not in codes(gateway.stop())


def test_the_client_id_can_be_set_and_one_in_use_twice_is_named(model, broker, start_gateway):
    broker.start()
    seen = []
    proxy = Proxy(broker.port, seen.append)
    gateways = [start_gateway(*subscribing(model, proxy, "--publish", "--client-id", "hall-7")) for _ in range(2)]
    wait_until(lambda: any("hall-7 is in use twice" in event["message"] for event in gateways[0].events))
    assert {b"hall-7-out" in connect for connect in seen if b"hall-7" in connect} == {True, False}


def test_a_state_of_format_1_keeps_its_session_at_the_broker(model, records, broker, start_gateway, tmp_path):
    run_on(model, as_lines(records[:50]), "--state", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "trend.sqlite")) as store, store:
        saved = json.loads(zlib.decompress(store.execute("SELECT content FROM snapshot").fetchone()[0]))
        saved = {key: saved[key] for key in ("grid", "timeline", "forecaster", "alarms")} | {"header": None}
        store.execute("UPDATE snapshot SET content = ?", (zlib.compress(json.dumps(saved).encode()),))
    broker.start()
    released_id = "mpn-in-" + hashlib.sha256(f"{socket.gethostname()}/trend/in".encode()).hexdigest()[:16]
    broker.client(released_id, "in").disconnect()
    for part in (records[50:60], records[60:70]):
        send(broker, part)
        gateway = start_gateway(*subscribing(model, broker, "--state", tmp_path))
        gateway.wait_for_step(part[-1])
        assert len(of_type(gateway.stop(), "prediction")) == 10


def test_the_will_of_a_dead_connection_does_not_outlast_the_next(model, broker, start_gateway):
    broker.start()
    proxy = Proxy(broker.port)
    listener, gateway = broker.client(), start_gateway(*publishing(model, proxy))
    wait_until(lambda: payloads(listener, "online"))
    proxy.cut(tells_the_server=False)
    wait_until(lambda: payloads(listener, "online").count(True) == 2)
    proxy.tell_the_server()
    time.sleep(0.5)
    assert payloads(listener, "online")[-1] is True
    gateway.stop()


@pytest.mark.parametrize("waiting", ["queued", "retained"])
def test_untimed_records_that_waited_at_the_broker_are_not_taken_for_new(
    waiting, model, records, broker, start_gateway, tmp_path
):
    broker.start()
    arguments = subscribing(model, broker, "--state", tmp_path)
    untimed = [{"values": record["values"], "faults": ["Jam"]} for record in records]
    if waiting == "queued":
        gateway = start_gateway(*arguments)
        gateway.wait_for_status("source_connected")
        gateway.stop()
    send(broker, untimed * 2 if waiting == "queued" else untimed[:1], retain=waiting == "retained")
    gateway = start_gateway(*arguments)
    gateway.wait_for_status("source_connected")
    wait_until(lambda: {"unknown_age", "warming_up"} & set(codes(gateway.events)))
    assert "warming_up" not in codes(gateway.events)
    send(broker, untimed[:1])
    gateway.wait_for_status("warming_up")
    skipped = [event["details"]["count"] for event in gateway.stop() if event.get("code") == "unknown_age"]
    assert skipped[-1] == (1800 if waiting == "queued" else 1)
