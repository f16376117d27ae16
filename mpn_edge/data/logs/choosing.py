"""Takes the reading that explains a log best, or asks where another does as well and gives other faults."""

import shlex
from collections import Counter

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs import headings
from mpn_edge.data.logs.candidates import Candidates
from mpn_edge.data.logs.events import Found
from mpn_edge.data.logs.judging import HOPELESS, Judge, Judged
from mpn_edge.data.logs.reading import Reading
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.wording import counted, duration_text, listed, quoted

_CLOSE = 0.55
_MOST_SHOWN = 3
# Readings whose events are this much the same give the same faults.
_SAME_SHARE = 0.97
_BLOCKS, _BLOCK_ROWS = 3, 4000


def choose_reading(table: Table, request: DataRequest, findings: Findings) -> Reading:
    log = Candidates(_sample(table), request)
    judged = sorted(map(Judge(log), log), key=lambda each: -each.score)
    if not judged or (judged[0].score <= HOPELESS / 2 and request.log_form):
        raise DataError(
            f"{table.source} cannot be read as the flags say: no columns fit that form, or no states alternate. Its "
            f"columns are {listed(map(quoted, table.names), 20)}. Leave the flags out, or name the states with "
            "--raised and --cleared"
        )
    rivals = [judged[0]]
    for other in (each for each in judged[1:] if each.score > judged[0].score - _CLOSE):
        if not any(_give_the_same(other, rival) for rival in rivals):
            rivals.append(other)
    if len(rivals) > 1:
        raise _question(table, log, rivals[:_MOST_SHOWN])
    _note_unused(log, judged[0], findings)
    return judged[0].reading


def _sample(table: Table) -> Table:
    """Whole stretches, since rows make sense only beside their neighbours."""
    rows = np.zeros(len(table), bool)
    for first in np.linspace(0, max(0, len(table) - _BLOCK_ROWS), _BLOCKS).astype(int):
        rows[first : first + _BLOCK_ROWS] = True
    return table.keeping(rows)


def _give_the_same(one: Judged, other: Judged) -> bool:
    """The same events, sorted into the same faults, whatever those are called."""
    if one.found is None or other.found is None:
        return one.found is other.found

    def events(found: Found) -> Counter[tuple[float, float, int]]:
        """Each with the first row of its fault."""
        first = np.full(found.key.max(initial=0) + 1, np.iinfo(int).max)
        np.minimum.at(first, found.key, found.rows)
        lengths = (found.ends - found.starts) / 60
        return Counter(zip(found.rows.tolist(), lengths.round().tolist(), first[found.key].tolist(), strict=True))

    ours, theirs = events(one.found), events(other.found)
    return (ours & theirs).total() >= _SAME_SHARE * max(ours.total(), theirs.total())


def _question(table: Table, log: Candidates, rivals: list[Judged]) -> DataError:
    lines = [
        f"{table.source} can be read in {len(rivals)} ways that give different faults. Add the flags of the right one:"
    ]
    has_machines = any(each.reading.machine for each in rivals)
    for number, each in enumerate(rivals, 1):
        lines.append(f"{number}. {each.reading.form_text}: {_faults_text(log, each)}")
        lines.append(f"   {each.reading.flags_text(table.names, has_machines and not each.reading.machine)}")
    return DataError("\n".join(lines))


def _faults_text(log: Candidates, judged: Judged) -> str:
    reading, found = judged.reading, judged.found
    if found is None:
        return listed((quoted(log.table.names[i]) for i in reading.name), 4)
    texts = []
    for key, count in Counter(found.key.tolist()).most_common():
        own = found.key == key
        label = log.columns.label((*reading.machine, *reading.name), int(found.rows[own][0])) or "fault"
        length = float(np.median((found.ends - found.starts)[own]))
        how_long = "" if not length else " with no end" if np.isinf(length) else f" for {duration_text(length)}"
        texts.append(f"{quoted(label, 40)} {counted(count, 'time')}{how_long}")
    return listed(texts, 4)


def _note_unused(log: Candidates, best: Judged, findings: Findings) -> None:
    reading, columns, source = best.reading, log.columns, log.table.source
    if best.found is None:
        return
    used = (*reading.machine, *reading.name)
    unused = [i for i in log.rest if i not in (*used, *reading.state) and columns.at(i).is_text]
    places = [
        i for i in unused if log.says((i,), headings.PLACE) and not columns.determine(used, (i,), best.found.rows)
    ]
    if places and "machine" not in log.given:
        flag = "--log-column " + shlex.quote(f"machine={log.table.names[places[0]]}")
        findings.warn(
            "places",
            f"{source}: faults of one name count as one, whatever their {quoted(log.table.names[places[0]])}. "
            f"{flag} tells them apart",
        )
    others = [i for i in unused if i not in places and columns.at(i).filled.mean() > 0.5]
    others = [i for i in others if not (headings.is_no_name(log.table.names[i]) or columns.at(i).is_flag)]
    if others and "name" not in log.given:
        named_by = listed(quoted(log.table.names[i]) for i in reading.name) or "nothing"
        rest = listed((quoted(log.table.names[i]) for i in others), 4)
        findings.warn(
            "name column",
            f"{source}: faults are named by {named_by}, not by {rest}. --log-column name=COLUMN picks another",
        )
