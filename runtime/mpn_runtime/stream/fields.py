"""Resolves a record's names and values against the model card."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.spellings import (
    NO_FAULT_WORDS,
    SWITCH_WORDS,
    WILD_MAGNITUDE,
    clean_cell,
    is_missing_text,
    name_key,
    parse_number,
    parse_switch,
    split_codes,
)
from mpn_runtime.text.wording import quoted

_MOST_REMEMBERED = 2048
# Under these, a message says which device it is from.
SENDER_KEYS = ("device", "deviceid", "devicename", "deveui", "node", "nodename", "src", "mac", "machine", "asset")


class FieldReader:
    """Reads named values as a model's channels and faults.

    What it cannot use lands in `errors` as (code, text); the rest of the record still counts.
    """

    def __init__(self, card: ModelCard, tags: Mapping[str, Tag] | None = None) -> None:
        self._card = card
        self._tags = {name_key(name): tag for name, tag in (tags or {}).items() if not tag.events}
        self._channel_of = {name_key(channel.name): i for i, channel in enumerate(card.channels)}
        self._twins = twins_among(card.channels)
        self._fault_of = {name_key(alias): i for i, fault in enumerate(card.faults) for alias in fault.aliases}
        self._fault_of |= {name_key(label): i for i, label in enumerate(card.labels)}
        self._catch_all = next((i for i, fault in enumerate(card.faults) if fault.catch_all), None)
        self._ignored = {name_key(name) for name in (*card.unread, *card.count_columns)}
        self._code_columns = {name_key(name) for name in card.code_columns}
        self._all_off = dict.fromkeys(range(len(card.faults)), 0.0)
        # Spellings that were seen before, for the usual case of a plain number or a known category.
        self._plain_numbers: dict[str, int] = {}
        self._known_texts: dict[tuple[str, str], tuple[int, float]] = {}
        self.errors: list[tuple[str, str]] = []

    def knows(self, name: str) -> bool:
        return self.is_input(name) or name_key(name) in self._ignored or name_key(name) in self._tags

    def channel_of(self, name: str) -> int | None:
        return self._channel_of.get(name_key(name))

    def fault_of(self, name: str) -> int | None:
        return self._fault_of.get(name_key(name))

    def is_input(self, name: str) -> bool:
        key = name_key(name)
        return key in self._channel_of or key in self._fault_of or key in self._code_columns

    def read_values(self, fields: Mapping[str, Any], record: Record, values: dict[int, float], decimal: str) -> None:
        plain = self._plain_numbers
        for name, value in fields.items():
            kind = type(value)
            if (kind is float or kind is int) and name in plain and -WILD_MAGNITUDE < value < WILD_MAGNITUDE:
                values[plain[name]] = value
            elif kind is str and (known := self._known_texts.get((name, value))):
                values[known[0]] = known[1]
            else:
                self._read_field(str(name), value, record, values, decimal)

    def _read_field(self, name: str, value: Any, record: Record, values: dict[int, float], decimal: str) -> None:
        key = name_key(name)
        position = self._twins.get(name, self._channel_of.get(key))
        if tag := self._tags.get(key):
            if tag.channel and (position := self.channel_of(tag.channel)) is not None:
                values[position] = self.reading(position, value, decimal, tag)
            elif (fault := self.fault_of(tag.fault or tag.channel)) is not None:
                self._set_state(record, fault, name, value, tag)
        elif position is not None:
            channel = self._card.channels[position]
            values[position] = reading = self.reading(position, value, decimal)
            if channel.kind != "category":
                if not (channel.missing_values or channel.missing_from) and len(self._plain_numbers) < _MOST_REMEMBERED:
                    self._plain_numbers[name] = position
            elif isinstance(value, str) and not math.isnan(reading) and len(self._known_texts) < _MOST_REMEMBERED:
                self._known_texts[name, value] = position, reading
        elif key in self._code_columns:
            self.read_faults("" if value is None else value, record)
        elif key in self._fault_of:
            self._set_state(record, self._fault_of[key], name, value)
        else:
            if key in SENDER_KEYS and isinstance(value, str | int):
                record.sender = f"{record.sender}/{value}".removeprefix("/")[:200]
            if key not in self._ignored:
                self.errors.append(("unknown_channel", f"the model has no channel {quoted(name)}"))

    def reading(self, position: int, value: Any, decimal: str, tag: Tag | None = None) -> float:
        channel = self._card.channels[position]
        if value is None:
            return math.nan
        text = clean_cell(value) if isinstance(value, str) else None
        number: Any = None
        if channel.kind == "category":
            keys = [name_key(category) for category in channel.categories]
            key = name_key(tag.categories.get(code_text(value), code_text(value)) if tag else code_text(value))
            number = keys.index(key) if key in keys else None
        elif text is not None:
            number = lone_number(text.removesuffix(channel.suffix).strip(), decimal)
        elif isinstance(value, Real):
            number = value
        if number is not None and -WILD_MAGNITUDE < number < WILD_MAGNITUDE:
            if tag and channel.kind != "category" and number not in channel.missing_values:
                number = number * tag.scale + tag.offset
            is_missing = number in channel.missing_values or 0 < channel.missing_from <= abs(number)
            return math.nan if is_missing else float(number)
        says_missing = is_missing_text(text) if text is not None else number is not None
        if not says_missing or number in (math.inf, -math.inf) or (text or "").casefold().lstrip("+-") == "inf":
            self.errors.append(("bad_value", f"{quoted(value)} is no valid reading of {quoted(channel.name)}"))
        return math.nan

    def read_faults(self, reported: Any, record: Record) -> None:
        """A list (or text) of the faults that are on, or an object with a state for each."""
        if type(reported) is list and not reported:
            record.states = self._all_off | record.states
            return
        if isinstance(reported, Mapping):
            for name, value in reported.items():
                if (fault := self.named_fault(str(name))) is not None:
                    self._set_state(record, fault, name, value)
            return
        if not isinstance(reported, list | tuple | set | str | int | float):
            raise RecordError("bad_line", "'faults' must be a list of the faults that are on")
        record.states = self._all_off | record.states
        if not isinstance(reported, list | tuple | set):
            text = clean_cell(code_text(reported))
            if text.casefold() not in NO_FAULT_WORDS and is_missing_text(text):
                record.states = dict.fromkeys(self._all_off, math.nan)
                return
            reported = [text] if name_key(text) in self._fault_of else split_codes(text)
        for name in reported:
            if (fault := self.named_fault(code_text(name))) is not None:
                record.states[fault] = 1.0

    def named_fault(self, name: str) -> int | None:
        key = name_key(name)
        if key in self._fault_of:
            return self._fault_of[key]
        if name.strip().casefold() in NO_FAULT_WORDS or key in self._ignored:
            return None
        fate = "" if self._catch_all is None else f"; it counts as {self._card.labels[self._catch_all]}, the catch-all"
        self.errors.append(("unknown_fault", f"the model has no fault {quoted(name)}{fate}"))
        return self._catch_all

    def _set_state(self, record: Record, fault: int, name: str, value: Any, tag: Tag | None = None) -> None:
        state = math.nan if value is None else parse_switch(clean_cell(str(value)))
        if tag and tag.on and value is not None:
            state = tag.state_of(code_text(value))
        if state is None:
            self.errors.append(("bad_value", f"{quoted(value)} is neither on nor off for {quoted(name)}"))
            state = math.nan
        if record.states.get(fault) != 1.0:
            record.states[fault] = 1 - state if tag and tag.invert else state


def twins_among(channels: Sequence[Channel]) -> dict[str, int]:
    """A history with Temp and temp has the channels Temp and "temp (2)". Gives the latter by its own spelling."""
    first_of = {name_key(channel.name): channel.name for channel in channels}
    numbered = ((re.fullmatch(r"(.+) \(\d+\)", channel.name), i) for i, channel in enumerate(channels))
    return {found[1]: i for found, i in numbered if found and first_of.get(name_key(found[1]), found[1]) != found[1]}


def code_text(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def lone_number(text: str, decimal: str) -> float | None:
    """A point is a decimal mark unless it cannot be. '1,234' is a number only where the line's form says which."""
    if text.casefold() in SWITCH_WORDS:
        return SWITCH_WORDS[text.casefold()]
    with_point = parse_number(text, ".")
    if with_point is not None and "," not in text:
        return with_point
    with_comma = parse_number(text, ",")
    if with_point is None or with_comma is None:
        return with_comma if with_point is None else with_point
    return with_comma if decimal == "," else None
