"""Scores a reading by how well it explains its log. Points add up; about one point is a real difference."""

from dataclasses import dataclass, replace

import numpy as np

from mpn_edge.data.logs import headings
from mpn_edge.data.logs.candidates import Candidates
from mpn_edge.data.logs.events import LogEvents, events_of
from mpn_edge.data.logs.fault_states import is_sampled
from mpn_edge.data.logs.healthy import says_healthy
from mpn_edge.data.logs.layout import LogLayout
from mpn_edge.data.logs.pairing import in_sequence
from mpn_edge.data.names import is_machine_heading
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.state_words import CLEARED, RAISED, known_meaning

HOPELESS = -100.0
# What any log can be read as. Every other form must show evidence to do better.
_INSTANTS = 1.0


@dataclass(frozen=True)
class ScoredLayout:
    """One reading of a log, with its score."""

    score: float
    reading: LogLayout
    found: LogEvents | None  # None for flags


class LayoutScorer:
    """Scores the readings of one log."""

    def __init__(self, candidates: Candidates) -> None:
        self._log = candidates
        self._columns = candidates.columns

    def __call__(self, reading: LogLayout) -> ScoredLayout:
        if reading.form == "flags":
            return ScoredLayout(self._flags(reading), reading, None)
        found = self._events(reading)
        if not len(found.rows) and not self._is_said(reading):
            return ScoredLayout(HOPELESS, reading, found)
        form = _INSTANTS if reading.form == "instants" else getattr(self, f"_{reading.form}")(reading, found)
        return ScoredLayout(form + self._names(reading, found) + self._machines(reading, found), reading, found)

    def _events(self, reading: LogLayout) -> LogEvents:
        log = self._log
        return events_of(
            self._columns, reading, log.seconds(reading.start), log.ends(reading.start, reading.end, reading.duration)
        )

    def _is_said(self, reading: LogLayout) -> bool:
        """A plain heading is believed like a flag: if its column makes no sense, that is an error to report."""
        heading = self._log.table.names[reading.end[-1]] if reading.end else ""
        return "end" in self._log.given or heading.casefold().replace(" ", "").replace("_", "") in ("end", "endtime")

    def _intervals(self, reading: LogLayout, found: LogEvents) -> float:
        """Ends follow their starts, few are missing, and they are not the same moment written again."""
        says, end = self._log.says, reading.end[-1:]
        lengths, events = found.ends - found.starts, max(1, len(found.rows))
        wrong = len(found.lost["bad end"]) / (events + len(found.lost["bad end"]))
        is_real = np.isfinite(lengths) & (lengths > 0)
        score = _INSTANTS + 3.0 - 12 * wrong - 4 * (1 - is_real.sum() / events) ** 2
        score -= 2 * (np.median(lengths[is_real]) > 100 * DAY if is_real.any() else 0)
        score += 0.5 * says(reading.start, headings.START) + 0.8 * says(reading.start, headings.SURE_START)
        if reading.duration:
            return float(score + 1.2)
        if self._is_said(reading):
            return float(max(score + 2.5, _INSTANTS + 3))
        if not is_real.any():
            return HOPELESS
        # Where each row is written again once this time is known, it is an end, whatever it is called.
        is_written_twice = np.isfinite(self._log.seconds(reading.start)).sum() > 1.6 * events
        if is_written_twice and not says(end, "user operator"):
            return float(score + 1.5 - says(end, headings.ACKNOWLEDGED))
        if says(end, headings.ACKNOWLEDGED):
            return float(score - 5)
        is_offset = is_real.all() and np.ptp(lengths) < 2 and round(lengths[0]) % 900 == 0
        if self._log.table.has_header and not says(end, headings.END) and (is_offset or says(end, "utc gmt local")):
            return HOPELESS
        score += 1.5 * says(end, headings.END) + 0.8 * says(end, headings.SURE_END)
        is_other_time = not says(end, headings.END) and self._has_plain_end(reading)
        is_clerical = says(end, headings.CLERICAL) and not says(end, headings.SURE_END)
        return float(score - 4.5 * (is_clerical or is_other_time) - 3.0 * says(end, headings.FORECAST))

    def _has_plain_end(self, reading: LogLayout) -> bool:
        """Whether another column is headed as the end, however few of the faults have ended."""
        log, aside = self._log, f"{headings.ACKNOWLEDGED} {headings.FORECAST} {headings.SURE_START}"
        others = (each for each in log.times if each not in (reading.start, reading.end))
        return any(log.says(each, headings.SURE_END) and not log.says(each, aside) for each in others)

    def _transitions(self, reading: LogLayout, found: LogEvents) -> float:
        """Raises and clears alternate for each name, faults are off more than on, and they do end."""
        log, events = self._log, len(found.rows)
        is_closed = np.isfinite(found.ends) & (found.ends > found.starts)
        closed = int(np.isfinite(found.ends).sum()) - found.endless
        unexplained = len(found.lost["repeat"]) + len(found.lost["early clear"]) / 2 + (events - closed) / 2
        fit = 2 * closed / max(1, 2 * closed + unexplained)
        # By chance, about half the rows would alternate; and in a short log, all may.
        score = _INSTANTS + 5 * np.clip((fit - 0.65) / 0.35, -1, 1) * min(1, closed / 6) - 5 * (not is_closed.any())
        # Up to a third of the rows may be acknowledgements in words that are not known.
        other_states = len(found.lost["other state"]) / len(log.table)
        score -= 3 * other_states + 12 * max(0.0, other_states - 0.36)

        state = self._columns.at(reading.state[0])
        usual = {
            (meaning, state.meaning(word), not state.is_sure_of(word))
            for meaning, words in ((RAISED, reading.raised), (CLEARED, reading.cleared))
            for word in words
        }
        has_sure_words = {(RAISED, RAISED, False), (CLEARED, CLEARED, False)} <= usual
        if log.has_given_words and reading.raised and reading.cleared:
            score += 2
        if has_sure_words and fit > 0.3:
            score = max(score, _INSTANTS + 1) + 2
        elif not log.says(reading.state, headings.STATE):
            score -= 1.5
        score += 0.5 * log.says(reading.state, headings.STATE) - 3 * log.says(reading.state, headings.FORMER)
        score -= 3 * log.says(
            reading.state, f"{headings.ACKNOWLEDGED} {headings.PLACE} id priority severity shift operator user"
        )
        if has_sure_words:
            return float(score)

        # Two faults that take turns alternate too, so without a column of names the state must not look like one.
        if not reading.name or log.name_merit(reading.name[0]) < 0 or log.looks_like_machines(reading.name[0]):
            score -= 1.0 + 2 * max(0.0, log.name_merit(reading.state[0]) - 0.6)
        # Many unknown words that all raise are the names of faults, in a log of statuses.
        score -= 1.5 * max(0, sum(known_meaning(word) is None for word in reading.raised) - 1)
        score += 0.5 * ({(RAISED, RAISED), (CLEARED, CLEARED)} <= {each[:2] for each in usual})
        score += 0.3 * sum(meaning * known for meaning, known, _ in usual if known) + 0.3 * ("" in reading.raised)
        follows = np.flatnonzero((np.diff(found.key) == 0) & is_closed[:-1])
        is_mostly_on = (found.ends - found.starts)[follows] > found.starts[follows + 1] - found.ends[follows]
        score -= 5 * max(0.0, (is_mostly_on.sum() + 0.5) / (len(follows) + 1) - 0.5)
        return float(score - 1.5 * len(found.lost["early clear"]) / max(1, len(np.unique(found.key))))

    def _status(self, reading: LogLayout, found: LogEvents) -> float:
        """Some rows say that all is well, or the heading says that these are statuses."""
        status = self._columns.at(reading.name[-1])
        healthy = status.counts[[says_healthy(text) and bool(text) for text in status.texts]].sum() / len(status.codes)
        is_named = self._log.says(reading.name, headings.STATUS)
        if not is_named and healthy <= 0.1:
            return _INSTANTS - 2
        own_merit = self._log.name_merit(reading.name[-1])
        # Under such a heading, the column is as good a name as any.
        as_name = max(0.0, (1.8 if status.is_text else 1.0) - own_merit) if is_named and own_merit > -0.5 else 0.0
        return float(_INSTANTS + 1.2 * (healthy > 0.02) + 0.9 * is_named + as_name - 1.0 * (not reading.cleared))

    def _flags(self, reading: LogLayout) -> float:
        """There are several, and no column of names that they would merely describe."""
        log, columns = self._log, self._columns
        flags = [i for i in reading.name if columns.at(i).filled.sum() > max(1, len(log.table) / 100)]
        names = [(i,) for i in log.rest if i not in (*reading.name, *reading.machine) and log.name_merit(i) > 0]
        are_described = any(
            columns.determine(name, reading.name) for name in names if columns.at(name[0]).kinds < len(log.table)
        )
        is_a_state = len(reading.name) == 1 and log.says(reading.name, headings.STATE)
        score = _INSTANTS + 1.5 + 0.7 * min(len(flags), 4) - 3 * are_described - 3 * is_a_state
        if not names and not is_a_state:
            return score + 4
        # A table of flags has a row at every step, or at every change.
        machine, times = columns.key(reading.machine), log.seconds(reading.start)
        rows = in_sequence(machine, times)
        rows, pattern = rows[machine[rows] == 0], columns.key(reading.name)
        is_a_table = is_sampled(times[rows], pattern[rows]) or np.count_nonzero(np.diff(pattern[rows])) > 0.95 * (
            len(rows) - 1
        )
        return score - 2.5 * any(log.name_merit(name[0]) > 1.5 for name in names) - 3.5 * (not is_a_table)

    def _names(self, reading: LogLayout, found: LogEvents) -> float:
        """Names are filled in and repeat, and no other column of names says more."""
        log, columns = self._log, self._columns
        rows = found.rows if len(found.rows) else np.arange(len(log.table))
        if "name" in log.given:
            return 0.0
        if not reading.name:
            return -0.7
        merit = log.name_merit(reading.name[0]) - 5 * len(found.lost["no name"]) / len(log.table)
        share = columns.count(reading.name, rows) / len(rows)
        merit -= 3.5 * np.clip(2 * share - 1, 0, 1) * min(1, len(rows) / 20)
        own = (*reading.machine, *reading.name)
        # A second name of the machine, such as that of its place, is no fault.
        merit -= 1.5 * bool(
            reading.machine and columns.count(own) > 1 and columns.are_alike(reading.machine, reading.name)
        )
        finer = (
            i
            for i in log.rest
            if i not in (*own, *reading.state)
            and log.name_merit(i) > 0.5
            and columns.count(reading.name, rows) < columns.count((i,), rows) <= len(rows) / 2
            and columns.at(i).filled[rows].all()
            and columns.determine((i,), reading.name, rows)
            and not columns.determine(own, (i,), rows)
        )
        return float(merit - 1.0 * any(True for _ in finer))

    def _machines(self, reading: LogLayout, found: LogEvents) -> float:
        """A column that no heading vouches for must earn its place, by explaining what is otherwise impossible."""
        log, columns = self._log, self._columns
        if "machine" in log.given or not reading.machine or is_machine_heading(log.table.names[reading.machine[-1]]):
            return 0.0
        extra, without = reading.machine[-1], replace(reading, machine=reading.machine[:-1])
        name = reading.name[0]
        is_numbered_first = name < extra and log.looks_like_machines(name) and not log.looks_like_machines(extra)
        is_turned = (is_machine_heading(log.table.names[name]) or is_numbered_first) and "name" not in log.given
        if is_turned or columns.determine((*without.machine, extra), reading.name, found.rows):
            return -2.0  # it is the name, or a finer one, rather than a machine
        # Bare numbers under a weak heading, beside a source, are more likely its states than its conditions.
        least_merit = 0.5 if columns.at(name).is_text else 1.0
        if log.says((extra,), headings.SOURCE) and log.name_merit(name) > least_merit:
            return 1.6 + max(0.0, log.name_merit(extra) - log.name_merit(name))
        before, after = _conflicts(self._events(without)), _conflicts(found)
        by_chance = before * ((columns.at(extra).counts / len(log.table)) ** 2).sum()
        if by_chance >= 2.5 and after <= 0.1 * by_chance:
            return 1.5 + 0.01 * (extra < name)  # where nothing else tells, the machine is written first
        # Two columns that are equally good names, and say different things, are an object and what befell it.
        merits = log.name_merit(extra), log.name_merit(name)
        if min(merits) > 2 and abs(merits[0] - merits[1]) < 0.5 and columns.at(extra).repeats:
            return 0.2 if extra < name else 0.1
        if not log.looks_like_machines(extra) or after > before:
            return -2.0
        # Beside a column that is headed as the machine, such names may as well be those of crews or products.
        return -0.3 if without.machine else 0.9


def _conflicts(found: LogEvents) -> int:
    return found.overlaps + len(found.lost.get("repeat", ()))
