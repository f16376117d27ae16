"""A real gateway's messages reach a mail server and a webhook, whatever happens to either."""

import contextlib
import json
import shutil
import sqlite3
import time
import zlib

import pytest

from support.inboxes import SECRET
from support.monitors import watch
from support.processes import Cable, as_lines, cli, codes, free_port, get, of_type, view, wait_until
from support.sound_pump import raised, records_of


def play(gateway, records):
    gateway.send(records)
    gateway.wait_for_step({"time": records[-1]["time"].replace(" ", "T")})


def messages(events, code):
    return [each["message"] for each in of_type(events, "status") if each["code"] == code]


@contextlib.contextmanager
def outbox(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "state/messages/gateway.sqlite")) as store, store:
        yield store


def test_a_warning_waits_through_an_outage_and_a_kill_and_arrives_once(story, hook, mail, configured, start_gateway):
    port = free_port()
    flags = configured(*({"url": each.url, "about": "warning"} for each in (hook, mail)), top={"web": port})
    first = start_gateway(*flags)
    play(first, story.before)
    first.wait_for_status("notify_failing", 2)
    assert sorted(messages(first.events, "notify_failing")) == [
        f"cannot send to {name}: the service could not be reached. The messages wait" for name in ("E-Mail", "JSON")
    ]
    assert view(port, "/hall")["trouble"].startswith("messages not reaching ")
    first.kill()

    hook.status = 503
    hook.start()
    second = start_gateway(*flags)
    wait_until(lambda: "HTTP status 503" in "".join(messages(second.events, "notify_failing")))
    hook.status = 200
    mail.start()
    second.wait_for_status("notified", 2)
    assert view(port, "/hall")["trouble"] is None
    second.kill()

    third = start_gateway(*flags)
    play(third, story.after)
    third.stop()
    assert hook.messages == mail.messages
    assert hook.titles == [f"hall: Overheat may begin by {story.warning['deadline'][11:16]}"]
    assert SECRET not in json.dumps(first.events + second.events + third.events)
    assert not any(SECRET.encode() in path.read_bytes() for path in flags[1].with_name("state").rglob("*.sqlite*"))


@pytest.mark.parametrize(("has_ended", "sent"), [(False, 1), (True, 2)])
def test_the_same_event_again_is_a_repeat_unless_its_warning_has_ended(
    has_ended, sent, story, hook, configured, start_gateway, tmp_path
):
    """As after a crash before the plant was saved, and as where a count starts anew."""
    flags = configured({"url": hook.start().url, "about": "warning"})
    play(gateway := start_gateway(*flags), story.before)
    gateway.wait_for_status("notified")
    gateway.send(story.after * has_ended)
    gateway.stop(None)
    (tmp_path / "state/hall.sqlite").unlink()
    play(gateway := start_gateway(*flags), story.before)
    assert of_type(gateway.stop(), "warning")
    assert len(hook.messages) == sent


def test_a_warning_that_ends_during_an_outage_is_only_counted(story, records, hook, configured, start_gateway):
    gateway = start_gateway(*configured({"url": hook.url, "about": "warning"}))
    play(gateway, story.before)
    gateway.wait_for_status("notify_failing")
    play(gateway, story.after)
    assert "hall: Overheat may begin by" in gateway.wait_for_status("notify_late")["message"]
    hook.start()
    for record in records[records.index(story.after[-1]) + 1 :]:
        play(gateway, [record])
        if len([each for each in of_type(gateway.events, "warning") if each["state"] == "raised"]) > 1:
            break
    title, body = hook.wait_for()
    assert story.warning["deadline"][11:16] not in title
    assert body.endswith("Not sent, being over by then: 1 earlier warning.")


@pytest.mark.parametrize(("hours", "is_sent"), [(2, True), (3, False)])
def test_a_deadline_also_passes_while_the_gateway_is_off(
    hours, is_sent, story, hook, configured, start_gateway, tmp_path
):
    """The horizon is two and a half hours."""
    flags = configured({"url": hook.url})
    play(gateway := start_gateway(*flags), story.before)
    gateway.wait_for_status("notify_failing")
    gateway.kill()
    with outbox(tmp_path) as store:
        store.execute("UPDATE outbox SET payload = json_set(payload, '$.made', ?)", (time.time() - 3600 * hours,))
    hook.start()
    gateway = start_gateway(*flags)
    gateway.wait_for_status("notified" if is_sent else "notify_late")
    gateway.stop()
    assert len(hook.messages) == is_sent


def test_an_old_warning_from_a_brokers_queue_is_no_news(story, hook, broker, configured, start_gateway):
    broker.start()
    plant, tail = {"stream": "mqtt", "topic": "hall"}, f'[mqtt]\nbroker = "{broker.address}"\n'
    flags = configured({"url": hook.start().url}, plants=[plant], tail=tail)
    (gateway := start_gateway(*flags)).wait_for_status("source_connected")
    gateway.stop()
    device = broker.client()
    for record in story.before:
        device.publish("hall", json.dumps(record), qos=1).wait_for_publish()
    (gateway := start_gateway(*flags)).wait_for_status("notify_late")
    assert [each["state"] for each in of_type(gateway.stop(), "warning")] == ["raised"]
    assert hook.requests == []


def test_a_target_that_hangs_holds_up_no_step_no_other_target_and_no_stop(story, hook, mail, configured, start_gateway):
    hook.may_answer.clear()
    gateway = start_gateway(*configured({"url": f"{hook.start().url}?rto=900"}, {"url": mail.start().url}))
    play(gateway, story.before)
    wait_until(lambda: hook.requests)
    mail.wait_for()
    play(gateway, story.after)
    gateway.stop()
    assert (len(hook.requests), hook.messages) == (1, [])


def test_one_wrong_address_does_not_flood_the_others(story, mail, configured, start_gateway):
    gateway = start_gateway(*configured({"url": f"{mail.start().url},nobody@plant.example"}))
    play(gateway, story.before)
    assert (
        "not to all of its recipients: the mail server answered with code 550"
        in (gateway.wait_for_status("notified")["message"])
    )
    gateway.stop()
    assert len(mail.messages) == 1


def test_each_target_gets_what_it_chose(story, new_hook, configured, start_gateway):
    chance = story.warning["probability"]
    wishes = [
        ({"faults": "overheat", "min_probability": chance, "plants": ["hall"]}, 1),
        ({"faults": ["Jam", "Overheet"]}, 0),
        ({"min_probability": chance + 0.0001}, 0),
        ({"about": ["unusual", "not_watched"]}, 0),
        ({"plants": "yard"}, 0),
    ]
    hooks = [new_hook().start() for _ in wishes]
    targets = ({"url": hook.url} | wish for hook, (wish, _) in zip(hooks, wishes, strict=True))
    yard = {"name": "yard", "stream": "serial", "port": "/dev/none"}
    play(gateway := start_gateway(*configured(*targets, plants=[{}, yard])), story.before)
    events = gateway.stop()
    assert [sum("Overheat" in title for title in hook.titles) for hook in hooks] == [count for _, count in wishes]
    assert messages(events, "unknown_fault") == [
        "notify[2].faults: no model has the fault 'Overheet' (did you mean 'Overheat'?)"
    ]


def test_a_burst_across_plants_is_one_message(story, hook, configured, start_gateway, tmp_path):
    cable = Cable(tmp_path / "tty")
    yard = {"name": "yard", "stream": "serial", "port": str(cable.link)}
    gateway = start_gateway(*configured({"url": hook.start().url, "gather": "10min"}, plants=[{}, yard]))
    gateway.wait_for_status("source_connected")
    play(gateway, story.before)
    cable.write("\n" + as_lines(story.before))
    wait_until(lambda: len(of_type(gateway.events, "warning")) == 2)
    gateway.stop()
    cable.unplug()
    ((title, body),) = hook.messages
    assert title == "hall, yard: 2 warnings"
    assert [line.split(" may")[0] for line in body.splitlines()] == ["hall: Overheat", "yard: Overheat"]


def test_the_hourly_limit_outlasts_a_restart_and_then_lets_the_rest_through(
    normal_model, later_days, hook, configured, start_gateway, tmp_path
):
    hot = records_of(raised(later_days[:90], "Bearing temp", 15, 30, 48))
    flags = configured({"url": hook.start().url, "hourly_limit": 1}, plants=[{"model": str(normal_model)}])
    play(gateway := start_gateway(*flags), hot[:40])
    title, body = hook.wait_for()
    assert title == "hall is behaving unusually"
    assert body.startswith("Bearing temp is ")
    assert body.endswith("The limit of 1 message an hour is reached, so anything new waits for up to 1 h.")
    gateway.wait_for_status("notified")
    gateway.kill()
    play(gateway := start_gateway(*flags), hot[30:])
    assert "waits for the next start" in messages(gateway.stop(), "notify_failing")[0]
    assert len(hook.messages) == 1

    with outbox(tmp_path) as store:
        saved = json.loads(zlib.decompress(store.execute("SELECT content FROM snapshot").fetchone()[0]))
        saved["targets"]["JSON"]["sent"][0] -= 3600
        store.execute("UPDATE snapshot SET content = ?", (zlib.compress(json.dumps(saved).encode()),))
    start_gateway(*flags)
    assert hook.wait_for(2)[0] == "hall is back to normal"


def test_of_episodes_during_an_outage_only_the_present_state_is_told(
    normal_model, later_days, hook, configured, start_gateway
):
    twice = raised(raised(later_days[:140], "Bearing temp", 15, 30, 48), "Bearing temp", 15, 126, 140)
    flags = configured({"url": hook.url}, plants=[{"model": str(normal_model)}])
    play(gateway := start_gateway(*flags), records_of(twice))
    assert [each["state"] for each in of_type(gateway.stop(), "unusual")] == ["began", "ended", "began"]
    hook.start()
    cli("run", *flags)
    assert hook.titles == ["hall is behaving unusually"]


def test_silence_is_told_once_and_its_end_too_but_a_restart_is_no_end(story, hook, configured, start_gateway):
    target = {"url": hook.start().url, "about": "not_watched", "trouble_after": "0s"}
    gateway = start_gateway(*configured(target, plants=[{"silence": 2}]))
    gateway.wait_for_status("notified")
    gateway.kill()
    assert hook.messages == [("hall is not watched", "It has stopped sending. No new warning will come.")]

    flags = configured(target)
    (gateway := start_gateway(*flags)).wait_for_status("started")
    assert "notified" not in codes(gateway.stop())
    play(gateway := start_gateway(*flags), story.before)
    title, body = hook.wait_for(2)
    assert (title, body[:29]) == ("hall is watched again", "It was not watched for about ")
    gateway.stop()
    assert len(hook.messages) == 2


def test_a_lost_sensor_is_told_after_the_while_that_each_target_chose(records, new_hook, configured, start_gateway):
    eager, patient = new_hook().start(), new_hook().start()
    targets = {"url": eager.url, "trouble_after": "0s", "about": "degraded"}, {"url": patient.url, "about": "degraded"}
    tail = '[plants.titles.channels]\ntemperature = "Oil temperature"\n'
    gateway = start_gateway(*configured(*targets, tail=tail))
    blind = [each | {"values": each["values"] | {"temperature": None}} for each in records[40:50]]
    play(gateway, records[:40] + blind)
    assert eager.wait_for() == (
        "hall lacks an input",
        "Oil temperature is missing. The model relies on that, so it may miss faults or warn falsely.",
    )
    play(gateway, records[50:60])
    assert eager.wait_for(2)[0] == "hall has all its inputs again"
    gateway.stop()
    assert patient.messages == []


def test_a_plant_that_cannot_start_is_told_though_it_is_the_only_one(
    model, records, hook, configured, start_gateway, tmp_path
):
    target = {"url": hook.start().url, "trouble_after": "0s", "about": "not_watched"}
    gateway = start_gateway(*configured(target, plants=[{"model": "later.onnx"}]))
    title, body = hook.wait_for()
    assert (title, body[:50]) == ("hall is not watched", "The gateway cannot start it: cannot read the model")
    shutil.copy(model, tmp_path / "later.onnx")
    gateway.send(records[:3])
    assert hook.wait_for(2)[0] == "hall is watched again"


def test_a_machine_is_named_and_linked(family_model, family_records, hook, configured, start_gateway):
    top = {"web": (port := free_port()), "web_url": f"http://gw.plant.example:{port}/"}
    target = {"url": hook.start().url, "about": "warning", "gather": "10min"}
    flags = configured(target, plants=[{"model": str(family_model)}], top=top)
    own = [each for each in family_records if str(each["machine"]) == "2"]
    first = of_type(watch(family_model, own), "warning")[0]
    play(gateway := start_gateway(*flags), [each for each in own if each["time"] <= first["time"]])
    assert get(port, "/", Host=f"gw.plant.example:{port}")[0] == 200
    gateway.stop()
    ((title, body),) = hook.messages
    assert title.startswith("hall / 2: Trip may begin by ")
    assert body.endswith(f"\nhttp://gw.plant.example:{port}/#plant=hall&machine=2")


def test_one_machine_in_trouble_is_told_by_its_name(family_model, family_records, hook, configured, start_gateway):
    target = {"url": hook.start().url, "about": "not_watched", "trouble_after": "0s"}
    gateway = start_gateway(*configured(target, plants=[{"model": str(family_model)}]))
    sound, ill = ([each for each in family_records if str(each["machine"]) == name][:45] for name in "24")
    gateway.send(sound + ill[:35] + [each | {"values": dict.fromkeys(each["values"])} for each in ill[35:42]])
    assert hook.wait_for() == ("hall / 4 is not watched", "No sensor gives a reading. No new warning will come.")
    for record in [each for each in family_records if str(each["machine"]) == "4"][42:44]:
        play(gateway, [record])
    assert hook.wait_for(2)[0] == "hall / 4 is watched again"


def test_a_damaged_outbox_is_set_aside_and_a_dropped_target_is_forgotten(
    story, hook, mail, configured, start_gateway, tmp_path
):
    play(gateway := start_gateway(*configured({"url": hook.url}, {"url": mail.url})), story.before)
    gateway.stop()
    flags = configured({"url": hook.url})
    assert "E-Mail, which is no longer a target" in cli("run", *flags).stdout
    with outbox(tmp_path) as store:
        assert store.execute("SELECT sink FROM outbox").fetchall() == [("JSON",)]
        store.execute("UPDATE outbox SET payload = '{}'")
    assert "store_corrupt" in cli("run", *flags).stdout
