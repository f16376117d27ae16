"""Separates the data rows from titles, banners, name rows and unit rows, and names the columns."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import TIME_WORDS, has_word
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.blocks import without_repeated_headers
from mpn_edge.data.tables.cell_types import (
    ELAPSED_FORMATS,
    any_number,
    is_clock,
    is_data,
    is_numeric_time,
    is_unit,
    is_word,
    is_written_time,
    reach,
)
from mpn_edge.data.tables.ragged_rows import with_message_joined, with_split_texts_joined, without_misshapen_rows
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.stamps import ORDERS
from mpn_runtime.text.wording import quoted

_HEAD_ROWS = 400
_KIND_OF_COLUMN = re.compile(
    r"counter|analog(ue)?|digital|binary|status|float|double|real|int(eger)?|string|text", re.I
)
_DATE_PATTERN = re.compile(r"\b(d{1,2}|m{1,2}|y{2,4})[./-](d{1,2}|m{1,2})[./-](d{1,2}|y{2,4})\b", re.I)


def with_header(table: Table, request: DataRequest, findings: Findings, is_log: bool = False) -> Table:
    if table.has_header:
        return replace(table, names=_unique(table.names))
    rows = table.head(_HEAD_ROWS)
    start = _first_data_row(rows, request.time_format)
    if request.header_row is not None and not is_log:
        above = [i for i, line in enumerate(table.lines[:_HEAD_ROWS]) if line == request.header_row]
        if request.header_row and not above:
            raise DataError(f"--header-row: line {request.header_row} of {table.source} is empty or too far down")
        start = max(start, above[0] + 1) if above else start
    else:
        above = _header_rows(rows, start)
    headers, named = [rows[i] for i in above], max((int(table.widths[i]) for i in above), default=0)
    if (date := _spanning_heading(headers, rows[start:])) is not None:
        headers, named = [[*row[: date + 1], "", *row[date + 1 : -1]] for row in headers], named + 1
    names, units = _names_and_units(headers, len(table.columns), rows[start : start + 1])
    if date is not None:
        text = f"the heading {quoted(names[date])} is taken to stand over both the date and the time"
        findings.warn("spanning", f"{table.source}: {text}")
    names = _by_legend(names, [row for i, row in enumerate(rows[:start]) if i not in above])
    name_rows = [int(table.lines[i]) for i in above]
    found = table.format | {"header_lines": name_rows, "lines_above_data": start}
    if stated := _stated_date_order([*names, *units]):
        found["stated_date_order"] = stated
    if group := next((row for row in rows[:start] if row[0] == "#group"), None):  # InfluxDB marks its tags so
        found["series_columns"] = [name for name, mark in zip(names, group, strict=True) if mark == "true"]
    if titles := [" ".join(filter(None, row)) for i, row in enumerate(rows[:start]) if i not in above]:
        found["titles"] = [title[:200] for title in titles[:20]]
    body = replace(table.from_row(start), names=_unique(names), units=units, has_header=bool(above), format=found)
    body, blocks = without_repeated_headers(body, rows[:start], above, findings)
    if is_log and not above and table.format.get("delimiter") == " ":
        body = with_message_joined(body)
    body = with_split_texts_joined(body, named, findings) if is_log else body
    body = without_misshapen_rows(body, findings, named, is_log)
    return blocks.added_to(body) if blocks else body


def _first_data_row(rows: list[list[str]], time_format: str | None) -> int:
    """Where the unbroken run of times begins. A banner may hold a date too, but words follow it."""
    numeric = [] if time_format in ELAPSED_FORMATS else [is_numeric_time]  # some counts look like dates by chance
    for is_time in (lambda text: is_written_time(text, time_format), *numeric, is_data):
        marks = np.array([[bool(cell) and is_time(cell) for cell in row[:60]] for row in rows])
        if not marks.size or marks.sum(axis=0).max() < max(1, sum(any(map(is_data, row)) for row in rows) / 4):
            continue
        column = int(marks.sum(axis=0).argmax())
        timed = np.flatnonzero(marks[:, column])
        start = int(timed[0])
        usual = Counter(reach(rows[i]) for i in timed).most_common(1)[0][0]
        for i in range(start, min(len(rows) - 1, start + 60)):
            is_names = is_word(rows[i][column]) and sum(map(is_word, rows[i])) > max(1, reach(rows[i]) / 2)
            dates_above = int(marks[start:i, column].sum())
            is_banner = dates_above <= 3 or all(reach(row) < usual for row in rows[start:i])
            has_names = any(sum(map(is_word, row)) >= usual > 1 for row in rows[:start]) or rows[i] in rows[:start]
            if is_names and is_banner and not has_names and marks[i:, column].any():
                start = i + int(marks[i:, column].argmax())
        while start > 0 and _is_data_row(rows[start - 1], rows[start], column):
            start -= 1
        return start
    return min(1, len(rows))


def _is_data_row(row: list[str], below: list[str], time_column: int) -> bool:
    """A data row whose time is broken, as against names that happen to be numbers."""
    numbers = [i for i, cell in enumerate(below) if i != time_column and any_number(cell) is not None]
    has_numbers = sum(any_number(row[i]) is not None for i in numbers) > len(numbers) / 2
    return has_numbers and any(character.isdigit() for character in row[time_column])


def _header_rows(rows: list[list[str]], start: int) -> list[int]:
    """The rows just above the data that span it."""
    used = [i for i in range(len(rows[0])) if any(row[i] for row in rows[start:])] if rows else []
    above: list[int] = []
    for i in range(start - 1, -1, -1):
        filled = sum(bool(rows[i][column]) for column in used) if used else reach(rows[i])
        is_rule = not "".join(rows[i]).strip("-=_+ ")
        is_note = rows[i][0].endswith(":") or (above and any(map(is_written_time, rows[i])))
        spans = filled >= 2 or (filled == 1 and (len(used) <= 1 or not rows[i][used[0]]))
        if spans and not is_rule and not is_note:
            above.insert(0, i)
        elif above:
            break
    return above


def _spanning_heading(headers: list[list[str]], data: list[list[str]]) -> int | None:
    """The column of dates, if the names are one short because its heading is also that of the times beside it."""
    if not headers or not data or max(map(reach, headers)) != max(map(reach, data)) - 1:
        return None
    for column, (date, clock) in enumerate(pairwise(data[0])):
        if is_written_time(date) and ":" not in date and is_clock(clock):
            above = [row[column + 1] for row in headers]
            return (
                column if any(above) and not any(has_word(each, f"{TIME_WORDS} clock hh") for each in above) else None
            )
    return None


def _names_and_units(rows: list[list[str]], width: int, data: list[list[str]]) -> tuple[list[str], list[str]]:
    if not rows:
        return [f"column{i}" for i in range(1, width + 1)], [""] * width

    def is_unit_row(row: list[str]) -> bool:
        cells = [cell for cell in row[1:] if cell]
        over_numbers = [
            cell for each in data for cell, below in zip(row[1:], each[1:], strict=True) if any_number(below)
        ]
        return sum(map(is_unit, cells)) > len(cells) / 2 or (len(over_numbers) > 1 and all(map(is_unit, over_numbers)))

    def merit(i: int) -> tuple[bool, bool, int, int]:
        words = {cell for cell in rows[i] if cell and any_number(cell) is None}
        # Over the times, since a banner may speak of a "report time" anywhere.
        timed = [cell for row in data for cell, below in zip(rows[i], row, strict=True) if is_written_time(below)]
        names_time = any(has_word(cell, TIME_WORDS) for cell in timed or rows[i])
        has_kinds = all(_KIND_OF_COLUMN.fullmatch(cell) for cell in rows[i][1:] if cell) and not names_time
        # A banner may be wider than the table.
        is_full = reach(rows[i]) >= 0.6 * min([max(map(reach, rows)), *map(reach, data)])
        return is_full and not (i and (is_unit_row(rows[i]) or has_kinds)), names_time, len(words), i

    best = max(range(len(rows)), key=merit)
    unit_row = next((row for row in rows[best + 1 :] if is_unit_row(row)), None)
    names, widest = list(rows[best]), max(map(reach, (rows[best], *data)))
    # Other rows fill gaps, and tell twins apart; a merged cell's text stands only in its first column.
    for i in sorted(range(len(rows)), key=lambda i: (rows[i] is unit_row, abs(i - best))):
        twins = {name for name, count in Counter(names).items() if count > 1 and name}
        standing = ""
        for column, cell in enumerate(rows[i] if i != best else ()):
            standing = cell or (standing if i < best else "")
            if names[column] in twins and standing:
                names[column] = f"{standing} {names[column]}" if i < best else f"{names[column]} {standing}"
            elif not names[column] and rows[i] is not unit_row and (i > best or reach(rows[i]) <= widest):
                names[column] = cell
        if i > best and rows[i] is not unit_row:
            _name_by_parts(names, rows[best], rows[i])
    names[0] = names[0].removeprefix("#").strip() or names[0]
    units = [unit.strip("[]()") for unit in unit_row] if unit_row else [""] * width
    return [" ".join(name.split()) for name in names], units


def _name_by_parts(names: list[str], upper: list[str], lower: list[str]) -> None:
    """A heading that spans several columns gives way to the names below it, or goes before them where they recur."""
    for first, heading in enumerate(upper):
        end = next((i for i in range(first + 1, len(upper)) if upper[i] or not lower[i]), len(upper))
        if heading and lower[first] and end > first + 1:
            for column in range(first, end):
                names[column] = f"{heading} {lower[column]}" if lower.count(lower[column]) > 1 else lower[column]


def _by_legend(names: list[str], titles: list[list[str]]) -> list[str]:
    """A title row such as 'Point_1:, AHU9.SAT' says what a numbered column is."""
    legend = {row[0][:-1]: row[1] for row in titles if len(row) > 1 and re.search(r"\d:$", row[0]) and is_word(row[1])}
    return [legend.get(name, name) for name in names]


def _stated_date_order(headings: list[str]) -> str | None:
    """As in a heading 'dd/MM/yyyy HH:mm'."""
    found = next(filter(None, map(_DATE_PATTERN.search, headings)), None)
    order = "".join(part[0] for part in found.groups()).casefold() if found else None
    return order if order in ORDERS else None


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for number, name in enumerate(names, 1):
        name = name or f"column{number}"
        seen[name_key(name)] += 1
        unique.append(name if seen[name_key(name)] == 1 else f"{name} ({seen[name_key(name)]})")
    return unique
