"""The readings in a JSON document: nested objects, objects of a value with its time and quality, and lists of those."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.stream.fields import SENDER_KEYS, code_text
from mpn_runtime.tags.events import event_in_object
from mpn_runtime.tags.quality import QUALITY_KEYS, failed, quality_keys, rated
from mpn_runtime.tags.reading import MOST_READINGS, Reading, joined
from mpn_runtime.tags.series import readings_of_series
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import NO_FAULT_WORDS, name_key

MOST_DEPTH = 16
_VALUE_KEYS = ("value", "v", "val", "presentvalue")
_NAME_KEYS = ("name", "tag", "tagname", "id", "nodeid", "path", "n", "displayname")
_UNIT_KEYS = ("unit", "units", "u")
_BESIDE_A_VALUE = {*_VALUE_KEYS, *_NAME_KEYS, *QUALITY_KEYS, *_UNIT_KEYS, "error", "type", "datatype"}
_BESIDE_A_VALUE |= {"uatype", "arraytype", "servertimestamp", "sourcepicoseconds", "serverpicoseconds"}
_MERE_WRAPPERS = ("values", "metrics")


def readings_of_json(document: Any, path: str, words: Vocabulary) -> list[Reading]:
    readings = list(islice(_walk(document, Reading(path, None), words, 0), MOST_READINGS + 1))
    if len(readings) > MOST_READINGS:
        raise RecordError("long_line", f"a message has more than {MOST_READINGS:,} values; send them in parts")
    return readings


def rates_its_values(fields: Mapping[str, Any], words: Vocabulary) -> bool:
    """Whether it has a quality for all of them, or lists those that failed."""
    cells = {name_key(str(key)): value for key, value in fields.items()}
    return _lists_errors(cells) or bool(quality_keys(cells, words.channel_keys, False))


def bears_on_others(key: str, words: Vocabulary) -> bool:
    """Whether the value under this `name_key` may change how the rest of its object is read, as a quality does."""
    is_special = key in _BESIDE_A_VALUE or key in ("body", "errors", *SENDER_KEYS, *words.fault_keys, *words.state_keys)
    return is_special and key not in words.channel_keys


def _lists_errors(cells: dict[str, Any]) -> bool:
    return isinstance(cells.get("errors"), Mapping | list) and isinstance(cells.get("values"), Mapping | list)


def _walk(node: Any, at: Reading, words: Vocabulary, depth: int) -> Iterator[Reading]:
    """`at` has the name, time, quality and sender that the objects above give."""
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
    has_content = not keys.isdisjoint((*_VALUE_KEYS, "fields", "state", "error", "statuscode"))
    return words.time_in(item)[0] is not None or (is_named and has_content)


def _walk_object(node: Mapping[str, Any], at: Reading, words: Vocabulary, depth: int) -> Iterator[Reading]:
    time, time_keys = words.time_in(node)
    at = at if time is None else at._replace(time=time)
    rest = {str(key): value for key, value in node.items() if key not in time_keys}
    cells = {name_key(key): value for key, value in rest.items()}
    if senders := [cells[key] for key in SENDER_KEYS if key in cells and key not in words.channel_keys]:
        at = at._replace(
            sender=joined(at.sender, *(str(each) for each in senders if isinstance(each, str | int)))[:200]
        )
    if isinstance(fields := cells.get("fields"), Mapping) and isinstance(cells.get("name"), str):
        tags = cells["tags"] if isinstance(cells.get("tags"), Mapping) else {}
        yield from readings_of_series(cells["name"], tags, fields, at.time, at.name, words)
    elif reading := _value_object(cells, at, words) or event_in_object(rest, at.name, at.time, words):
        yield reading
    else:
        yield from _walk_members(rest, cells, at, words, depth)


def _walk_members(
    members: dict[str, Any], cells: dict[str, Any], at: Reading, words: Vocabulary, depth: int
) -> Iterator[Reading]:
    holder = next((key for key in _VALUE_KEYS if isinstance(cells.get(key), Mapping)), None)
    skipped = quality_keys(cells, words.channel_keys, holder is not None)
    for key in skipped:
        at = rated(at, key, cells[key])
    wraps_one = holder is not None and _is_one_value(cells[holder], words)
    for key, value in members.items():
        if (plain := name_key(key)) == holder and wraps_one:
            # It is also known by its place in the message.
            placed = at._replace(also=(joined(at.name, key),), ids=(joined(at.name, key, "Body"),))
            yield from _walk(value, _named(placed, cells), words, depth + 1)
        elif plain == "errors" and _lists_errors(cells):
            yield from _errors(value, at)
        elif not (plain in skipped or (wraps_one and plain in _BESIDE_A_VALUE)):
            own = at._replace(sender=_named(at, cells).name) if plain == holder and _names_in(cells) else at
            name = at.name if plain in _MERE_WRAPPERS else joined(at.name, key)
            yield from _walk(value, own._replace(name=name, also=(), ids=()), words, depth + 1)


def _is_one_value(node: Mapping[str, Any], words: Vocabulary) -> bool:
    """An OPC UA Variant, or a DataValue, which has only its status when it is bad."""
    keys = {name_key(str(key)) for key in node} - words.time_keys
    return not keys.isdisjoint(("value", "body", "statuscode", "status")) and keys <= {*_BESIDE_A_VALUE, "body"}


def _errors(listed: Any, at: Reading) -> Iterator[Reading]:
    if isinstance(listed, Mapping):
        yield from (failed(at._replace(name=joined(at.name, name)), error) for name, error in listed.items())
        return
    if isinstance(listed, list):
        for item in listed:
            cells = {name_key(str(k)): v for k, v in item.items()} if isinstance(item, Mapping) else {"name": item}
            if _names_in(cells):
                yield failed(_named(at, cells), cells.get("error", cells.get("code", "")))


def _value_object(cells: dict[str, Any], at: Reading, words: Vocabulary) -> Reading | None:
    key = next((key for key in _VALUE_KEYS if key in cells), "body" if cells.keys() == {"type", "body"} else None)
    if isinstance(cells.get(key or ""), Mapping) or not words.channel_keys.isdisjoint(cells):
        return None
    # Beside other keys, "v" may be a voltage; and an alarm event may bring the value that set it off.
    is_plain = key in ("value", "body") or _BESIDE_A_VALUE.issuperset(cells)
    if not is_plain or not cells.keys().isdisjoint(words.fault_keys):
        return None
    if any(each in cells and each != "status" for each in words.state_keys) and event_in_object(
        cells, at.name, at.time, words
    ):
        return None
    unit = next((cells[each][:20] for each in _UNIT_KEYS if isinstance(cells.get(each), str)), at.unit)
    reading = _named(at, cells)._replace(value=cells.get(key or ""), unit=unit)
    for each in quality_keys(cells, (), key is not None):
        reading = rated(reading, each, cells[each])
    error = cells.get("error")
    has_error = error and code_text(error).casefold() not in NO_FAULT_WORDS
    # A number beside a value may be a controller's error, and one with no tag to it the machine's.
    is_of_tag = (
        type(error) in (str, bool) or reading.value is None if key else _names_in(cells) and words.is_of_use(reading)
    )
    if has_error and is_of_tag:
        reading = failed(reading, error)
    return reading if key or (reading.is_good is False and at.is_good) else None


def _names_in(cells: dict[str, Any]) -> list[str]:
    if isinstance(node_id := cells.get("nodeid"), Mapping):
        cells = cells | {"nodeid": next((str(v) for k, v in node_id.items() if name_key(str(k)) == "id"), None)}
    names = [name for each in _NAME_KEYS if isinstance(name := cells.get(each), str)]
    return names or ([str(cells["id"])] if "id" in cells else [])


def _named(at: Reading, cells: dict[str, Any]) -> Reading:
    first, *others = [joined(at.name, name) for name in _names_in(cells)] or [at.name]
    return at._replace(name=first, also=(*at.also, *others))
