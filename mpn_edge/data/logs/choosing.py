"""Takes the reading that explains a log best, or asks where another does as well and gives other faults."""

from collections import Counter
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs import headings
from mpn_edge.data.logs.candidates import Candidates
from mpn_edge.data.logs.events import LogEvents
from mpn_edge.data.logs.layout import LogLayout
from mpn_edge.data.logs.layout_scores import HOPELESS, LayoutScorer, ScoredLayout
from mpn_edge.data.logs.log_flags import flags_text, for_this_log
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.wording import counted, duration_text, listed, quoted

_CLOSE = 0.55
_MOST_SHOWN = 3
# Readings whose events are this much the same give the same faults.
_SAME_SHARE = 0.97
_BLOCKS, _BLOCK_ROWS = 3, 1200


class LogAmbiguityError(DataError):
    """A log that can be read in several ways.

    The user knows what the columns are, so at a terminal it becomes questions about them.
    """

    def __init__(self, message: str, problem: str = "", table: Any = None) -> None:
        super().__init__(message)
        self.problem = problem
        self.table: Table = table


def ranked(table: Table, request: DataRequest) -> tuple[Candidates, list[ScoredLayout]]:
    """The readings that the request allows, judged on a sample. The best comes first."""
    log = Candidates(sample_of(table), request)
    judged = sorted(map(LayoutScorer(log), log), key=lambda each: -each.score)
    if not judged or (judged[0].score <= HOPELESS / 2 and request.log_form):
        problem = f"{table.source} cannot be read as the flags say: no columns fit that form, or no states alternate."
        advice = "Leave the flags out, or name the states with --raised and --cleared"
        raise LogAmbiguityError(
            f"{problem} Its columns are {listed(map(quoted, table.names), 20)}. {advice}", problem, table
        )
    return log, judged


def choose_reading(table: Table, request: DataRequest, findings: Findings) -> LogLayout:
    log, judged = ranked(table, request)
    rivals = [judged[0]]
    close = [each for each in judged[1:] if each.score > judged[0].score - _CLOSE]
    for other in close + ([] if request.log_form else _named_after_all(log, judged)):
        if not any(_give_the_same(other, rival) for rival in rivals):
            rivals.append(other)
    if len(rivals) > 1:
        raise _question(table, log, rivals[:_MOST_SHOWN])
    _note_places(log, judged[0], findings)
    return judged[0].reading


def _named_after_all(log: Candidates, judged: list[ScoredLayout]) -> list[ScoredLayout]:
    """A log without names whose events overlap, or that numbers something again and again, may hold several faults."""
    best = judged[0]
    if best.reading.name or best.found is None:
        return []

    def is_rival(other: ScoredLayout) -> bool:
        if not other.found or not other.reading.name or replace(other.reading, name=()) != best.reading:
            return False
        assert best.found
        column = log.columns.at(other.reading.name[0])
        explains = 2 * other.found.overlaps + 1 < best.found.overlaps or log.says(other.reading.name, "id no nr number")
        return explains and 1 < column.kinds <= 0.75 * len(log.table) and not headings.is_no_name(column.heading)

    return list(filter(is_rival, judged))[:1]


def sample_of(table: Table) -> Table:
    """Whole stretches, since rows make sense only beside their neighbours."""
    rows = np.zeros(len(table), bool)
    for first in np.linspace(0, max(0, len(table) - _BLOCK_ROWS), _BLOCKS).astype(int):
        rows[first : first + _BLOCK_ROWS] = True
    return table.keeping(rows)


def _events_of(found: LogEvents) -> Counter[tuple[int, float, float, int]]:
    """Each one's row, its start within the quarter hour (which no zone changes), its minutes, and its fault's row."""
    first = np.full(found.key.max(initial=0) + 1, np.iinfo(int).max)
    np.minimum.at(first, found.key, found.rows)
    parts = found.rows, found.starts % 900 // 60, ((found.ends - found.starts) / 60).round(), first[found.key]
    return Counter(zip(*(part.tolist() for part in parts), strict=True))


def _give_the_same(one: ScoredLayout, other: ScoredLayout) -> bool:
    """The same events, sorted into the same faults, whatever those are called."""
    if one.found is None or other.found is None:
        return one.found is other.found
    ours, theirs = _events_of(one.found), _events_of(other.found)
    return (ours & theirs).total() >= _SAME_SHARE * max(ours.total(), theirs.total())


def _question(table: Table, log: Candidates, rivals: list[ScoredLayout]) -> LogAmbiguityError:
    problem = f"{table.source} can be read in {len(rivals)} ways that give different faults."
    lines, has_machines = [f"{problem} Add the flags of the right one:"], any(each.reading.machine for each in rivals)
    rows, shows_start = _telling_rows(rivals), len({each.reading.start for each in rivals}) > 1
    for number, each in enumerate(rivals, 1):
        lines.append(f"{number}. {each.reading.form_text}: {_faults_text(log, each)}")
        lines += [f"   {_event_text(log, each, row, shows_start)}" for row in rows if each.found]
        lines.append(f"   {flags_text(for_this_log(table, each.reading.options(table.names, has_machines)))}")
    return LogAmbiguityError("\n".join(lines), problem, table)


def _telling_rows(rivals: list[ScoredLayout]) -> list[int]:
    """For each two readings, a row of which they make different events."""
    events = [_events_of(each.found) for each in rivals if each.found]
    differing = [{event[0] for event in (one - other) + (other - one)} for one, other in combinations(events, 2)]
    rows: list[int] = []
    for own in differing:
        if own and own.isdisjoint(rows):
            rows += [min(own)]
    return sorted(rows)


def _event_text(log: Candidates, judged: ScoredLayout, row: int, shows_start: bool) -> str:
    reading, found, place = judged.reading, judged.found, log.table.place(row).rpartition(", ")[2]
    assert found
    if not len(own := np.flatnonzero(found.rows == row)):
        return f"{place} begins no fault"
    label = log.columns.label((*reading.machine, *reading.name), row) or "fault"
    count = int((found.key == found.key[own[0]]).sum())
    length = _length_text(float(found.ends[own[0]] - found.starts[own[0]]))
    if shows_start:
        length += f" from {quoted(log.stamps(reading.start).cells.text_at(row))}"
    return f"{place} is {quoted(label, 60)}{length}, one of {counted(count, 'event')} of that name"


def _length_text(seconds: float) -> str:
    return "" if not seconds else " with no end" if np.isinf(seconds) else f" for {duration_text(seconds)}"


def _faults_text(log: Candidates, judged: ScoredLayout) -> str:
    reading, found = judged.reading, judged.found
    if found is None:
        return listed((quoted(log.table.names[i]) for i in reading.name), 4)
    texts = []
    for key, count in Counter(found.key.tolist()).most_common():
        own = found.key == key
        label = log.columns.label((*reading.machine, *reading.name), int(found.rows[own][0])) or "fault"
        how_long = _length_text(float(np.median((found.ends - found.starts)[own])))
        texts.append(f"{quoted(label, 40)} {counted(count, 'time')}{how_long}")
    return listed(texts, 4)


def _note_places(log: Candidates, best: ScoredLayout, findings: Findings) -> None:
    reading, columns, source = best.reading, log.columns, log.table.source
    if best.found is None:
        return
    used = (*reading.machine, *reading.name)
    unused = [i for i in log.rest if i not in (*used, *reading.state) and columns.at(i).is_text]
    places = [
        i for i in unused if log.says((i,), headings.PLACE) and not columns.determine(used, (i,), best.found.rows)
    ]
    if places and "machine" not in log.given:
        flag = log.table.column_flag("machine", log.table.names[places[0]])
        findings.warn(
            "places",
            f"{source}: faults of one name count as one, whatever their {quoted(log.table.names[places[0]])}. "
            f"{flag} tells them apart",
        )
