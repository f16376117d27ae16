"""From a trained model to the file that ships, and the summary of it."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpn_edge.display.text_table import figure, text_table
from mpn_edge.evaluation.evaluate import beats_persistence, score_file, verdict, without_nan
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.evaluation.simple_baselines import persistence
from mpn_edge.model.training import Trained, clear_levels
from mpn_edge.model.windows import Windows, evenly
from mpn_edge.scoring.scores import macro_f1
from mpn_export.checks import HeldOut
from mpn_export.exporter import checked_graph, sealed
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import printable

_MOST_CHECKED_WINDOWS = 10_000


@dataclass(frozen=True)
class Shipped:
    content: bytes
    card: ModelCard


def ship(trained: Trained, precision: str) -> Shipped:
    card = replace(trained.windows.card, clear_below=clear_levels(trained.heads))
    windows = trained.windows.with_card(card)
    # Validation windows, since the check chooses between precisions and the test period must choose nothing.
    rows = evenly(trained.parts.validation, _MOST_CHECKED_WINDOWS)
    held_out = HeldOut(
        lambda: windows.batches(rows),
        trained.forecasts(rows),
        lambda decisions: macro_f1(decisions, windows.labels[rows]),
    )
    graph = checked_graph(trained.network.exported(), trained.heads.svms(), card, held_out, precision)
    test = (
        _test_figures(graph.model.SerializeToString(), windows, trained.parts.test) if len(trained.parts.test) else {}
    )
    training = without_nan(trained.facts | {"checks": graph.checks})
    card = replace(card, precision=graph.precision, training=training, test=test)
    return Shipped(sealed(graph.model, card), card)


def _test_figures(content: bytes, windows: Windows, rows: Array) -> dict[str, Any]:
    own, own_faults = score_file(content, windows, rows).figures()
    simple, simple_faults = Scorecard(windows, rows, persistence(windows, rows), None).figures()
    figures = {
        "start": windows.history.time_text(rows[0]),
        "end": windows.history.time_text(rows[-1] + windows.card.horizon),
        **{key: own[key] for key in ("macro_f1", "micro_f1", "onset_ap")},
        **{f"persistence_{key}": simple[key] for key in ("macro_f1", "micro_f1", "onset_ap")},
        "f1": [round(value, 3) for value in own_faults["f1"].tolist()],
        "persistence_f1": [round(value, 3) for value in simple_faults["f1"].tolist()],
        "beats_persistence": beats_persistence(own["macro_f1"], simple["macro_f1"]),
        "verdict": verdict(own["macro_f1"], simple["macro_f1"]),
    }
    cleaned: dict[str, Any] = without_nan(figures)
    return cleaned


def summary_text(shipped: Shipped, path: Path) -> str:
    card = shipped.card
    wrote = f"Wrote {path} ({len(shipped.content) / 1000:,.0f} kB, {card.precision}), trained on {card.source}."
    next_step = f"Next: mpn-edge run --model {shlex.quote(str(path))} --stream serial"
    return f"{printable(wrote)}\n{figures_text(card)}\n\n{printable(next_step)}"


def figures_text(card: ModelCard) -> str:
    test, checks, lines = card.test, card.training["checks"], []
    if kept := checks.get("kept_fp32"):
        refused = checks["refused_int8"]
        lines.append(
            f"Kept the {' and '.join(kept)} in fp32: with all in int8, {refused['decisions_equal']:.1%} of decisions "
            f"stayed the same and F1 went from {refused['f1_fp32']:.3f} to {refused['f1_int8']:.3f}."
        )
    lines += [f"Note: {note}." for note in card.training["notes"]]
    if test:
        rows = [
            [label, figure(own), figure(simple), "too few events" if own is None else ""]
            for label, own, simple in zip(card.labels, test["f1"], test["persistence_f1"], strict=True)
        ]
        lines += [
            "",
            f"Test period {test['start']} to {test['end']}",
            *text_table(["fault", "F1", "persistence", ""], rows),
        ]
        lines.append(test["verdict"])
    else:
        lines.append("No test period was held out, so there are no test figures.")
    return "\n".join(map(printable, lines))
