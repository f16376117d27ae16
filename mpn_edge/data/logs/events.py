"""The events that a reading finds in a log. Readings are judged by them, and the history is made of them."""

from dataclasses import dataclass, field

import numpy as np

from mpn_edge.data.logs.columns import Columns
from mpn_edge.data.logs.healthy import says_healthy
from mpn_edge.data.logs.layout import LogLayout
from mpn_edge.data.logs.pairing import in_sequence, meanings_of, paired
from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import is_missing_text
from mpn_runtime.text.state_words import IGNORED, RAISED


@dataclass(frozen=True)
class LogEvents:
    """The events that one reading finds in a log."""

    rows: Array  # each event's first row, by fault and then by time
    key: Array  # its fault
    starts: Array
    ends: Array  # infinite while it is open
    # The rows that are no part of any event though they should be, by what is wrong with them.
    lost: dict[str, Array] = field(default_factory=dict)
    endless: int = 0  # events that had no end and were taken as instants

    @property
    def lost_count(self) -> int:
        return sum(map(len, self.lost.values()))

    @property
    def overlaps(self) -> int:
        """Events that begin while their own fault is still on."""
        return int(((np.diff(self.key) == 0) & (self.starts[1:] < self.ends[:-1]) & np.isfinite(self.ends[:-1])).sum())


def events_of(columns: Columns, reading: LogLayout, starts: Array, ends: Array | None, mend: bool = True) -> LogEvents:
    """`starts` and `ends` are each row's. With `mend`, an event that cannot still be open counts as an instant."""
    key = columns.key((*reading.machine, *reading.name))
    is_named = np.any([columns.at(place).filled for place in reading.name] or [np.ones(len(starts), bool)], axis=0)
    if reading.form == "status":
        return _statuses(columns, reading, key, starts)
    lost = {"no name": np.flatnonzero(~is_named & ~np.isnan(starts))}
    is_healthy = columns.at(reading.name[-1]).is_healthy if reading.name else np.zeros(len(starts), bool)
    starts = np.where(is_named & ~is_healthy, starts, np.nan)
    if reading.form == "transitions":
        return _transitions(columns, reading, key, starts, lost)
    ends = starts if ends is None else ends
    lost["bad end"] = np.flatnonzero(~np.isnan(starts) & ~(ends >= starts))
    rows = np.flatnonzero(ends >= starts)
    rows = rows[np.lexsort((ends[rows], starts[rows], key[rows]))]
    if not mend:
        return LogEvents(rows, key[rows], starts[rows], ends[rows], lost)
    # Some logs write an event when it begins, and again when it has ended.
    is_again = (np.diff(key[rows], prepend=-1) == 0) & (np.diff(starts[rows], prepend=np.nan) == 0)
    rows = rows[~(is_again & (np.isinf(ends[rows]) | (ends[rows] == np.roll(ends[rows], 1))))]
    return _with_endless_as_instants(rows, key, starts, ends[rows], lost, lone_stays_open=True)


def _with_endless_as_instants(
    rows: Array, key: Array, starts: Array, ends: Array, lost: dict[str, Array], lone_stays_open: bool
) -> LogEvents:
    """A fault that comes again cannot have stayed on. Nor has one that never ends, long after all others did."""
    key, starts, is_open = key[rows], starts[rows], np.isinf(ends)
    size = key.max(initial=0) + 1
    never_ends = (np.bincount(key, ~is_open, size) == 0)[key]
    is_instant = is_open & (np.diff(key, append=-1) == 0)
    is_instant |= never_ends & (np.bincount(key, minlength=size) > 1)[key]
    if not lone_stays_open and not is_open.all():
        longest = (ends - starts)[~is_open].max()
        is_instant |= never_ends & (max(starts.max(), ends[~is_open].max()) - starts > 3 * longest)
    return LogEvents(rows, key, starts, np.where(is_instant, starts, ends), lost, int(is_instant.sum()))


def _transitions(columns: Columns, reading: LogLayout, key: Array, times: Array, lost: dict[str, Array]) -> LogEvents:
    state = columns.at(reading.state[0])
    meanings, sequence = meanings_of(state, reading.raised, reading.cleared), in_sequence(key, times)
    pairs = paired(sequence, key, times, meanings)
    is_acknowledgement = np.array([state.meaning(text) == IGNORED for text in state.texts])[state.codes]
    # Each raise of a fault that never clears is an event of its own.
    ever_clears = np.isin(key[pairs.repeats], key[pairs.raises[pairs.clears >= 0]])
    is_own = ~ever_clears & (meanings[pairs.repeats] == RAISED)
    rows = np.concatenate([pairs.raises, pairs.repeats[is_own]])
    ends = np.concatenate([np.where(pairs.clears >= 0, times[pairs.clears], np.inf), np.full(is_own.sum(), np.inf)])
    order = np.lexsort((times[rows], key[rows]))
    lost = {"no name": lost["no name"][~is_acknowledgement[lost["no name"]]]} | {
        "other state": sequence[(meanings[sequence] == IGNORED) & ~is_acknowledgement[sequence]],
        "repeat": pairs.repeats[~is_own],
        "early clear": pairs.early_clears,
    }
    return _with_endless_as_instants(rows[order], key, times, ends[order], lost, lone_stays_open=False)


def _statuses(columns: Columns, reading: LogLayout, key: Array, times: Array) -> LogEvents:
    """Each row ends the one before it of the same machine."""
    status, machine = columns.at(reading.name[-1]), columns.key(reading.machine)
    is_healthy = np.array([text in reading.cleared or says_healthy(text) for text in status.texts])[status.codes]
    is_unknown = np.array([is_missing_text(text) for text in status.texts])[status.codes] & ~is_healthy
    rows = in_sequence(machine, np.where(is_unknown, np.nan, times))
    rows = rows[np.diff(key[rows], prepend=-1) != 0]
    ends = np.where(np.diff(machine[rows], append=-1) == 0, np.roll(times[rows], -1), np.inf)
    order = np.lexsort((times[rows], key[rows]))
    order = order[~is_healthy[rows[order]]]
    rows = rows[order]
    return LogEvents(rows, key[rows], times[rows], ends[order], {"no name": np.flatnonzero(is_unknown)})
