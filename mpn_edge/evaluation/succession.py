"""Scores an old model and its successor on a period that neither has learned from, and says which to keep."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.evaluation.answers import answer_of_file
from mpn_edge.evaluation.bootstrap import Bootstrap, gain_text, interval
from mpn_edge.evaluation.unseen import learned_steps
from mpn_edge.evaluation.verdict import LEAST_ONSETS
from mpn_edge.evaluation.warning_card import WarningCard
from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.arrays import Array
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.text.wording import counted, listed


def succession(old: ModelFile, history: History, content: bytes, new: Windows, test: Array) -> dict[str, Any]:
    """`history` is as it was read. `keep` is "new" or "old", or None where the two cannot be compared."""
    if not old.card.faults:
        return {"keep": "new", "verdict": "Use the new model: the old one knows no faults."}
    if old.card.warning_rule is None:
        return {"keep": "new", "verdict": "Use the new model: the old one is from a release without warnings."}
    if (old.card.grid, old.card.horizon) != (new.card.grid, new.card.horizon):
        return _no_verdict("they differ in step or horizon")
    try:
        before = Windows.of(replace(history, findings=Findings()), old.card)
    except DataError as error:
        return _no_verdict(str(error))
    rows = test[((new.history.indices >= learned_steps(old.card, new.history)[1]) & before.usable)[test]]
    if not len(rows):
        return _no_verdict("no held-out step is later than the old model's training")
    labels = [label for label in new.card.labels if label in old.card.labels]
    cards = {}
    for name, windows, graph in (("old", before, old.content), ("new", new, content)):
        due = answer_of_file(graph, windows, rows).due
        assert due is not None
        cards[name] = WarningCard(windows, rows, due, [windows.card.labels.index(label) for label in labels])
    figures = {name: card.figures() for name, card in cards.items()} if labels else {}
    if (onsets := figures["new"]["onsets"] if labels else 0) < LEAST_ONSETS:
        return _no_verdict(
            f"only {counted(onsets, 'fault')} began in the period that neither has seen, and it takes {LEAST_ONSETS}"
        )

    bootstrap = Bootstrap(rows, new)
    gain = interval(cards["new"].resampled(bootstrap)["f1"] - cards["old"].resampled(bootstrap)["f1"])
    low, high = gain or (-np.inf, np.inf)
    added = [label for label in new.card.labels if label not in labels]
    keep, reason = _choice(figures["new"]["f1"] - figures["old"]["f1"], low, high, added)
    scores = f"warning F1 {figures['new']['f1']:.3f} against the old {figures['old']['f1']:.3f}"
    period = dict(zip(("start", "end"), new.history.period(new.period_of(rows)), strict=True))
    verdict = f"{reason} ({scores}; {gain_text(gain)})."
    return {"keep": keep, "verdict": verdict, "gain_interval": gain, **period, **figures}


def _choice(gain: float, low: float, high: float, added: list[str]) -> tuple[str, str]:
    if low > 0:
        return "new", "Use the new model: it warns better"
    if high < 0:
        return "old", "Keep the old model: it warns better"
    if added:
        return "new", f"Use the new model: it also knows {listed(added)}, and the rest differs by what may be chance"
    if gain < 0:
        return "old", "Keep the old model: the new one is behind, if by so little that it may be chance"
    return "new", "Use the new model: it is no worse, though any gain may be chance"


def _no_verdict(reason: str) -> dict[str, Any]:
    return {"keep": None, "verdict": f"The old and the new model cannot be compared: {reason}."}
