"""What the page remembers of one plant. Its size is fixed, however long the gateway runs."""

import math
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.events import Event, FaultWarning, Prediction, Unusual
from mpn_runtime.machines.machine import MachineMonitor
from mpn_runtime.model.card import ModelCard, plain
from mpn_runtime.model.grid import DAY
from mpn_runtime.stream.assembly import Step

POINTS = 288
_DAYS = 3
_PLOTTED_READINGS = 48
_MOST_WARNINGS, _MOST_EPISODES = 200, 50
# In a point, 0 is unknown and any other byte is one more than the percentage or the state.
_CODE_OF_STATE = {0.0: 1, 1.0: 2}
_CODES_OF_A_SCORE = 25  # so scores show up to 10


class TracePoint(NamedTuple):
    """One point of a chart."""

    number: int
    percents: bytes
    states: bytes
    unusual: bytes = bytes(2)  # the score, and whether an episode is open

    @property
    def score(self) -> float | None:
        return (self.unusual[0] - 1) / _CODES_OF_A_SCORE if self.unusual[0] else None


def _unusual_codes(prediction: Prediction | None) -> bytes:
    if prediction is None or prediction.unusual is None:
        return bytes(2)
    return bytes([min(1 + round(prediction.unusual * _CODES_OF_A_SCORE), 251), bool(prediction._is_unusual)])


class Trace:
    """The highest probabilities, states and score, in each of the last stretches of so many steps."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.points: deque[TracePoint] = deque(maxlen=POINTS)

    def add(self, index: int, *codes: bytes) -> None:
        number, points = index // self.steps, self.points
        while points and points[-1].number > number:  # the clock was set back
            points.pop()
        if points and points[-1].number == number:
            codes = tuple(bytes(map(max, *pair)) for pair in zip(codes, points.pop()[1:], strict=True))
        points.append(TracePoint(number, *codes))


class RecentHistory:
    """One machine's latest steps, warnings and episodes. `saved` may be from another model: it takes what fits."""

    def __init__(self, monitor: MachineMonitor, saved: Any) -> None:
        self._card = card = monitor.card
        # Where steps are short, the days are too coarse to show a single fault.
        sizes = dict.fromkeys((1 if card.grid.unit else math.ceil(_DAYS * DAY / POINTS / card.grid.step), 1))
        self.traces = list(map(Trace, sizes))
        self.ended: deque[tuple[int, FaultWarning]] = deque(maxlen=_MOST_WARNINGS)
        self.episodes: deque[tuple[Unusual, str | None]] = deque(maxlen=_MOST_EPISODES)  # each with its end
        # For the steps of `readings`, the channels' columns: what the graph was given, and what it expected.
        width = len(monitor.forecaster.window.layout.channel_columns) * bool(card.unusual)
        self.judged = np.full((_PLOTTED_READINGS, 2, width), np.nan, np.float32)
        self._monitor = monitor
        self.step: Step | None = None
        self.prediction: Prediction | None = None  # of that step
        self.readings: deque[tuple[int, Array]] = deque(maxlen=_PLOTTED_READINGS)
        # For each channel: its last value, that value's step, and when it came. A recording's values keep their type.
        self.last_read = np.full((3, len(card.channels)), np.nan, float if monitor.forecaster.has_model else object)
        with suppress(LookupError, TypeError, ValueError):
            self._restore(saved, card)

    def add(self, step: Step, events: list[Event]) -> None:
        self.step, self.prediction = step, None
        for event in events:
            if isinstance(event, Prediction):
                self.prediction = event
            elif isinstance(event, FaultWarning) and event.state != "raised":
                self.ended.append((step.number, event))
            elif isinstance(event, Unusual) and event.state == "began":
                self.episodes.append((event, None))
            elif isinstance(event, Unusual) and self.episodes and self.episodes[-1][0].episode == event.episode:
                self.episodes[-1] = self.episodes[-1][0], event.time
        if width := self.judged.shape[2]:
            forecaster, self.judged[:-1] = self._monitor.forecaster, self.judged[1:]
            self.judged[-1, 0] = forecaster.window.past[-1, :width]
            self.judged[-1, 1] = forecaster.expected if self.prediction else np.nan
        states = bytes([_CODE_OF_STATE.get(state, 0) for state in step.states])
        percents = bytes(
            [round(100 * each) + 1 for each in self.prediction._probability] if self.prediction else len(states)
        )
        for trace in self.traces:
            trace.add(step.number, percents, states, _unusual_codes(self.prediction))
        self.readings.append((step.number, values := np.array(step.readings, float)))
        is_read = ~np.isnan(values)
        np.copyto(self.last_read[0], np.array(step.readings, self.last_read.dtype), where=is_read)
        np.copyto(
            self.last_read[1:], np.array([[step.number], [self._monitor.options.clock.monotonic()]]), where=is_read
        )

    def chances_ahead(self) -> list[list[float]]:
        """For each fault, that it has begun by each step after that of `prediction`."""
        return self._monitor.forecaster.chances_ahead()

    def read_and_expected(self, name: str) -> list[list[float]]:
        """For each step of `readings`. Nothing for a category, or for a channel that this model lacks."""
        columns = self._monitor.forecaster.window.layout.channel_columns
        if name not in columns or not self.readings:
            return []
        pairs: list[list[float]] = self.judged[-len(self.readings) :, :, columns.index(name)].tolist()
        return pairs

    def saved(self) -> dict[str, Any]:
        return {
            "grid": plain(self._card.grid),
            "faults": self._card.labels,
            "traces": [[[p.number, *map(bytes.hex, p[1:])] for p in trace.points] for trace in self.traces],
            "ended": [[index, warning.to_dict()] for index, warning in self.ended],
            "episodes": [[began.to_dict(), ended] for began, ended in self.episodes],
        }

    def _restore(self, saved: dict[str, Any], card: ModelCard) -> None:
        if saved["grid"] != plain(card.grid):
            return
        position = {label: i for i, label in enumerate(saved["faults"])}

        def in_own_order(text: str) -> bytes:
            return bytes(bytes.fromhex(text + "00")[position.get(label, -1)] for label in card.labels)

        for trace, points in zip(self.traces, saved["traces"], strict=True):
            trace.points.extend(
                TracePoint(number, *map(in_own_order, codes[:2]), *map(bytes.fromhex, codes[2:]))
                for number, *codes in points
            )
        self.episodes.extend((Unusual.from_dict(began), ended) for began, ended in saved["episodes"])
        self.ended.extend((i, FaultWarning(**each | {"drivers": tuple(each["drivers"])})) for i, each in saved["ended"])
