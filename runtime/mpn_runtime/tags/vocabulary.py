"""The keys and words by which messages are understood. A model adds those of its history."""

from collections.abc import Mapping
from typing import Any

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.fields import code_text
from mpn_runtime.stream.row_reader import TIME_KEYS
from mpn_runtime.tags.matching import Matcher
from mpn_runtime.tags.reading import Reading
from mpn_runtime.text.spellings import clean_cell, name_key
from mpn_runtime.text.stamps import clock_seconds, seconds_from_number, split_stamp
from mpn_runtime.text.state_words import CLEARED, RAISED, known_meaning

_FAULT_KEYS = "fault faultcode faultname alarm alarmname alarmcode alarmid"
_STATE_KEYS = "state alarmstate transition event eventtype action active status condition"


def _logs_of(reading: dict[str, Any]) -> list[dict[str, list[str]]]:
    """What was said of the model's logs: of all of them, and of each that a flag named."""
    logs = {"": {"form": [reading.get("log_form", "")]} | {key: reading.get(key, []) for key in ("raised", "cleared")}}
    for entry in reading.get("log_columns", ()):
        subject, _, values = entry.partition("=")
        log, _, role = subject.rpartition(":")
        logs.setdefault(log, {})[role] = values.split(",")
    return list(logs.values())


class Vocabulary:
    """The keys and words that messages are read by."""

    def __init__(self, card: ModelCard | None = None, matcher: Matcher | None = None) -> None:
        self._matcher = matcher
        self._counts_time = bool(card and card.time_format in ("seconds", "milliseconds"))
        logs = _logs_of(card.reading if card else {})
        own = {
            role: [name_key(name) for log in logs for name in log.get(role, ())] for role in ("name", "state", "start")
        }
        self.channel_keys = {name_key(channel.name) for channel in card.channels} if card else set()
        self.fault_keys = [*own["name"], *_FAULT_KEYS.split()]
        self.state_keys = [*own["state"], *_STATE_KEYS.split()]
        self.time_keys = {*TIME_KEYS, "unixtime", "sourcetimestamp", *own["start"]}
        self.time_keys |= {name_key(name) for name in card.time_columns} if card else set()
        self._count_keys = {name_key(name) for name in card.count_columns} if card else set()
        self.time_keys |= self._count_keys
        self.time_keys -= self.channel_keys
        self._meanings = {name_key(word): RAISED for log in logs for word in log.get("raised", ())}
        for log in (log for log in logs if log.get("form") != ["status"]):  # there, they are no fault
            self._meanings |= {name_key(word): CLEARED for word in log.get("cleared", ())}

    def meaning(self, word: Any) -> int | None:
        text = clean_cell(code_text(word))[:100]
        return self._meanings.get(name_key(text or "(blank)")) or (known_meaning(text) if text else None)

    def names_fault(self, *names: str) -> bool:
        """Or one that the model leaves out."""
        return bool(
            self._matcher and self._matcher.match(Reading(names[0], None, also=names[1:], is_event=True)).targets
        )

    def is_of_use(self, reading: Reading) -> bool:
        return reading.is_event or not self._matcher or self._matcher.wants(reading)

    def time_in(self, fields: Mapping[str, Any]) -> tuple[Any, list[str]]:
        """An object's time, and the keys that hold it."""
        keys = [key for key, value in fields.items() if self._is_time(name_key(str(key)), value)]
        times = [fields[key] for key in sorted(keys, key=lambda key: name_key(str(key)) not in self._count_keys)]
        clocks = [time for time in times if isinstance(time, str) and clock_seconds(time.strip()) is not None]
        dates = [time for time in times if time not in clocks]
        if (
            clocks
            and dates
            and isinstance(dates[0], str)
            and (stamp := split_stamp(dates[0]))
            and stamp.seconds is None
        ):
            return f"{dates[0]} {clocks[0]}", keys
        return dates[0] if dates else None, keys

    def _is_time(self, key: str, value: Any) -> bool:
        if key not in self.time_keys or value is None or isinstance(value, Mapping | list):
            return False
        is_small = isinstance(value, int | float) and not (abs(value) < 1e20 and seconds_from_number(value))
        return key != "t" or self._counts_time or not is_small  # "t" is as often a temperature
