"""The readings in a JSON document: nested objects, objects of a value with its time and quality, and lists of those."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.tags.events import event_in_object
from mpn_runtime.tags.reading import MOST_READINGS, Reading, joined
from mpn_runtime.tags.series import readings_of_series
from mpn_runtime.tags.vocabulary import Vocabulary, is_good_quality, is_plainly_quality
from mpn_runtime.text.spellings import name_key

MOST_DEPTH = 16
_VALUE_KEYS = ("value", "v", "val", "presentvalue")
_NAME_KEYS = ("name", "tag", "tagname", "id", "nodeid", "path", "n")
_QUALITY_KEYS = ("q", "quality", "qc", "statuscode", "status")
_BESIDE_A_VALUE = {*_VALUE_KEYS, *_NAME_KEYS, *_QUALITY_KEYS, "unit", "units", "u", "type", "datatype"}
_MERE_WRAPPERS = ("values", "metrics")


def readings_of_json(document: Any, path: str, words: Vocabulary) -> list[Reading]:
    readings = list(islice(_walk(document, Reading(path, None), words, 0), MOST_READINGS + 1))
    if len(readings) > MOST_READINGS:
        raise RecordError("long_line", f"a message has more than {MOST_READINGS:,} values; send them in parts")
    return readings


def _walk(node: Any, at: Reading, words: Vocabulary, depth: int) -> Iterator[Reading]:
    """`at` has the name, time and quality that the objects above give."""
    if depth > MOST_DEPTH:
        raise RecordError("bad_line", f"a message is nested more than {MOST_DEPTH} deep")
    if isinstance(node, Mapping):
        yield from _walk_object(node, at, words, depth)
    elif not isinstance(node, list | tuple):
        yield at._replace(value=node)
    elif name_key(at.name.rpartition("/")[2]) == "faults" and not any(isinstance(item, Mapping) for item in node):
        yield at._replace(value=list(node))
    else:
        for i, item in enumerate(node):
            name = at.name if _tells_itself_apart(item, words) else joined(at.name, i)
            yield from _walk(item, at._replace(name=name), words, depth + 1)


def _tells_itself_apart(item: Any, words: Vocabulary) -> bool:
    if not isinstance(item, Mapping):
        return False
    keys = {name_key(str(key)) for key in item}
    is_named = not keys.isdisjoint((*_NAME_KEYS, *words.fault_keys))
    return words.time_in(item)[0] is not None or (is_named and not keys.isdisjoint((*_VALUE_KEYS, "fields", "state")))


def _walk_object(node: Mapping[str, Any], at: Reading, words: Vocabulary, depth: int) -> Iterator[Reading]:
    time, time_keys = words.time_in(node)
    at = at if time is None else at._replace(time=time)
    rest = {str(key): value for key, value in node.items() if key not in time_keys}
    cells = {name_key(key): value for key, value in rest.items()}
    if isinstance(fields := cells.get("fields"), Mapping) and isinstance(cells.get("name"), str):
        tags = cells["tags"] if isinstance(cells.get("tags"), Mapping) else {}
        yield from readings_of_series(cells["name"], tags, fields, at.time, at.name, words)
    elif reading := _value_object(cells, at, words) or event_in_object(rest, at.name, at.time, words):
        yield reading
    else:
        if is_plainly_quality("quality", quality := cells.get("quality")):
            at = at._replace(is_good=at.is_good and is_good_quality("quality", quality))
        for key, value in rest.items():
            if not is_plainly_quality(name_key(key), value):
                name = at.name if name_key(key) in _MERE_WRAPPERS else joined(at.name, key)
                yield from _walk(value, at._replace(name=name), words, depth + 1)


def _value_object(cells: dict[str, Any], at: Reading, words: Vocabulary) -> Reading | None:
    key = next((key for key in _VALUE_KEYS if key in cells), None)
    if key is None or isinstance(cells[key], Mapping) or not words.channel_keys.isdisjoint(cells):
        return None
    # Beside other keys, "v" may be a voltage; and an alarm event may bring the value that set it off.
    if (key != "value" and not _BESIDE_A_VALUE.issuperset(cells)) or not cells.keys().isdisjoint(words.fault_keys):
        return None
    if any(each in cells and each != "status" for each in words.state_keys) and event_in_object(
        cells, at.name, at.time, words
    ):
        return None
    names = [name for each in _NAME_KEYS if isinstance(name := cells.get(each), str)] or [cells.get("id", "")]
    is_good = all(is_good_quality(each, cells[each]) for each in _QUALITY_KEYS if each in cells and _rates(each, cells))
    also = tuple(joined(at.name, name) for name in names[1:])
    return Reading(joined(at.name, names[0]), cells[key], at.time, at.is_good and is_good, also)


def _rates(key: str, cells: dict[str, Any]) -> bool:
    """A "status" may as well be the machine's."""
    return key != "status" or is_plainly_quality("quality", cells[key])
