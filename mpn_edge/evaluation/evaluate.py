"""Scores a model file on a history, beside the simple baselines."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import chosen_split
from mpn_edge.display.basis_text import giveaway_notes, trained_period
from mpn_edge.display.progress import bar
from mpn_edge.display.unusual_text import cost_lines
from mpn_edge.display.warning_text import silence_note, warm_up_note
from mpn_edge.evaluation.bootstrap import Bootstrap, interval
from mpn_edge.evaluation.episodes import FoundEpisodes, episode_figures, episode_list, watch
from mpn_edge.evaluation.method_output import MethodOutput, answer_of_file
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.evaluation.simple_baselines import simple_baselines
from mpn_edge.evaluation.unseen import is_learned_normal, learned_steps, rows_to_watch
from mpn_edge.evaluation.verdict import beats, on_macro_f1, on_warnings, outlook
from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.model_file import ModelFile

_MOST_EARLIER_STEPS = 100_000
_SIMULATED = ["simulated data proves nothing about accuracy on a real plant"]


@dataclass(frozen=True)
class Evaluation:
    """The result of scoring one model on one history."""

    result: dict[str, Any]  # what --json prints
    scorecards: dict[str, Scorecard]  # none for a model without faults
    unusual: tuple[FoundEpisodes, bytes] | None = None  # with the model file's content

    def watched_with_earlier(self) -> list[FoundEpisodes]:
        """For the report: what was not scored, if anything, and then what was."""
        if self.unusual is None:
            return []
        scored, content = self.unusual
        rest = np.setdiff1d(np.flatnonzero(scored.windows.predicted), scored.rows)[-_MOST_EARLIER_STEPS:]
        return [watch(content, scored.windows, rest), scored] if len(rest) else [scored]


def evaluate(model: ModelFile, history: History, whole: bool) -> Evaluation:
    if not model.card.faults:
        return _without_faults(model, Windows.of(history, model.card), whole)
    require_faults(history)
    windows = Windows.of(history, model.card)
    rows, cautions = _period(windows, whole)
    cautions += giveaway_notes(model.card.training) + silence_note(model.card)
    evaluation = compared(windows, rows, answers_of(model.content, windows, rows, cautions), cautions)
    rows = np.flatnonzero(windows.predicted) if whole else rows_to_watch(windows, rows)
    return _with_episodes(evaluation, model.content, windows, rows) if model.card.unusual and len(rows) else evaluation


def _with_episodes(evaluation: Evaluation, content: bytes, windows: Windows, rows: Array) -> Evaluation:
    watched = watch(content, windows, rows)
    figures = without_nan(episode_figures(watched) | {"list": episode_list(watched)})
    return replace(evaluation, result=evaluation.result | {"unusual": figures}, unusual=(watched, content))


def _without_faults(model: ModelFile, windows: Windows, whole: bool) -> Evaluation:
    card, history = windows.card, windows.history
    is_learned, rows = is_learned_normal(windows), rows_to_watch(windows)
    if not len(rows := np.flatnonzero(windows.predicted) if whole or not len(rows) else rows):
        raise DataError(f"{history.source} is too short to score: it needs more than {card.window} steps")
    cautions = _seen_notes(float(is_learned[rows].mean()), card, history) + _SIMULATED * (
        card.simulated or history.simulated
    )
    result = {"model": card.name, "precision": card.precision, "source": history.source, "warnings": cautions}
    facts = {"simulated": card.simulated or history.simulated, "step_seconds": card.grid.step, "windows": len(rows)}
    blank: dict[str, Any] = {"time_unit": card.grid.unit or None, "methods": {}, "machines": {}}
    found = _with_episodes(Evaluation(result | facts | blank, {}), model.content, windows, rows)
    figures = found.result["unusual"]
    found.result.update(start=figures["start"], end=figures["end"], verdict=" ".join(cost_lines(figures)))
    return found


def require_faults(history: History) -> None:
    if not history.faults:
        raise DataError(f"{history.source} names no faults to score against. Add --faults FILE or --fault-columns A,B")


def answers_of(
    content: bytes, windows: Windows, rows: Array, cautions: list[str], running: Array | bool = True
) -> dict[str, MethodOutput]:
    """The model file's, and the baselines'. Those learn from what precedes each machine's scored rows."""
    history, horizon = windows.history, windows.card.horizon
    firsts = history.by_row([own[0] if len(own) else len(history) for own in history.by_machine(rows)])
    is_earlier = windows.usable & (np.arange(len(history)) + horizon < firsts)
    if is_earlier.sum() >= 100:
        earlier = np.flatnonzero(is_earlier)
    else:
        earlier = rows
        cautions.append("there is no history before the scored period, so the simple rules were fitted on it")
    return {"model": answer_of_file(content, windows, rows, running)} | simple_baselines(windows, earlier, rows)


def compared(
    windows: Windows, rows: Array, answers: dict[str, MethodOutput], cautions: list[str], every_interval: bool = True
) -> Evaluation:
    """Without `every_interval`, only the warnings' figures get one, which is far quicker."""
    card, history = windows.card, windows.history
    scorecards = {
        name: Scorecard(windows, rows, answer) for name, answer in bar(answers.items(), "counting", unit=" methods")
    }
    methods = {name: scorecard.summary() for name, scorecard in scorecards.items()}
    bootstrap = Bootstrap(rows, windows)
    macro_f1 = _add_intervals(methods, scorecards, bootstrap) if every_interval else {}
    warning_f1 = _add_warning_intervals(methods, scorecards, bootstrap)
    if card.warning_rule:
        verdict = on_warnings(methods, warning_f1)
        limits = answers["sensor_limit"].limits if "sensor_limit" in answers else [None] * len(card.faults)
        for i, fault in enumerate(methods["model"]["faults"].values()):
            fault |= outlook(scorecards, i) | {"limit": limits[i], "warning_boundary": card.warning_rule.boundary_of(i)}
    else:
        verdict = on_macro_f1(methods, macro_f1)
        cautions.append("this file is from a release without warnings. Export the model again to get them")
    own = scorecards["model"].warnings
    too_early = own.onsets_while_warming_up() if own and history.machines else 0
    cautions += warm_up_note(too_early)
    cautions += _SIMULATED * (card.simulated or history.simulated)
    result = {
        "model": card.name,
        "precision": card.precision,
        "source": history.source,
        "simulated": card.simulated or history.simulated,
        **dict(zip(("start", "end"), history.period(windows.period_of(rows)), strict=True)),
        "windows": len(rows),
        "step_seconds": card.grid.step,
        "warning_boundary": card.warning_rule.boundary if card.warning_rule else None,
        **verdict,
        "beats_persistence": beats(methods["model"]["macro_f1"], methods["persistence"]["macro_f1"]),
        "macro_f1_gain_interval": interval(macro_f1["model"] - macro_f1["persistence"]) if macro_f1 else None,
        "relies_on": card.relies_on,
        "methods": methods,
        "warnings": list(dict.fromkeys(cautions)),
        "time_unit": card.grid.unit or None,
        "machines": own.by_machine() if own else {},
        "onsets_while_warming_up": too_early if history.machines else None,
        "intervals_by": "machine" if bootstrap.is_by_machine else "time",
        "unusual": None,
    }
    return Evaluation(without_nan(result), scorecards)


def _period(windows: Windows, whole: bool) -> tuple[Array, list[str]]:
    """What the model has not learned from, or what follows it; failing that, the last fifth, with a caution."""
    card, history, horizon = windows.card, windows.history, windows.card.horizon
    (first, learned_up_to), steps = learned_steps(card, history), history.indices
    usable = windows.usable & (np.arange(len(history)) + horizon < len(history))
    rows = np.flatnonzero(usable & (whole | (steps >= learned_up_to)))
    if not len(rows) and not whole:
        is_older = (steps < first)[history.steps_left >= 0].all()
        rows = np.flatnonzero(usable & (is_older | ~chosen_split(history, 0.2, ()).learned))
    if not len(rows):
        raise DataError(f"{history.source} is too short to score: it needs more than {card.window + horizon} steps")
    return rows, _seen_notes(float(((steps + horizon >= first) & (steps < learned_up_to))[rows].mean()), card, history)


def _seen_notes(share: float, card: ModelCard, history: History) -> list[str]:
    if not share:
        return []
    return [
        f"{share:.0%} of the scored period is one that the model was trained on ({trained_period(card)}), so these "
        f"figures flatter it. Score later data{' or other machines' if history.machines else ''}"
    ]


def _add_intervals(methods: dict[str, Any], scorecards: dict[str, Scorecard], bootstrap: Bootstrap) -> dict[str, Array]:
    """Adds 95% intervals to `methods`, and returns each method's macro F1 under the bootstrap."""
    rows, labels, macro = scorecards["model"].rows, scorecards["model"].labels, {}
    # NaN makes an interval None.
    overall_mask, *masks = (
        1 if bootstrap.has_enough(rows[each]) else np.nan for each in (labels.any(axis=1), *labels.T)
    )
    for name, scorecard in bar(scorecards.items(), "bootstrap"):
        overall, by_fault = zip(*(scorecard.figures(each.astype(float)) for each in bootstrap.weights), strict=True)
        totals = {key: np.array([each[key] for each in overall]) * overall_mask for key in overall[0]}
        parts = {key: np.array([each[key] for each in by_fault]) * masks for key in by_fault[0]}
        macro[name], methods[name]["intervals"] = totals["macro_f1"], {key: interval(totals[key]) for key in totals}
        for i, fault in enumerate(methods[name]["faults"].values()):
            fault["intervals"] = {key: interval(parts[key][:, i]) for key in parts}
    return macro


def _add_warning_intervals(
    methods: dict[str, Any], scorecards: dict[str, Scorecard], bootstrap: Bootstrap
) -> dict[str, Array]:
    """Likewise for the warnings' figures, and their F1."""
    f1 = {}
    for name, scorecard in scorecards.items():
        if scorecard.warnings:
            samples = scorecard.warnings.resampled(bootstrap)
            methods[name]["warnings"]["intervals"] = {key: interval(values) for key, values in samples.items()}
            f1[name] = samples["f1"]
    return f1


def without_nan(value: Any) -> Any:
    """JSON has no NaN; null stands for a figure that cannot be given."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
