"""From what the user said to a History."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpn_edge.data.datasets.fetch import cache_folder, published_plants
from mpn_edge.data.datasets.opportunity import read_opportunity
from mpn_edge.data.datasets.phm import files_by_plant, read_phm
from mpn_edge.data.datasets.simulator import DEFAULT_STEPS, write_plant
from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import matching
from mpn_edge.data.recorded.joining import joined
from mpn_edge.data.recorded.recording import Recording
from mpn_edge.data.remembering import like_model
from mpn_edge.data.request import NO_DATA, DataRequest, Remembered
from mpn_edge.data.user_files import read_user_files
from mpn_runtime.errors import UsageError
from mpn_runtime.text.wording import quoted

_MOST_PLANTS = 10_000
_OPTIONS_WITH_NAMES = ("fault_columns", "context", "ignore", "predict", "group", "numeric", "categorical", "cumulative")


def load_history(request: DataRequest) -> History:
    if not request.names_data:
        raise UsageError(NO_DATA)
    if request.recorded:
        return _with_recording(request)
    if request.opportunity:
        return read_opportunity(request.opportunity, request)
    if request.plant is None:
        return read_user_files(request)
    if is_fleet(request):
        raise UsageError("this command takes one plant; only export and compare take several")
    number = int(request.plant)
    if is_simulated(request):
        return simulated_history(number, request)
    return read_phm(number, request.data or cache_folder(), request)


def _with_recording(request: DataRequest) -> History:
    recording = Recording(request.recorded, are_machines=bool(request.machine_column))
    if not (request.sensors or request.faults or request.plant or request.opportunity):
        return recording.history(request)
    # A name need be in only one of the two.
    names = recording.names
    given = {option: getattr(request, option) for option in _OPTIONS_WITH_NAMES}
    lenient: dict[str, Any] = {option: tuple(map(Remembered, texts)) for option, texts in given.items()}
    for_files: dict[str, Any] = {
        option: tuple(Remembered(text) if matching([text], names) else text for text in texts)
        for option, texts in given.items()
    }
    of_files, of_recording = replace(request, recorded=(), **for_files), replace(request, **lenient)
    if recording.has_model:
        of_files = like_model(of_files, recording.card)
    elif not (request.sensors or request.step):  # a log has no step of its own
        own = recording.history(of_recording).grid
        of_files = replace(of_files, step=f"{own.step}s", timezone=own.timezone)
    exported = load_history(of_files)
    return joined(exported, recording.history(replace(of_recording, aggregate=exported.aggregate), exported.grid))


def is_fleet(request: DataRequest) -> bool:
    return request.plant is not None and not re.fullmatch(r"\s*[0-9]{1,9}\s*", request.plant)


def is_simulated(request: DataRequest) -> bool:
    if request.plant is None or request.data or is_fleet(request):
        return False
    return int(request.plant) not in files_by_plant(cache_folder())


def simulated_history(number: int, request: DataRequest, steps: int = DEFAULT_STEPS) -> History:
    with tempfile.TemporaryDirectory() as folder:
        write_plant(Path(folder), number, steps)
        history = read_phm(number, Path(folder), request)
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
