"""Tells an item's form, and gives its readings. It needs no model, so `listen` can use it alone."""

import re
from typing import Any

from mpn_runtime.tags.events import event_in_text
from mpn_runtime.tags.items import item_of_text
from mpn_runtime.tags.json_forms import readings_of_json
from mpn_runtime.tags.reading import Reading
from mpn_runtime.tags.series import readings_of_line
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import clean_cell

# As `mosquitto_sub -v` prints it. A date has slashes too, but it begins with a digit.
_TOPIC_AND_PAYLOAD = re.compile(r"((?!\d)[^\s,;|=/]*+(?:/[^\s,;|=/]++)++) (.+)")
_ONE_VALUE = re.compile(r"[^,;|\t]*+|[-+]?\d++,\d++")


def readings_of(item: Any, topic: str, words: Vocabulary) -> list[Reading] | None:
    """None for text that has none of the forms of tags, such as a row of a table."""
    if not isinstance(item, str):
        return readings_of_json(item, topic, words)
    if (readings := readings_of_line(item, topic, words)) is not None:
        return readings
    if not topic and (both := with_topic_split_off(item)):
        return readings_of(both[1], both[0], words)
    if event := event_in_text(item, topic, words):
        return [event]
    return [Reading(topic, clean_cell(item))] if topic and _ONE_VALUE.fullmatch(item) else None


def with_topic_split_off(text: str) -> tuple[str, Any] | None:
    both = _TOPIC_AND_PAYLOAD.fullmatch(text)
    return (both[1], item_of_text(both[2])) if both else None
