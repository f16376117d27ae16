import json
import shutil
import subprocess

import pytest

from mpn_runtime.gateway.sinks.mqtt import topic_level
from mpn_runtime.gateway.state.outbox import Outbox
from support.broker import payloads
from support.processes import as_lines, codes, of_type, run_on, wait_until


@pytest.mark.slow
def test_alarms_and_warnings_outlive_a_stopped_broker_and_a_killed_gateway(
    model, records, unbroken, broker, start_gateway, tmp_path
):
    broker.start()
    listener = broker.client("listener")
    arguments = ["--model", model, "--stream", "stdin", "--state", tmp_path, "--publish", "--broker", broker.address]
    gateway = start_gateway(*arguments)
    gateway.send(records[:300])
    wait_until(lambda: payloads(listener, "alarm"))
    broker.stop()
    gateway.wait_for_status("sink_lost")
    gateway.send(records[300:600])
    gateway.wait_for_step(records[599])
    gateway.kill()

    gateway = start_gateway(*arguments)
    gateway.send(records)
    gateway.wait_for_step(records[-1])
    broker.start()
    for kind in ("alarm", "warning"):
        expected = of_type(unbroken, kind)
        wait_until(lambda kind=kind, last=expected[-1]: last in payloads(listener, kind), f"the last {kind}")
        assert list({event["id"]: event for event in payloads(listener, kind)}.values()) == expected
    gateway.stop()

    late_listener = broker.client()
    run_on(model, "", *arguments[4:])
    wait_until(lambda: payloads(late_listener, "status"))
    assert not payloads(late_listener, "alarm")  # acknowledged ones were deleted


def test_current_state_is_retained_and_the_last_will_tells_of_a_death(model, records, unbroken, broker, start_gateway):
    broker.start()
    raised = next(alarm for alarm in of_type(unbroken, "alarm"))
    sent = [record for record in records if record["time"] <= raised["time"]]
    gateway = start_gateway(
        "--model", model, "--stream", "stdin", "--publish", "--broker", broker.address, "--name", "a/+"
    )
    watcher = broker.client()
    gateway.send(sent)
    wait_until(lambda: any(s["alarms"] for s in payloads(watcher, "state")))
    newcomer = broker.client()
    wait_until(lambda: len(newcomer.received) >= 3)
    retained = dict(newcomer.received)
    assert retained["mpn-edge/a%2F%2B/online"] is True
    assert retained["mpn-edge/a%2F%2B/prediction"]["time"] == raised["time"]
    assert [alarm["fault"] for alarm in retained["mpn-edge/a%2F%2B/state"]["alarms"]] == [raised["fault"]]
    latest = {each["fault"]: each for each in of_type(unbroken, "warning") if each["time"] <= raised["time"]}
    still_open = [(each["fault"], each["time"]) for each in latest.values() if each["state"] == "raised"]
    assert (
        [(each["fault"], each["time"]) for each in retained["mpn-edge/a%2F%2B/state"]["warnings"]] == still_open != []
    )
    gateway.kill()
    wait_until(lambda: payloads(newcomer, "online")[-1] is False, "the last will")


def test_the_source_subscribes_again_to_a_broker_that_forgot_it(model, records, unbroken, broker, start_gateway):
    gateway = start_gateway("--model", model, "--stream", "mqtt", "--broker", broker.address, "--topic", "plant/+")
    gateway.wait_for_status("source_lost")
    for round_, part in enumerate((records[:60], records[60:120]), 1):
        broker.start(remembers=False)
        gateway.wait_for_status("source_connected", times=round_)
        device = broker.client()
        device.publish("plant/1", as_lines(part[:10]), qos=1)
        for record in part[10:]:
            device.publish("plant/1", json.dumps(record, indent=2), qos=1)
        gateway.wait_for_step(part[-1])
        broker.stop()
    assert of_type(gateway.stop(), "prediction") == of_type(unbroken, "prediction")[:91]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_tls_and_passwords_that_never_show(model, broker, start_gateway, tmp_path):
    key, certificate, users, secret = (tmp_path / name for name in ("key.pem", "cert.pem", "users", "secret"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "gate", "s3cret-pw"], check=True)
    secret.write_text("s3cret-pw\r\n")
    broker.start(f"certfile {certificate}\nkeyfile {key}\npassword_file {users}")

    def attempt(code, *flags, password=""):
        environment = {"MPN_EDGE_MQTT_USERNAME": "gate", "MPN_EDGE_MQTT_PASSWORD": password}
        stream = ["--stream", "mqtt", "--topic", "t", "--broker", f"mqtts://{broker.address}"]
        gateway = start_gateway("--model", model, *stream, *flags, env=environment)
        message = gateway.wait_for_status(code)["message"]
        assert "-pw" not in json.dumps(gateway.stop())
        return message

    attempt("source_connected", "--ca-file", certificate, password="s3cret-pw")
    attempt("source_connected", "--ca-file", certificate, "--password-file", secret)
    assert "refused" in attempt("source_lost", "--ca-file", certificate, password="wrong-pw")
    assert "certificate" in attempt("source_lost", password="s3cret-pw")


@pytest.mark.slow
def test_a_dead_broker_blocks_nothing_and_a_full_outbox_is_announced(
    model, records, unbroken, broker, start_gateway, tmp_path
):
    (tmp_path / "gateway.toml").write_text(
        f'[mqtt]\nbroker = "{broker.address}"\noutbox_limit = 5\n'
        f'[[plants]]\nmodel = "{model}"\nstream = "stdin"\npublish = true'
    )
    gateway = start_gateway("--config", tmp_path / "gateway.toml")
    gateway.send(records)
    events = gateway.stop(None)
    assert of_type(events, "alarm") == of_type(unbroken, "alarm")
    assert "outbox_full" in codes(events)


def test_statuses_give_way_before_alarms():
    outbox = Outbox(3, [])
    had_room = [
        outbox.add(kind, str(i)) for i, kind in enumerate(["alarm", "status", "warning", "alarm", "status", "alarm"])
    ]
    assert had_room == [True] * 3 + [False] * 3
    assert [message.payload for message in iter(outbox.next_unsent, None)] == ["2", "3", "5"]


def test_names_stay_one_level_of_a_topic():
    assert topic_level("Halle 2/Süd#\n") == "Halle 2%2FSüd%23%0A"
