"""Finds a model file's episodes of unusual behaviour in a history, and counts what they cost and what they told."""

from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mpn_edge.data.history import all_missing
from mpn_edge.data.splits import ahead_counts
from mpn_edge.display.progress import bar
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.onsets import onset_rows
from mpn_export.normal_graph import normal_part
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array
from mpn_runtime.events import ChannelReading, Origin, Unusual
from mpn_runtime.forecast.predictor import Predictor, open_session
from mpn_runtime.forecast.unusual import EpisodeTracker, score_of

_DAYS_OF_A_WEEK = 7


class Episode(NamedTuple):
    """One episode of unusual behaviour in a history."""

    began: int  # rows
    last: int  # at which it was open
    has_ended: bool
    channels: tuple[ChannelReading, ...]


@dataclass(frozen=True)
class FoundEpisodes:
    """A history's scores and episodes of unusual behaviour."""

    windows: Windows
    rows: Array
    scores: Array  # for each of the rows
    episodes: list[Episode]

    @property
    def is_open(self) -> Array:
        """For every row of the history."""
        mask = np.zeros(len(self.windows.history), bool)
        for episode in self.episodes:
            mask[episode.began : episode.last + 1] = True
        return mask


def watch(content: bytes, windows: Windows, rows: Array) -> FoundEpisodes:
    """What a gateway says that first judges at the first of each machine's rows. They must be predicted ones."""
    card, history, part = windows.card, windows.history, normal_part(content)
    session, alone = open_session(part), replace(card, faults=(), warning_rule=None)

    def new_predictor() -> Predictor:
        return Predictor(part, alone, {"past": np.zeros((card.window, 1, windows.past.shape[1]), np.float32)}, session)

    def at(row: int, predictor: Predictor) -> Predictor:
        predictor.inputs["past"][:, 0] = windows.past[row + 1 - card.window : row + 1]
        return predictor

    def scores_at(own: Array) -> list[float | None]:
        predictor, scores = new_predictor(), []
        for row in own.tolist():
            at(row, predictor).run()
            scores.append(score_of(predictor))
        return scores

    batches = bar(windows.in_batches(rows), "looking for unusual behaviour", unit=" batches")
    scores, predictor = np.full(len(rows), np.nan), new_predictor()
    is_fault_on = (history.states == 1).any(axis=1) & bool(card.faults)
    episodes: list[Episode] = []
    found = chain.from_iterable(in_threads(scores_at, batches))
    for place, (row, score) in enumerate(zip(rows.tolist(), found, strict=True)):
        if not place or history.owners[row] != history.owners[rows[place - 1]]:
            own = EpisodeTracker(card, windows.layout, Origin(card.name))
        scores[place] = score
        for event in own.update(int(history.indices[row]), score, at(row, predictor), bool(is_fault_on[row])):
            if isinstance(event, Unusual) and event.state == "began":
                episodes.append(Episode(row, row, False, event.channels))
            elif isinstance(event, Unusual):
                episodes[-1] = episodes[-1]._replace(last=row - 1, has_ended=True)
        if own.open:
            episodes[-1] = episodes[-1]._replace(last=row)
    return FoundEpisodes(windows, rows, scores, episodes)


def episode_figures(watched: FoundEpisodes) -> dict[str, Any]:
    """Where the time is a count, a week stands for 1,000 of them."""
    history, grid, rows = watched.windows.history, watched.windows.card.grid, watched.rows
    period = np.zeros(len(history), bool)
    period[rows] = True
    weeks = grid.days(len(rows)) / (1 if grid.unit else _DAYS_OF_A_WEEK)
    return {
        **dict(zip(("start", "end"), history.period(period), strict=True)),
        "steps": len(rows),
        "episodes": len(watched.episodes),
        "per_week": len(watched.episodes) / weeks,
        "share_of_time": float(watched.is_open[rows].mean()),
        "faults": _before_faults(watched, period) if history.faults else None,
        **grid.unit_field,
    }


def _before_faults(watched: FoundEpisodes, period: Array) -> dict[str, Any]:
    """A fault had an episode before it if one was open in the horizon before. Faults that begin together are one."""
    history, card = watched.windows.history, watched.windows.card
    is_off, rises = history.states == 0, np.zeros(len(history), bool)
    for states in history.states.T:
        onsets = onset_rows(states, card.horizon)
        rises[onsets] = period[onsets - 1]
    was_open = ahead_counts(watched.is_open[::-1], card.horizon)[::-1] > 0
    begins = np.array([episode.began for episode in watched.episodes], int)
    preceded = np.flatnonzero(rises & was_open)
    leads = (preceded - 1 - begins[begins.searchsorted(preceded) - 1]) * card.grid.step
    could_begin = np.roll(period & is_off.any(axis=1), 1) & ~all_missing(history.states)
    return {
        "onsets": int(rises.sum()),
        "preceded": len(preceded),
        "median_lead_seconds": float(np.median(leads)) if len(leads) else None,
        "by_chance": float(rises.sum() * was_open[could_begin].mean()) if could_begin.any() else 0.0,
        "within_seconds": card.horizon * card.grid.step,
    }


def episode_list(watched: FoundEpisodes) -> list[dict[str, Any]]:
    history, step = watched.windows.history, watched.windows.card.grid.step
    return [
        {
            **({"machine": history.machines[history.owners[each.began]].name} if history.machines else {}),
            "began": history.time_text(each.began),
            "ended": history.time_text(each.last + 1) if each.has_ended else None,
            "seconds": (each.last + 1 - each.began) * step,
            "highest_score": float(
                np.nanmax(watched.scores[slice(*watched.rows.searchsorted([each.began, each.last + 1]))])
            ),
            "channels": list(map(asdict, each.channels)),
        }
        for each in watched.episodes
    ]
