"""Loads a history for a command, and tells the user what the reader noticed."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import say
from mpn_edge.storage.atomic import check_writable
from mpn_runtime.errors import UsageError, require_extra
from mpn_runtime.model.card import ModelCard

if TYPE_CHECKING:
    from mpn_edge.data.history import History

_MOST_NOTES = 20


def load_aloud(request: DataRequest, card: ModelCard | None = None) -> "History":
    """With a card, the history is read onto that model's grid and restated in its terms."""
    require_extra("train")
    from mpn_edge.data.load import is_simulated, load_history, simulated_notice

    if is_simulated(request):
        say(simulated_notice(request.plant))
    if card and not request.opportunity:
        step = request.step or (None if request.plant and card.grid.step == 900 else f"{card.grid.step}s")
        request = replace(request, step=step, timezone=request.timezone or card.grid.timezone)
    history = load_history(request)
    if card:
        from mpn_edge.model.alignment import aligned

        history = aligned(history, card)
    findings = history.findings
    notes = findings.warnings + [f"left out {entry['name']}: {entry['reason']}" for entry in findings.dropped]
    for note in notes[:_MOST_NOTES]:
        say(f"note: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"note: 'mpn-edge check' shows {len(notes) - _MOST_NOTES} more notes")
    return history


def check_output(path: Path, request: DataRequest | None, other_input: Path | None = None) -> None:
    check_writable(path)
    inputs = [*(request.sensors + request.faults if request else ()), other_input]
    if path.resolve() in [each.resolve() for each in inputs if each]:
        raise UsageError(f"{path} is an input of this command, and would be overwritten. Name another file")
