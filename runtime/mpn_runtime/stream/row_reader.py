"""Reads rows of text: after a header, in the model's channel order, or as the PHM data has them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.row_forms import RowForm, RowForms
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.spellings import clean_cell, is_missing_text, name_key, parse_switch
from mpn_runtime.text.stamps import split_stamp
from mpn_runtime.text.wording import quoted

PHM_COLUMNS = {"a": ("S1", "S2", "S3", "S4", "R1", "R2", "R3", "R4"), "b": ("E1", "E2")}
PHM_BY_WIDTH = {len(columns) + 2: columns for columns in PHM_COLUMNS.values()}
TIME_KEYS = frozenset({"time", "timestamp", "datetime", "date", "ts", "t", "date/time"})
DELIMITERS = "\t;,|"


class RowReader(ABC):
    """Follows the headers in a stream, and gives each row's cells their names. A subclass makes a record of those."""

    def __init__(self, card: ModelCard, tags: Mapping[str, Tag] | None = None) -> None:
        self.card = card
        self.fields = FieldReader(card, tags)
        self.rows = RowForms()
        self.time_keys = TIME_KEYS | {name_key(name) for name in card.time_columns}
        self.time_keys -= {name_key(channel.name) for channel in card.channels}
        self.uses_device_time = True

    @abstractmethod
    def _from_mapping(self, fields: Mapping[str, Any], decimal: str, order: str = "") -> Record: ...

    def from_row(self, text: str) -> Record | None:
        delimiters = [mark for mark in DELIMITERS if mark in text] or [","]
        usual = self.rows.forms[0]
        if usual.names and (record := self._in_form(usual, text, usual.delimiter)):
            return record
        for delimiter in delimiters:
            cells = cells_of(text, delimiter)
            if self._is_header(cells):
                while not cells[-1]:
                    cells.pop()
                self.rows.offer(delimiter, cells, self._has_time(cells) or 2 * self._known(cells) > len(cells))
                return None
            if columns := self._phm_columns(cells):
                return self._from_cells(["time", *(f"{cells[0]}.{c}" for c in columns)], cells[1:], delimiter, "mdy")
        for form in self.rows.forms:
            for delimiter in [form.delimiter] if form.names else delimiters:
                if record := self._in_form(form, text, delimiter):
                    return record
        if sum(not (c.isascii() and c.isprintable()) for c in text[:200].replace("\t", " ")) > len(text[:200]) / 4:
            raise RecordError("noise", "the input is not text. If this goes on, check --baud, --parity and --data-bits")
        names = self.rows.forms[0].names
        expected = len(names) if names else len(self.card.channels) + 1
        raise RecordError(
            "bad_line",
            f"{quoted(text)} is no JSON object, no header with a channel of the model, and no row of {expected} "
            "fields. 'mpn-edge inspect' shows an example line",
        )

    def _in_form(self, form: RowForm, text: str, delimiter: str) -> Record | None:
        """None if the row does not have this form."""
        cells = cells_of(text, delimiter, len(form.names or ()))
        names = form.names or self._names_in_model_order(cells)
        if not names or len(cells) != len(names) or self._is_header(cells) or self._phm_columns(cells):
            return None
        if form.names and len(self.rows.forms) > 1 and self.fields.is_input(names[0]) and split_stamp(cells[0]):
            return None
        record = self._from_cells(names, cells, delimiter)
        if any(value == value for value in (*record.values.values(), *record.states.values())):
            for header in self.rows.confirm(form):
                line = quoted(header.delimiter.join(header.names or ()))
                self.fields.errors.append(("bad_line", f"{line} looks like a header, but not of the rows after it"))
        return record

    def _from_cells(self, names: list[str], cells: list[str], delimiter: str, order: str = "") -> Record:
        pairs = zip(names, cells, strict=True)
        fields = {name: cell for name, cell in pairs if name and (cell or self._keeps_blank(name))}
        if not any(name_key(name) in self.time_keys for name in fields):
            if split_stamp(cells[0]):
                fields = {"time": cells[0]} | {name: cell for name, cell in fields.items() if name != names[0]}
            elif any(name_key(name) in self.time_keys for name in names) and self.uses_device_time:
                raise RecordError("bad_time", "a row has an empty time")
        return self._from_mapping(fields, "," if delimiter == ";" else "", order)

    def _keeps_blank(self, name: str) -> bool:
        """A blank cell reports nothing, except where blank is how "no fault" is written."""
        return name_key(name) in ("faults", *map(name_key, self.card.code_columns))

    def _is_header(self, cells: list[str]) -> bool:
        named = [cell for cell in cells if cell]
        if not named or any(parse_switch(cell) is not None and not cell.isalpha() for cell in named[:3]):
            return False
        known = self._known(named)
        return known > 0 and (self._has_time(named) or 2 * known >= len(named)) and not any(map(split_stamp, named[:3]))

    def _has_time(self, names: list[str]) -> bool:
        return any(name_key(name) in self.time_keys for name in names)

    def _known(self, names: list[str]) -> int:
        return sum(self.fields.knows(name) or name_key(name) == "faults" for name in names)

    def _phm_columns(self, cells: list[str]) -> tuple[str, ...] | None:
        columns = PHM_BY_WIDTH.get(len(cells))
        if columns and (any(self.fields.knows(f"{cells[0]}.{column}") for column in columns) or _is_phm_name(cells[0])):
            return columns if split_stamp(cells[1]) else None
        return None

    def _names_in_model_order(self, cells: list[str]) -> list[str] | None:
        """[time,] channels [, faults]"""
        names = [channel.name for channel in self.card.channels]
        extra = len(cells) - len(names)
        if extra == 0 and split_stamp(cells[0]) is None:
            # Boot chatter has a comma now and then; a row has numbers.
            is_reading = (parse_switch(cell) is not None and not is_missing_text(cell) for cell in cells)
            return names if any(is_reading) else None
        return {1: ["time", *names], 2: ["time", *names, "faults"]}.get(extra)


def _is_phm_name(text: str) -> bool:
    return text.startswith(("HVAC", "METER", "DEMAND"))


def cells_of(text: str, delimiter: str, width: int = 0) -> list[str]:
    import csv  # a gateway that reads JSON never needs it

    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    cells = [clean_cell(cell) for cell in cells]
    return cells[:width] if width and not any(cells[width:]) else cells
