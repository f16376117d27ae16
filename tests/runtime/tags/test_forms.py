"""What is written in each form is read back, and nothing else breaks a reader."""

import contextlib
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpn_runtime.clock import SYSTEM_CLOCK
from mpn_runtime.errors import RecordError
from mpn_runtime.tags.events import event_in_text
from mpn_runtime.tags.forms import readings_of
from mpn_runtime.tags.items import LineReader, lines_of_message
from mpn_runtime.tags.reading import MOST_READINGS
from mpn_runtime.tags.sparkplug import SparkplugHost
from mpn_runtime.tags.sparkplug_schema import Payload
from mpn_runtime.tags.vocabulary import Vocabulary

WORDS = Vocabulary()
NAMES = st.text(" ,=äx1-.", max_size=6).map("k{}z".format)
FINITE = st.floats(allow_nan=False, allow_infinity=False)
SCALARS = st.booleans() | st.integers(-(2**63), 2**63 - 1) | FINITE | st.text(' ,="\\{}[]ä1', max_size=8)
TREES = st.recursive(SCALARS, lambda inner: st.dictionaries(NAMES, inner, min_size=1, max_size=3), max_leaves=8)
TIMES = st.integers(10**18, 2 * 10**18)


def read(item, topic=""):
    return [(each.name, each.value, each.time) for each in readings_of(item, topic, WORDS)]


def escaped(text, marks=",= "):
    return re.sub(f"([{marks}])", r"\\\1", text)


def influx_value(value):
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return str(value) + "i" * (type(value) is int)


@given(NAMES, st.dictionaries(NAMES, NAMES, max_size=3), st.dictionaries(NAMES, SCALARS, min_size=1), st.none() | TIMES)
def test_line_protocol(measurement, tags, fields, time):
    head = escaped(measurement, ", ") + "".join(f",{escaped(key)}={escaped(value)}" for key, value in tags.items())
    body = ",".join(f"{escaped(key)}={influx_value(value)}" for key, value in fields.items())
    path = "/".join([*(tags[key] for key in sorted(tags)), measurement])
    expected = [(f"{path}/{key}", value, time) for key, value in fields.items()]
    assert read(f"{head} {body}" + f" {time}" * bool(time)) == expected
    assert read({"name": measurement, "tags": tags, "fields": fields, "timestamp": time}) == expected


def leaves(tree, path):
    if not isinstance(tree, dict):
        return [(path, tree)]
    return [leaf for key, branch in tree.items() for leaf in leaves(branch, f"{path}/{key}")]


@given(st.dictionaries(NAMES, TREES, min_size=1, max_size=3), TIMES)
def test_nested_json(tree, time):
    assert read(tree | {"ts": time}, "top") == [(*leaf, time) for leaf in leaves(tree, "top")]


@given(st.lists(st.tuples(NAMES, SCALARS, TIMES, st.booleans()), max_size=5))
def test_a_list_of_values(entries):
    document = {"timestamp": 1e12, "values": [dict(zip(("id", "v", "t", "q"), each, strict=True)) for each in entries]}
    assert [tuple(reading[:4]) for reading in readings_of(document, "", WORDS)] == entries


DOCUMENTS = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3), max_leaves=10
).map(lambda inner: {"k": inner})


@given(
    st.lists(DOCUMENTS | st.lists(DOCUMENTS, min_size=1, max_size=2), max_size=3), st.sampled_from([None, 0, 2, "\t"])
)
def test_pretty_printed_documents_come_out_whole(documents, indent):
    reader = LineReader(lambda *complaint: pytest.fail(str(complaint)))
    texts = [json.dumps(document, indent=indent) for document in documents]
    items = [reader.item_of(line) for text in texts for line in text.split("\n")]
    assert [item for item in items if item is not None] == documents
    assert [item for text in texts for item in lines_of_message(text.encode())] == documents


@pytest.mark.parametrize("after", ['{"a": 1}', "2024-05-01T10:15:00,1,2"])
def test_a_document_that_breaks_off_takes_nothing_along(after):
    errors = []
    reader = LineReader(lambda code, _: errors.append(code))
    items = [reader.item_of(line) for line in ("{", '  "b": 2,', after)]
    assert (items, errors) == ([None, None, {"a": 1} if "{" in after else after], ["bad_line"])


KEYS = st.sampled_from(
    [
        "value",
        "v",
        "id",
        "name",
        "q",
        "quality",
        "status",
        "ts",
        "t",
        "time",
        "date",
        "values",
        "fields",
        "tags",
        "alarm",
        "state",
        "faults",
        "x",
    ]
)
ANYTHING = st.recursive(
    st.none() | SCALARS | st.floats() | st.integers() | KEYS | st.sampled_from(["10:15", "2024-05-01", "raised"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=12,
)


@settings(max_examples=500)
@given(ANYTHING | st.text(' ,=/"\\ai1{', max_size=30), st.sampled_from(["", "a/raised"]))
def test_no_item_raises_anything_but_a_record_error(item, topic):
    with contextlib.suppress(RecordError):
        assert all(isinstance(reading.name, str) for reading in readings_of(item, topic, WORDS) or ())


def test_depth_and_size_are_bounded():
    for item in (json.loads('{"a":' * 17 + "1" + "}" * 17), {"a": [0] * (MOST_READINGS + 1)}):
        with pytest.raises(RecordError, match="more than"):
            readings_of(item, "", WORDS)


def test_short_keys_are_not_always_a_time_a_value_or_a_quality():
    assert read({"t": 21.5, "v": 230, "i": 2, "quality": 57}) == [
        ("t", 21.5, None),
        ("v", 230, None),
        ("i", 2, None),
        ("quality", 57, None),
    ]


class _KnowingFaults(Vocabulary):
    def names_fault(self, *names):
        return names[0].startswith("k")


@given(
    st.text(" äx1-.", max_size=6).map("k{}z".format),
    st.sampled_from(["RAISED", "cleared", "ON", "rtn"]),
    st.sampled_from(",;\t "),
    st.sampled_from([None, "2024-05-01 10:15:00"]),
)
def test_events_as_text(name, state, mark, time):
    event = event_in_text(f"{time};" * bool(time) + name + mark + state, "alarms", _KnowingFaults())
    assert (event.name, event.value, event.time, event.is_event) == (f"alarms/{name}", state, time, True)


def host():
    return SparkplugHost(lambda *_: None, lambda _: True, None, SYSTEM_CLOCK)


@given(st.sampled_from([(1, 8), (2, 16), (3, 32), (4, 64)]), st.data(), st.booleans())
def test_sparkplug_integers_keep_their_sign_by_the_type_of_their_birth(kind, data, extends_the_sign):
    (datatype, bits), listener = kind, host()
    number, field = data.draw(st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)), "long" if bits == 64 else "int"
    birth, update = Payload(), Payload()
    birth.metrics.add(name=b"n", alias=3, datatype=datatype)
    update.metrics.add(alias=3, **{f"{field}_value": number % 2 ** (max(bits, 32) if extends_the_sign else bits)})
    listener.batches("spBv1.0/g/NBIRTH/e", birth.SerializeToString())
    restarted = host()
    restarted.restore(json.loads(json.dumps(listener.saved())))
    assert restarted.batches("spBv1.0/g/NDATA/e", update.SerializeToString())[0].readings[0][:2] == ("g/e/n", number)


@settings(max_examples=500)
@given(st.binary(max_size=4), st.integers(0, 40), st.sampled_from(["NBIRTH/e", "DDATA/e/d", "NDEATH/e", "x", ""]))
def test_damaged_sparkplug_raises_nothing_but_a_record_error(damage, at, topic):
    payload = Payload(seq=1, timestamp=2)
    payload.metrics.add(name=b"bdSeq", long_value=1)
    payload.metrics.add(name=b"udt", alias=1).template.metrics.add(name=b"a", float_value=1.5)
    content = payload.SerializeToString()
    with contextlib.suppress(RecordError):
        batches = host().batches(f"spBv1.0/g/{topic}", content[:at] + damage + content[at + len(damage) :])
        assert all(reading.name.startswith("g/e/") for batch in batches for reading in batch.readings)
