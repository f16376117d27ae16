"""Without a model, learns a plant's channels and faults from what it sends, as a model card that keeps growing."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.listening.survey import Survey
from mpn_runtime.gateway.plant.recording.segments import REPORTED
from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.model.card import Channel, Fault, ModelCard
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream.fields import code_text
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.matching import MAPPED, Matcher
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import NO_FAULT_WORDS, clean_cell, is_missing_text, name_key, parse_number, split_codes
from mpn_runtime.text.wording import quoted
from mpn_runtime.text.zones import find_zone, zone_name

_MOST_CHANNELS, _MOST_FAULTS, _MOST_CATEGORIES = 2000, 1000, 32
_LONGEST_NAME = 200
_WINDOW = 30  # steps of silence, after which nothing stands


def first_card(settings: PlantSettings, saved: Any) -> ModelCard:
    """`saved` is what an earlier run found, if anything."""
    zone = find_zone(settings.timezone) if settings.timezone else None
    if settings.timezone and zone is None:
        raise UsageError(f"{quoted(settings.timezone)} is no time zone. Use a name such as Europe/Berlin, or UTC+2")
    grid = TimeGrid(settings.step_seconds, 0.0, zone_name(zone) if zone else None)
    card = ModelCard(settings.title, grid, (), (Fault(REPORTED),), _WINDOW, 1, fault_history=False, calendar=False)
    if saved:
        found = ModelCard.from_dict(saved)
        card = replace(card, channels=found.channels, faults=found.faults)
    registers = [each for source in settings.all_sources.values() if source.modbus for each in source.modbus.registers]
    return _with_faults(card, [*(tag.fault for tag in settings.tags.values()), *(each.fault for each in registers)])


def _with_faults(card: ModelCard, names: Iterable[str]) -> ModelCard:
    known = {name_key(label) for label in card.labels}
    new = {
        name_key(name): name for name in names if name.casefold() not in NO_FAULT_WORDS and not is_missing_text(name)
    }
    added = [Fault(name) for key, name in new.items() if key not in known and len(name) <= _LONGEST_NAME]
    added = added[: _MOST_FAULTS - len(known)]
    return replace(card, faults=(*card.faults, *added)) if added else card


class Discovery:
    def __init__(self, settings: PlantSettings, card: ModelCard) -> None:
        self._survey = Survey(Vocabulary(), ())
        self._map = Matcher(card, settings.tags)

    def take(self, monitor: Monitor, line: Line | Batch, topic: str, source: str) -> tuple[ModelCard, Any]:
        """Its card, or a wider one where the line needs it, and what of the line to hand on. Raises RecordError."""
        item, readings = (line, line.readings) if isinstance(line, Batch) else self._survey.read(line, topic, source)
        card, known = monitor.card, monitor.parser.fields
        faults: list[str] = []
        news: dict[str, Channel] = {}
        for reading in readings:
            match = self._map.match(reading)
            tag = match.targets[0].tag if match.targets and match.rank == MAPPED else None
            if tag is None and (named := _faults_in(reading)) is not None:
                faults += [name for name in named if known.fault_of(name) is None]
                continue
            name = tag.channel if tag else reading.name
            is_machine = name_key(name.rpartition("/")[2]) in map(name_key, card.machine_columns)
            if (
                name
                and not is_machine
                and known.fault_of(name) is None
                and not name.startswith("plan/")
                and len(name) <= _LONGEST_NAME
            ):
                value = tag.categories.get(code_text(reading.value), reading.value) if tag else reading.value
                position = known.channel_of(name)
                old = news.get(name_key(name)) or (None if position is None else card.channels[position])
                new = _grown(old, name, value if reading.is_good else None)
                if new and new is not old and (old or len(card.channels) + len(news) < _MOST_CHANNELS):
                    news[name_key(name)] = new
        if news:
            card = replace(card, channels=tuple(({name_key(c.name): c for c in card.channels} | news).values()))
        return _with_faults(card, faults) if faults else card, item


def _faults_in(reading: Reading) -> list[str] | None:
    """None for a reading that is not about faults."""
    *above, last = reading.name.split("/")
    if reading.is_event:
        return [reading.also[0]]
    if name_key(last) == "faults":
        listed = reading.value if isinstance(reading.value, list) else split_codes(code_text(reading.value or ""))
        return [code_text(name).strip() for name in listed if name is not None]
    return [last] if above and name_key(above[-1]) == "faults" else None


def _grown(channel: Channel | None, name: str, value: Any) -> Channel | None:
    """The first value settles a channel's kind."""
    text = clean_cell(value) if isinstance(value, str) else ""
    if not isinstance(value, Real) and (is_missing_text(text) or len(text) > _LONGEST_NAME):
        return channel
    if channel is None:
        is_number = isinstance(value, Real) or any(parse_number(text, mark) is not None for mark in ".,")
        return Channel(name) if is_number else Channel(name, kind="category", categories=(text,))
    text = text or code_text(value)
    is_new = channel.kind == "category" and name_key(text) not in map(name_key, channel.categories)
    has_room = len(channel.categories) < _MOST_CATEGORIES
    return replace(channel, categories=(*channel.categories, text)) if is_new and has_room else channel
