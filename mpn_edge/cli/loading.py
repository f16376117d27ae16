"""Reads a history for a command, and tells the user what the reader noticed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mpn_edge
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import say
from mpn_edge.storage.atomic import check_writable
from mpn_runtime.errors import UsageError

if TYPE_CHECKING:
    from mpn_edge.data.history import History

_MOST_NOTES = 20


def read_quietly(request: DataRequest, like: Path | None, answers: dict[str, Any]) -> "mpn_edge.History":
    """At a terminal it asks what is in doubt, and `answers` gains the replies."""
    with warnings.catch_warnings(action="ignore", category=mpn_edge.ReadingWarning):
        from mpn_edge.cli.asking import read_asking

        return read_asking(lambda each: mpn_edge.read_history(**vars(each), like=like), request, answers)


def read_aloud(request: DataRequest, like: Path | None = None, shows_reading: bool = False) -> "mpn_edge.History":
    history = read_quietly(request, like, answers := dict[str, Any]())
    from mpn_edge.api.reading import steps_of
    from mpn_edge.cli.asking import flags_line
    from mpn_edge.data.datasets.simulator import simulated_notice
    from mpn_edge.data.preview_text import event_table, short_form

    if answers:
        steps = steps_of(history)
        say("\n".join(["", *(line for log in steps.findings.logs for line in event_table(log, steps.grid.unit))]))
        say(flags_line(answers) + "\n")
    if shows_reading and (request.sensors or request.faults):
        for line in short_form(steps_of(history)):
            say(line)
    if steps_of(history).simulated:
        say(simulated_notice(request.plant))
    for alert in steps_of(history).findings.folded_alerts:
        say(f"WARNING: {alert}")
    notes = steps_of(history).findings.folded_notes
    for note in notes[:_MOST_NOTES]:
        say(f"note: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"note: 'mpn-edge check' shows {len(notes) - _MOST_NOTES} more notes")
    return history


def steps_aloud(request: DataRequest, like: Path | None = None) -> "History":
    """For the commands that work below the API."""
    history = read_aloud(request, like)
    from mpn_edge.api.reading import steps_of

    return steps_of(history)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings(action="always", category=mpn_edge.ReadingWarning):
        warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
        yield


def check_output(path: Path, request: DataRequest | None, other_input: Path | None = None) -> None:
    check_writable(path)
    inputs = [*((*request.sensors, *request.faults, request.checkpoint) if request else ()), other_input]
    if path.resolve() in [each.resolve() for each in inputs if isinstance(each, Path)]:
        raise UsageError(f"{path} is an input of this command, and would be overwritten. Name another file")
