"""Scores an old model and its successor on a period that neither has learned from, and says which to keep."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.evaluation.bootstrap import Bootstrap, gain_text, interval
from mpn_edge.evaluation.method_output import answer_of_file
from mpn_edge.evaluation.unseen import learned_steps
from mpn_edge.evaluation.verdict import LEAST_ONSETS
from mpn_edge.evaluation.warning_scorecard import WarningScorecard
from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import counted, duration_text, listed

# A new fault is worth this much warning F1 on the others, if chance can explain the loss.
_LOSS_FOR_A_NEW_FAULT = 0.05
_FAR_SHORTER = 0.5


class Predecessor(NamedTuple):
    """The model that a new one is to replace."""

    model: ModelFile
    history: History  # the successor's, as it was read


def shortfall(old: ModelCard, history: History) -> str | None:
    """What to say where the history is far shorter than the one that the old model had."""
    first, *_, end = old.training["steps"]
    had = sum(end - first for first, end in old.training.get("machines", {"": (first, end)}).values()) * old.grid.step
    has = sum(each.steps for each in history.spans) * history.grid.step
    if has >= _FAR_SHORTER * had or bool(old.grid.unit) != bool(history.grid.unit):
        return None
    return (
        f"This history covers {duration_text(has, old.grid.unit)}, and the old model's covered "
        f"{duration_text(had, old.grid.unit)} ({old.source}). Add that history: its files with --sensors FILE and "
        "--faults FILE, or its checkpoint, which holds it, with --checkpoint FILE."
    )


def succession(
    predecessor: Predecessor, card: ModelCard, content: bytes, new: Windows, test: Array | None
) -> dict[str, Any]:
    """`card` and `content` are the new model's. `keep` is "new" or "old", or None where the two cannot be compared."""
    old = predecessor.model.card
    is_new_normal = not card.faults and bool(card.training["unusual"]["periods"])
    short = None if is_new_normal else shortfall(old, predecessor.history)
    if is_new_normal:
        found = _use_new("it has learned the normal periods that you named")
    elif test is None:
        found = _no_verdict("neither knows a fault to test them on")
    elif old.warning_rule:
        found = _by_warnings(predecessor, content, new, test, bool(short))
    elif short:
        found = _no_verdict("the old one raises no warnings, but has learned from far more")
    else:
        found = _use_new("the old one " + ("is from a release without warnings" if old.faults else "knows no faults"))
    lost = [f"knows {label}" for label in old.labels if label not in card.labels]
    is_left_out = card.training.get("unusual", {}).get("is_left_out")
    if old.unusual and not (card.unusual or is_left_out):
        lost += ["watches for unusual behaviour"]
    if lost and found["keep"] == "new":
        found |= _no_verdict(f"only the old one {listed(lost, 4)}")
    return found | ({"shortfall": short} if short else {})


def _by_warnings(predecessor: Predecessor, content: bytes, new: Windows, test: Array, is_short: bool) -> dict[str, Any]:
    (old, history), grid = predecessor, new.card.grid
    if (old.card.grid.step, old.card.horizon) != (grid.step, new.card.horizon):
        return _no_verdict("they differ in step or horizon")
    present = {name_key(channel.name) for channel in history.channels}
    if absent := [channel.name for channel in old.card.channels if name_key(channel.name) not in present]:
        return _no_verdict(f"the history lacks {listed(absent, 4)}, which the old one reads")
    try:
        # A model goes by the local clock, whatever the zone of its grid.
        before = Windows.of(replace(history, findings=Findings()), replace(old.card, grid=grid))
    except DataError as error:
        return _no_verdict(str(error))
    learned_up_to = (
        learned_steps(old.card, new.history)[1] + (old.card.grid != grid and not grid.unit) * DAY / grid.step
    )
    rows = test[((new.history.indices >= learned_up_to) & before.usable)[test]]
    if not len(rows):
        return _no_verdict("no held-out step is later than the old model's training")
    labels = [label for label in new.card.labels if label in old.card.labels]
    if not labels:
        return _no_verdict("they have no fault in common")
    cards = {}
    for name, windows, graph in (("old", before, old.content), ("new", new, content)):
        due = answer_of_file(graph, windows, rows).due
        assert due is not None
        cards[name] = WarningScorecard(windows, rows, due, [windows.card.labels.index(label) for label in labels])
    figures = {name: card.figures() for name, card in cards.items()}
    if (onsets := figures["new"]["onsets"]) < LEAST_ONSETS:
        return _no_verdict(
            f"only {counted(onsets, 'fault')} began in the period that neither has seen, and it takes {LEAST_ONSETS}"
        )

    bootstrap = Bootstrap(rows, new)
    gain = interval(cards["new"].resampled(bootstrap)["f1"] - cards["old"].resampled(bootstrap)["f1"])
    low, high = gain or (-np.inf, np.inf)
    added = [label for label in new.card.labels if label not in labels]
    keep, reason = _choice(figures["new"]["f1"] - figures["old"]["f1"], low, high, added, is_short)
    scores = f"warning F1 {figures['new']['f1']:.3f} against the old {figures['old']['f1']:.3f}"
    period = dict(zip(("start", "end"), new.history.period(new.period_of(rows)), strict=True))
    verdict = f"{reason} ({scores}; {gain_text(gain)})."
    return {"keep": keep, "verdict": verdict, "gain_interval": gain, **period, **figures}


def _choice(gain: float, low: float, high: float, added: list[str], is_short: bool) -> tuple[str, str]:
    if low > 0:
        return "new", "Use the new model: it warns better"
    if high < 0:
        return "old", "Keep the old model: it warns better"
    if is_short:
        return "old", "Keep the old model: it has learned from far more, and the difference may be chance"
    if added and gain > -_LOSS_FOR_A_NEW_FAULT:
        return "new", f"Use the new model: it also knows {listed(added)}, and the rest differs by what may be chance"
    if gain < 0:
        return "old", "Keep the old model: the new one is behind, though that may be chance"
    return "new", "Use the new model: it is no worse, though any gain may be chance"


def _use_new(reason: str) -> dict[str, Any]:
    return {"keep": "new", "verdict": f"Use the new model: {reason}."}


def _no_verdict(reason: str) -> dict[str, Any]:
    return {"keep": None, "verdict": f"The old and the new model cannot be compared: {reason}."}
