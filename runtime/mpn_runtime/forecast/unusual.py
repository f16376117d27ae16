"""Tells of unusual behaviour: when an episode begins, which channels are behind it, and when it ends."""

import math
import shlex
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.events import ChannelReading, Event, Origin, Status, Unusual
from mpn_runtime.features.layout import Layout
from mpn_runtime.forecast.episodes import EpisodeState
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.model.card import ModelCard

MOST_NAMED = 3
_RIVAL_SHARE = 0.7  # of the largest squared deviation
_LASTING_DAYS = 3


def score_of(predictor: Predictor) -> float | None:
    """As it is printed, so that the rule can be checked against the output."""
    score = float(predictor.unusual[0])
    return None if math.isnan(score) else round(score, 3)


def _channels_behind(predictor: Predictor, owners: Array) -> tuple[ChannelReading, ...]:
    """The channel that is furthest off is hidden, and then the next, until the rest is normal.

    Each is then held against that rest alone, so that two hot bearings do not excuse each other. Where two channels
    disagree and either may be at fault, both are named. `owners` gives the channel of each column.
    """

    def judged(hidden: list[int]) -> list[Array]:
        return predictor.judged_without(np.flatnonzero(np.isin(owners, hidden)))

    _, expected, deviation = judged([])
    rivals = np.argsort(-deviation)[: (deviation > _RIVAL_SHARE * deviation.max()).sum()]
    named = owners[rivals[:1]].tolist()
    while 0 < len(named) < MOST_NAMED:
        score, _, deviation = judged(named)
        if not (score > 1 and deviation.max() > 0):
            break
        named.append(int(owners[deviation.argmax()]))
    by_channel = {each: judged([other for other in named if other != each])[1] for each in named}
    by_channel |= {each: expected for each in owners[rivals].tolist() if each not in named}
    values = predictor.inputs["past"][-1, 0]
    found = (reading_of(predictor.card, owners, each, values, own) for each, own in by_channel.items())
    return tuple(each for each in found if each and each.value != each.expected)[:MOST_NAMED]


def reading_of(card: ModelCard, owners: Array, channel: int, values: Array, expected: Array) -> ChannelReading | None:
    """None where the channel was not judged."""
    own, columns = card.channels[channel], np.flatnonzero(owners == channel)
    if np.isnan(expected[columns]).all():
        return None
    if own.kind == "category":
        return ChannelReading(own.name, *(own.spelled(int(np.nanargmax(each[columns]))) for each in (values, expected)))
    value, usual = (float(f"{each[columns[0]]:.6g}") for each in (values, expected))
    if not (math.isfinite(value) and math.isfinite(usual)):
        return None
    return ChannelReading(own.name, value, usual)


class EpisodeTracker:
    """Begins and ends one machine's episodes of unusual behaviour."""

    def __init__(self, card: ModelCard, layout: Layout, origin: Origin) -> None:
        self._card, self._origin = card, origin
        self._owners = layout.channel_of_column
        self._state = EpisodeState()
        self.open: Unusual | None = None
        self.is_lasting = False
        self._began = 0

    def update(self, index: int, score: float | None, predictor: Predictor, is_fault_on: bool) -> list[Event]:
        """After the predictor has run on this step."""
        assert self._card.unusual
        grid, channels = self._card.grid, list[ChannelReading]()

        def behind() -> list[str]:
            channels.extend(_channels_behind(predictor, self._owners))
            return [each.name for each in channels]

        ends, begins = self._state.advance(self._card.unusual, score, behind)
        events = self._ended(grid.text(index), score, self._readings_now(predictor)) if ends else []
        if begins:
            time, self._began = grid.text(index), index
            episode = f"{self._origin}/{time}/unusual"
            named = time, self._origin.model, f"{episode}/began", episode
            self.open = Unusual(*named, "began", score, tuple(channels), time, **self._origin.fields)
            events.append(self.open)
        if is_fault_on:
            self._state.note_fault()
        elif self.open and not self.is_lasting and grid.days(index - self._began) >= _LASTING_DAYS:
            self.is_lasting = True
            message = f"unusual for {grid.length_text(index - self._began)}. {self.advice}"
            details = {"episode": self.open.episode}
            origin = self._origin
            events.append(Status(grid.text(index), origin.model, "unusual_lasting", message, details, **origin.fields))
        return events

    @property
    def advice(self) -> str:
        assert self.open
        faults = " --faults FILE" if self._card.faults else ""
        return (
            "If the machine is sound, this may be the new normal. To teach it that, export a history that includes "
            f"these days: mpn-edge export --like MODEL --sensors FILE{faults} --normal {shlex.quote(self.open.since)}/"
        )

    def named_channels(self) -> list[int]:
        """Those of the open episode that this model has."""
        places = {channel.name: i for i, channel in enumerate(self._card.channels)}
        return [places[each.name] for each in (self.open.channels if self.open else ()) if each.name in places]

    def _readings_now(self, predictor: Predictor) -> tuple[ChannelReading, ...]:
        now = predictor.inputs["past"][-1, 0], predictor.expected
        return tuple(filter(None, (reading_of(self._card, self._owners, each, *now) for each in self.named_channels())))

    def give_up(self, time: str) -> list[Event]:
        """Ends an episode that can no longer be judged."""
        self._state = EpisodeState()
        return self._ended(time, None, ())

    def _ended(self, time: str, score: float | None, channels: tuple[ChannelReading, ...]) -> list[Event]:
        if not (began := self.open):
            return []
        self.open, self.is_lasting = None, False
        return [replace(began, time=time, id=f"{began.episode}/ended", state="ended", score=score, channels=channels)]

    def shift_clock(self, steps: int) -> None:
        self._began += steps

    def saved(self) -> dict[str, Any]:
        own = {"open": self.open and self.open.to_dict(), "began": self._began, "is_lasting": self.is_lasting}
        return own | {"state": asdict(self._state)}

    def restore(self, saved: dict[str, Any], time: str, is_same_grid: bool, is_same_model: bool) -> list[Event]:
        """Another model goes on judging an open episode by its own normal, if it can."""
        self.open = saved["open"] and Unusual.from_dict(saved["open"])
        self._began, self.is_lasting = saved["began"], saved["is_lasting"]
        state = EpisodeState(**saved["state"])
        self._state = state if is_same_model else EpisodeState(state.is_open, state.channels)
        return [] if self._card.unusual and is_same_grid else self.give_up(time)
