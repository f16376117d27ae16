"""What a reading says of the channel or fault that it matches. `run` and `listen` both ask here."""

import math
from typing import Any

from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.stream.fields import FieldReader, code_text
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.matching import MatchTarget
from mpn_runtime.tags.reading import Reading
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import clean_cell, name_key, parse_switch
from mpn_runtime.text.state_words import IGNORED, RAISED
from mpn_runtime.text.wording import quoted


def is_usable(reading: Reading, target: MatchTarget) -> bool:
    return bool(reading.is_good or (target.tag and target.tag.is_good(reading.quality)))


def quality_text(reading: Reading) -> str:
    """For a reading that is not usable. To some makers, 0 is good."""
    quality, is_unknown = quoted(reading.quality, 100), reading.is_good is None
    way_out = f". If it means good, add good = [{quality}] to the tag's entry in the map"
    text = f"has the {'unknown ' * is_unknown}quality {quality}, so its value is missing"
    return text + way_out * (is_unknown or reading.quality == "0")


def spelling_for(reading: Reading, channel: Channel, tag: Tag | None) -> Any:
    """A state may come with its text and its number. The history had one of them."""
    value = reading.value if reading.code is None else reading.code
    if (reading.code is None and not reading.text) or (tag and code_text(value) in tag.categories):
        return value
    known = {name_key(category) for category in channel.categories}
    return next((each for each in reading.spellings if name_key(each) in known), value)


class ValueReader:
    """Reads a reading as a channel's number or a fault's state.

    What it cannot use lands in the errors of `fields`.
    """

    def __init__(self, card: ModelCard, fields: FieldReader, words: Vocabulary) -> None:
        self._card, self._fields, self.words = card, fields, words

    def number(self, reading: Reading, target: MatchTarget) -> float:
        value = spelling_for(reading, self._card.channels[target.position], target.tag)
        return self._fields.reading(target.position, value, "", target.tag)

    def state(self, reading: Reading, target: MatchTarget) -> float | None:
        """None for an acknowledgement, which changes nothing."""
        tag, value = target.tag, reading.value
        if value is None:
            return math.nan
        if tag and tag.on:
            return tag.state_of(*reading.spellings)
        is_inverted = bool(tag and tag.invert)
        word = value if reading.is_event or isinstance(value, str) else None if is_inverted else reading.text or None
        meaning = None if word is None else self.words.meaning(word)
        if meaning == IGNORED:
            return None
        state = self._as_flag(value, reading) if meaning is None else float(meaning == RAISED)
        return 1 - state if is_inverted else state

    def _as_flag(self, value: Any, reading: Reading) -> float:
        """States that are counted from 1 have none that plainly means off."""
        is_no_flag = reading.is_event or isinstance(value, list) or value == reading.code
        if not is_no_flag and (state := parse_switch(clean_cell(str(value)))) is not None:
            return state
        way_out = (
            ". Name the states in which the fault is on in the map, such as on = [2]" if not reading.is_event else ""
        )
        message = f"{quoted(value)} is neither on nor off for {quoted(reading.name, 200)}{way_out}"
        self._fields.errors.append(("bad_value", message))
        return math.nan
