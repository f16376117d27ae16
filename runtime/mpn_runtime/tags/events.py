"""Tells a raised or cleared event from other messages."""

import re
from collections.abc import Mapping
from typing import Any

from mpn_runtime.stream.fields import code_text
from mpn_runtime.tags.reading import Reading, joined
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import clean_cell, name_key
from mpn_runtime.text.stamps import split_stamp
from mpn_runtime.text.state_words import is_weak

_NAME_KEYS = ("name", "code", "tag", "message", "text", "description")
_MOST_CELLS = 30


def event_in_object(fields: Mapping[str, Any], path: str, time: Any, words: Vocabulary) -> Reading | None:
    """Such as {"alarm": "Fan failure", "state": "RAISED"}."""
    cells = {name_key(str(key)): value for key, value in fields.items() if isinstance(value, str | int | float)}
    if len(cells) > _MOST_CELLS or not words.channel_keys.isdisjoint(cells):
        return None
    states = [cells[key] for key in words.state_keys if key in cells]
    if not states and words.meaning(last_level := path.rpartition("/")[2]) and not _is_noun(last_level):
        states, path = [last_level], path.rpartition("/")[0]
    if not states:
        return None
    state = next((state for state in states if words.meaning(state) is not None), states[0])
    texts = [value for value in cells.values() if isinstance(value, str) and value != state and value != time]
    said = [code_text(cells[key]) for key in (*words.fault_keys, *_NAME_KEYS) if key in cells]
    for name in dict.fromkeys([*said, *(text for text in texts if not text.isdigit())]):
        # A fault may be known by its machine, which another field gives.
        names = (name, *(joined(other, name) for other in texts if other != name))
        if words.names_fault(joined(path, name), *names):
            return Reading(joined(path, name), state, time, also=names, is_event=True)
    unknown = next((cells[key] for key in words.fault_keys if key in cells), None)
    return None if unknown is None or isinstance(unknown, bool) else _event(path, code_text(unknown), state, time)


def event_in_text(text: str, topic: str, words: Vocabulary) -> Reading | None:
    """Such as '2024-05-01 10:15,Fan failure,ON', 'Fan failure cleared', or 'Fan failure' on the topic alarms/raised."""
    path, _, last_level = topic.rpartition("/")
    if len(text) > 300:
        return None
    if words.meaning(last_level) and not _is_noun(last_level) and words.names_fault(clean_cell(text)):
        return _event(path, clean_cell(text), last_level, None)
    cells = [clean_cell(cell) for cell in re.split(r"[,;\t]", text)]
    time = cells.pop(0) if len(cells) > 1 and split_stamp(cells[0]) else None
    if len(cells) == 1:
        cells = cells[0].rsplit(None, 1)
    if len(cells) == 2 and words.meaning(cells[1]) is not None and not cells[0].isdigit():
        return _event(topic, cells[0], cells[1], time) if words.names_fault(cells[0]) else None
    return None


def _is_noun(level: str) -> bool:
    """The last level of a topic such as site/alarm or plant/1 says nothing of a state."""
    return is_weak(level) or level.casefold() in ("alarm", "fault", "warning", "in", "out", "set", "trip", "active")


def _event(path: str, name: str, state: Any, time: Any) -> Reading:
    return Reading(joined(path, name), state, time, also=(name,), is_event=True)
