"""Reads a line of the native forms: a JSON record, or a row of text."""

import json
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from mpn_runtime.errors import NoMatchError, RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.lines import MAX_LINE_BYTES
from mpn_runtime.stream.record import Fields, Record
from mpn_runtime.stream.row_reader import RowReader
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.text.spellings import name_key, parse_number
from mpn_runtime.text.stamps import clock_seconds
from mpn_runtime.text.wording import listed, quoted

ENVELOPE = frozenset({"time", "values", "faults", "plan"})


class RecordParser(RowReader):
    """Reads the native forms, which name a model's channels and faults, into records."""

    def __init__(self, card: ModelCard, zone: tzinfo | None = None, tags: Mapping[str, Tag] | None = None) -> None:
        super().__init__(card, tags)
        self.times = TimeReader(card, zone)
        self._count_keys = {name_key(name) for name in card.count_columns}

    def parse(self, line: bytes | str | Mapping[str, Any]) -> Record | None:
        """None for a line that carries no record: an empty one or a header. Raises RecordError."""
        if not isinstance(line, (bytes, str)):
            return self._from_mapping(line, "")
        text = text_of(line)
        if not text.startswith("{"):
            return self.from_row(text) if text.strip() else None
        return self._from_mapping(json_of(text), "")

    def _from_mapping(self, fields: Mapping[str, Any], decimal: str, order: str = "") -> Record:
        if self._count_keys:
            fields = self._with_count_as_time(fields, decimal)
        if not ENVELOPE.issuperset(fields):
            fields = self._enveloped(fields)
        record = Record()
        for part, target in (("values", record.values), ("plan", record.plan)):
            if (content := fields.get(part)) is not None:
                if type(content) is not dict and not isinstance(content, Mapping):
                    raise RecordError("bad_line", f"'{part}' must be an object of channel names and values")
                self.fields.read_values(content, record, target, decimal)
        if (faults := fields.get("faults")) is not None:
            self.fields.read_faults(faults, record)
        if self.fields.errors and not (record.values or record.states or record.plan):
            example = self.fields.errors[0][1]
            self.fields.errors.clear()
            expected = listed([channel.name for channel in self.card.channels] or ["only 'faults'"], 4)
            raise NoMatchError(
                f"the input matches no channel of the model ({example}; it reads {expected}). Is this the right "
                "model for this plant? 'mpn-edge inspect' shows an example line",
                self._time_if_any(fields.get("time"), order),
            )
        if (time := fields.get("time")) is not None and (self.uses_device_time or record.plan):
            record.time = self.times.read(time, order)
        elif record.plan:
            raise RecordError("bad_line", "a plan needs the time from which it holds")
        elif self._count_keys and record.values:
            name = quoted(self.card.count_columns[0])
            raise RecordError("bad_time", f"this model counts {self.card.grid.unit}s, so a record needs its {name}")
        if "plan" not in fields and (values := fields.get("values")):
            record.fields = Fields(time, values, faults, decimal, order)
        return record

    def _with_count_as_time(self, fields: Mapping[str, Any], decimal: str) -> Mapping[str, Any]:
        """A clock's time beside the count is of no use."""
        places = (fields, values) if isinstance(values := fields.get("values"), Mapping) else (fields,)
        counts = (value for each in places for name, value in each.items() if name_key(str(name)) in self._count_keys)
        rest = {name: value for name, value in fields.items() if name_key(str(name)) not in self.time_keys}
        count = next(counts, fields.get("time"))
        number = parse_number(count.strip(), decimal) if decimal and isinstance(count, str) else None
        return rest | {"time": count if number is None else number}

    def _time_if_any(self, value: object, order: str) -> float | None:
        try:
            return self.times.read(value, order) if self.uses_device_time else None
        except RecordError:
            return None

    def _enveloped(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Move channels at the top level into `values`, and find the time under its other names."""
        envelope: dict[str, Any] = {}
        loose, times = {}, []
        for name, value in fields.items():
            key = name_key(str(name))
            if key in self.time_keys:
                times.append(value)
            elif key in ENVELOPE:
                envelope[key] = value
            else:
                loose[name] = value
        if times:
            clocks = [time for time in times if isinstance(time, str) and clock_seconds(time.strip()) is not None]
            dates = [time for time in times if time not in clocks] or clocks
            envelope["time"] = f"{dates[0]} {clocks[0]}" if clocks and len(times) > 1 else dates[0]
        values = envelope.get("values") or {}
        return envelope | {"values": loose | dict(values) if isinstance(values, Mapping) else values}


def text_of(line: bytes | str, limit: int = MAX_LINE_BYTES) -> str:
    if len(line) > limit:
        raise RecordError("long_line", f"a line is longer than {limit // 1024} kB; check the line ends")
    if isinstance(line, bytes):
        try:
            line = line.decode()
        except UnicodeDecodeError as error:
            line = error.object.decode("cp1252", "replace")
    return line.strip(" \r\n\0\ufeff")


def json_of(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise RecordError("bad_line", f"broken JSON: {quoted(text)}") from None
