"""What a model file remembers of how its history was read, so that later commands need only the files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpn_edge.data.findings import Findings
from mpn_edge.data.request import DataRequest, Frame, Remembered
from mpn_edge.data.tables.files import files_in
from mpn_runtime.gateway.plant.recording.segments import folder_of
from mpn_runtime.model.card import Channel, ModelCard

_SOURCES = ("plant", "data", "opportunity", "sensors", "faults", "recorded", "checkpoint")
NO_ZONE = Remembered("")  # as the time zone: the model's times are local ones, and so must the history's be
# Meant for those very files: applied to a later export, they would cut it or date it wrongly.
_OF_THESE_FILES = ("start", "end", "first_date")
# The card has these in its grid and its channels.
_IN_THE_CARD = (
    "step",
    "aggregate",
    "timezone",
    "context",
    "numeric",
    "categorical",
    "cumulative",
    "on_change",
    "sampled",
)
# If one of a group is given anew, none of it is taken from the model.
_GROUPS = (
    ("predict", "top"),
    ("log_form", "log_columns", "raised", "cleared"),
    ("numeric", "categorical", "cumulative"),
    ("on_change", "sampled"),
)


def options_to_remember(request: DataRequest, decided: dict[str, Any]) -> dict[str, Any]:
    """As JSON types. `decided` are options that repeat what the reader worked out by itself."""
    given = {name: value for name, value in (vars(request) | decided).items() if value not in (None, (), "")}
    given = {name: value for name, value in given.items() if name not in _IN_THE_CARD}
    options = {name: list(v) if isinstance(v, tuple) else v for name, v in given.items() if name not in _SOURCES}
    return options | ({"sizes": _sizes(request)} if set(options) & set(_OF_THESE_FILES) else {})


def _sizes(request: DataRequest) -> list[int]:
    """Enough to know the same files again, under any name."""

    def size(file: Path | Frame) -> int:
        return int(file.content.size) if isinstance(file, Frame) else file.stat().st_size if file.is_file() else 0

    return [sum(map(size, files_in(paths, Findings()))) for paths in (request.sensors, request.faults)]


def like_model(request: DataRequest, card: ModelCard) -> DataRequest:
    """The request, onto the model's grid, with the model's options wherever it gives none."""
    if request.opportunity:
        return request
    step = request.step or (None if request.plant and card.grid.step == 900 else f"{card.grid.step}s")
    request = replace(request, aggregate=request.aggregate or card.aggregate)
    request = replace(request, step=step, timezone=request.timezone or card.grid.timezone or NO_ZONE)
    request = replace(request, recorded=tuple(_recording_of(path, card.name) for path in request.recorded))
    if not (request.sensors or request.faults or request.recorded) or request.plant:
        return request
    stored = options_of_channels(card.channels) | {
        name: value for name, value in card.reading.items() if hasattr(request, name)
    }
    given = {name for name, value in vars(request).items() if value not in (None, ())}
    given |= {name for group in _GROUPS if given & set(group) for name in group}
    given |= set(_OF_THESE_FILES) if "sizes" in card.reading and card.reading["sizes"] != _sizes(request) else set()
    taken: dict[str, Any] = {name: _remembered(value) for name, value in stored.items() if name not in given}
    return replace(request, **taken)


def _recording_of(state: Path, plant: str) -> Path:
    return own if (own := folder_of(state, plant)).is_dir() else state


def options_of_channels(channels: Sequence[Channel]) -> dict[str, Sequence[str]]:
    """A short export would not show what kind of channel each is."""
    return {
        "context": [c.name for c in channels if c.context],
        "categorical": [c.name for c in channels if c.kind == "category"],
        "cumulative": [c.name for c in channels if c.kind == "meter"],
        "numeric": [c.name for c in channels if c.kind == "number"],
        "on_change": [c.name for c in channels if c.on_change],
        "sampled": [c.name for c in channels if not c.on_change],
    }


def _remembered(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(Remembered, value))
    return Remembered(value) if isinstance(value, str) else value
