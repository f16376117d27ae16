"""Native records, as plants of other habits would send them. Each form gives (topic, payload) pairs."""

import json
from datetime import datetime


def seconds_of(record):
    return datetime.fromisoformat(record["time"] + "Z").timestamp()


def tags_of(record, labels):
    return record["values"] | {label: label in record["faults"] for label in labels}


def with_changes(records, labels):
    """Each record, with the flags that differ from the one before."""
    last = {}
    for record in records:
        flags = {label: label in record["faults"] for label in labels}
        yield record, {label: is_on for label, is_on in flags.items() if last.get(label) != is_on}
        last = flags


def topic_of(name):
    return "site/" + name.lower().replace(".", "/")


def nested(tags):
    tree = {}
    for name, value in tags.items():
        *above, leaf = name.split(".")
        (tree.setdefault(above[0], {}) if above else tree)[leaf] = value
    return tree


def by_device(tags):
    return {
        device: fields if isinstance(fields, dict) else {"value": fields} for device, fields in nested(tags).items()
    }


def bare(record, tags, _changed):
    for name, value in tags.items():
        yield (
            topic_of(name),
            "unavailable"
            if value is None
            else {True: "ON", False: "OFF"}[value]
            if isinstance(value, bool)
            else str(value),
        )


def value_objects(record, _tags, changed):
    """The flags only when they change, and after the sensors."""
    for name, value in (record["values"] | changed).items():
        yield topic_of(name), json.dumps({"value": value, "ts": int(1000 * seconds_of(record)), "unit": "x"})


def tasmota(record, _tags, changed):
    if changed:
        yield (
            "stat/roof/RESULT",
            json.dumps({"Time": record["time"], **{k: "ON" if v else "OFF" for k, v in changed.items()}}),
        )
    yield "tele/roof/SENSOR", json.dumps({"Time": record["time"], "Roof": nested(record["values"]), "TempUnit": "C"})


def shelly(record, tags, _changed):
    params = {"ts": seconds_of(record) + 0.25, "switch:0": {"id": 0}, **nested(tags)}
    yield "shelly-1/events/rpc", json.dumps({"src": "shelly-1", "method": "NotifyStatus", "params": params})


def kepware(record, tags, _changed):
    at = int(1000 * seconds_of(record))
    values = [
        {"id": f"Roof.Plc2.{k}", "v": 0 if v is None else v, "q": v is not None, "t": at} for k, v in tags.items()
    ]
    yield "iotgateway", json.dumps({"timestamp": at + 900_000, "values": values})


def telegraf(record, tags, _changed):
    metrics = [
        {"fields": fields, "name": device, "tags": {"host": "edge"}, "timestamp": int(seconds_of(record))}
        for device, fields in by_device(tags).items()
    ]
    yield "telegraf/edge", json.dumps({"metrics": metrics[1:]})
    yield "telegraf/edge", json.dumps(metrics[0])


def influx(record, tags, _changed):
    lines = []
    for device, fields in by_device(tags).items():
        if pairs := ",".join(f"{key}={json.dumps(value)}" for key, value in fields.items() if value is not None):
            lines.append(f"{device},site=roof\\ 1,zone=a {pairs} {int(seconds_of(record))}123456789")
    yield "telegraf/edge", "\n".join(lines)


def pretty(record, tags, _changed):
    yield "plant", json.dumps({"timestamp": record["time"] + ".123456789", "data": nested(tags)}, indent=2)


def events(record, _tags, changed):
    """As a log has it: a fault is cleared in its last step."""
    yield "site/sensors", json.dumps({"time": record["time"], "values": record["values"]})
    for label, is_on in changed.items():
        at = seconds_of(record) - (0 if is_on else 500)
        yield (
            "site/alarms",
            json.dumps({"alarm": label, "state": "RAISED" if is_on else "CLEARED", "priority": 1, "ts": at}),
        )


TIMED = (value_objects, tasmota, shelly, kepware, telegraf, influx, pretty, events)


def messages(form, records, labels):
    """A list of pairs for each record."""
    steps = [list(form(record, tags_of(record, labels), changed)) for record, changed in with_changes(records, labels)]
    if form is events:  # in the order of their times
        steps = [sorted(step, key=lambda pair: "CLEARED" not in pair[1]) for step in steps]
    return steps
