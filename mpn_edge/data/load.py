"""From what the user said to a History."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpn_edge.data.checkpoints import read_checkpoint
from mpn_edge.data.datasets.fetch import cache_folder, published_plants
from mpn_edge.data.datasets.opportunity import read_opportunity
from mpn_edge.data.datasets.phm import files_by_plant, read_phm
from mpn_edge.data.datasets.simulator import DEFAULT_STEPS, write_plant
from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import requested_step
from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import matching
from mpn_edge.data.recorded.joining import joined
from mpn_edge.data.recorded.recording import Recording
from mpn_edge.data.request import COUNT, NO_DATA, DataRequest, Remembered
from mpn_edge.data.stored_options import NO_ZONE, like_model
from mpn_edge.data.user_files import read_user_files
from mpn_runtime.errors import UsageError, scratch_folder
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import quoted
from mpn_runtime.text.zones import zone_name

_MOST_PLANTS = 10_000
_OPTIONS_WITH_NAMES = ("fault_columns", "context", "ignore", "predict", "group", "numeric", "categorical", "cumulative")


def load_history(request: DataRequest, like: ModelCard | None = None) -> History:
    """`like` is a model, whose grid and reading options apply where the request gives none."""
    request = like_model(request, like) if like else request
    if not request.names_data:
        raise UsageError(NO_DATA)
    if request.recorded or request.checkpoint:
        return _from_several(request, like)
    if request.opportunity:
        return read_opportunity(request.opportunity, request)
    if request.plant is None:
        return read_user_files(request, like)
    if is_fleet(request):
        raise UsageError("this command takes one plant; only export and compare take several")
    number = int(request.plant)
    if is_simulated(request):
        return simulated_history(number, request)
    return read_phm(number, request.data or cache_folder(), request)


def _from_several(request: DataRequest, like: ModelCard | None) -> History:
    """A checkpoint's history, files and a recording, each joined to what comes before it."""
    history, card = read_checkpoint(request.checkpoint) if request.checkpoint else (None, None)
    if history and card:
        _check_against_checkpoint(request, card, history.findings)
        request = like_model(request, card)
    recording = Recording(request.recorded, bool(request.machine_column)) if request.recorded else None
    # A name need be in only one of the parts.
    lenient: dict[str, Any] = {
        option: tuple(map(Remembered, getattr(request, option))) for option in _OPTIONS_WITH_NAMES
    }
    if request.names_files:
        like = like or card or (recording.model if recording else None)
        of_files = replace(request, recorded=(), checkpoint=None, recorded_timezone=None)
        if recording:
            exported = _files_beside(recording, of_files, replace(request, **lenient), like)
        else:
            exported = load_history(of_files, like)
        history, request = joined(history, exported) if history else exported, replace(request, **lenient)
    if recording:
        return (
            joined(history, recording.history(request, history)) if history else recording.history(request, like=like)
        )
    assert history
    return history


def _files_beside(
    recording: Recording, request: DataRequest, of_recording: DataRequest, like: ModelCard | None
) -> History:
    names = recording.names
    lenient: dict[str, Any] = {
        option: tuple(Remembered(text) if matching([text], names) else text for text in getattr(request, option))
        for option in _OPTIONS_WITH_NAMES
    }
    request = replace(request, **lenient)
    if not (like or request.sensors or request.step):  # a log has no step of its own
        alone = recording.history(of_recording)
        request = replace(request, step=f"{alone.grid.step}s", aggregate=alone.aggregate)
    is_open = not (request.timezone or request.timezone is NO_ZONE or request.time_format == COUNT)
    if not (is_open and (zone := recording.zone)):
        return load_history(request, like)
    history = load_history(replace(request, timezone=zone_name(zone)), like)
    text = f"{history.source} is read in the recording's zone, {zone_name(zone)}. --timezone names another"
    history.findings.warn("zone", text)
    return history


def _check_against_checkpoint(request: DataRequest, card: ModelCard, findings: Findings) -> None:
    if requested_step(request.step, card.grid.unit) not in (None, card.grid.step):
        raise UsageError(
            f"the history in {request.checkpoint} has steps of {card.grid.length_text(1)}. For another step, give the "
            "files that it was read from"
        )
    for name in ("start", "end", "ignore", "predict", "top", "group"):
        values = value if isinstance(value := getattr(request, name), tuple) else (value,)
        if any(each and not isinstance(each, Remembered) for each in values):
            findings.warn(f"checkpoint and {name}", f"--{name} does not change the history in {request.checkpoint}")


def is_fleet(request: DataRequest) -> bool:
    return request.plant is not None and not re.fullmatch(r"\s*[0-9]{1,9}\s*", request.plant)


def is_simulated(request: DataRequest) -> bool:
    if request.plant is None or request.data or is_fleet(request):
        return False
    return int(request.plant) not in files_by_plant(cache_folder())


def simulated_history(number: int, request: DataRequest, steps: int = DEFAULT_STEPS) -> History:
    with scratch_folder() as folder:
        write_plant(folder, number, steps)
        history = read_phm(number, folder, request)
    for entry in history.findings.files:
        entry["path"] = f"simulated {Path(entry['path']).name}"
    return replace(history, simulated=True, source=f"simulated plant {number}")


def plant_numbers(request: DataRequest) -> list[int]:
    """Of `--plant 1-33,40` or `--plant all`. A range means the plants in it that are there."""
    assert request.plant is not None
    folder = request.data or cache_folder()
    present = list(files_by_plant(folder))
    if request.plant.strip().casefold() == "all":
        numbers = present
    else:
        numbers = [n for part in request.plant.split(",") for n in _numbers_of(part, present, bool(request.data))]
    if not numbers:
        raise DataError(f"{folder} holds none of these plants. Run 'mpn-edge fetch', or name their folder with --data")
    return list(dict.fromkeys(numbers))


def plants_to_fetch(text: str) -> list[int]:
    if text.strip().casefold() == "all":
        return published_plants()
    return [number for part in text.split(",") for number in _numbers_of(part, [], False)]


def _numbers_of(part: str, present: list[int], only_present: bool) -> list[int]:
    found = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", part)
    if not found or not 0 <= int(found[2] or found[1]) - int(found[1]) < _MOST_PLANTS:
        raise UsageError(f"--plant: {quoted(part)} is no plant. Write 1, or 1-33, or 1,3,7, or all")
    numbers = list(range(int(found[1]), int(found[2] or found[1]) + 1))
    return [n for n in numbers if n in present] if found[2] and (only_present or present) else numbers
