"""From a History to a trained network with its heads."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import Split, length_problem, split_by_time, steps_to_split
from mpn_edge.display.progress import bar
from mpn_edge.model import fit_default, fit_paper
from mpn_edge.model.describe import draft_card, with_training_facts
from mpn_edge.model.heads import Examples, Heads, paper_heads, pooled_heads, prior_heads
from mpn_edge.model.loop import seed_torch
from mpn_edge.model.network import DefaultNetwork, Network, PaperNetwork, robust_scaling, tensors
from mpn_edge.model.operating_point import CLEAR_SHARE, within_budget
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.prior import Prior, chosen_prior
from mpn_edge.model.timing import Timing, fit_timing
from mpn_edge.model.warning_boundary import chosen_rule
from mpn_edge.model.windows import LabelledWindows, Parts, Windows, evenly
from mpn_edge.scoring.scores import paper_merit
from mpn_export import parts as exported
from mpn_export.parts import Forecasts
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import FORMAT_VERSION
from mpn_runtime.text.wording import listed

_MOST_HEAD_WINDOWS = 30_000
_LEAST_WINDOWS = 10
_LEAST_ONSETS_FOR_HEADS = 4


@dataclass(frozen=True)
class Trained:
    network: Network
    heads: Heads
    windows: Windows
    parts: Parts
    facts: dict[str, Any]  # for the model card
    timing: Timing | None = None  # with it, the windows' card has a warning rule

    def forecasts(self, rows: Array) -> Forecasts:
        segment, steps = embeddings_of(self.network, self.windows, rows)
        forecasts = self.heads.forecasts(segment, steps)
        if self.timing is None:
            return forecasts
        history, logits = self.windows.fault_features[rows], self.heads.logits(segment)
        return replace(forecasts, begun_by=self.timing.begun_by(segment, steps, history, logits))

    def exported(self) -> exported.Network:
        return replace(self.network.exported(), timing=self.timing.exported() if self.timing else None)


def prepare(history: History, options: TrainingOptions) -> tuple[Windows, Split, list[str]]:
    if not history.faults:
        raise DataError(f"{history.source} names no faults. Add --faults FILE or --fault-columns A,B")
    sizes, has_prior = (options.window or history.window, options.horizon or history.horizon), options.has_prior
    if problem := length_problem(history, *sizes, options.holdout, has_prior):
        raise DataError(f"{history.source}: {problem}")
    is_short = history.recorded.sum() < steps_to_split(*sizes, options.holdout)
    split = Split(len(history), len(history)) if is_short else split_by_time(history, options.holdout)
    card, notes = draft_card(history, options, split.training_end)
    windows = Windows.of(history, card)
    card = with_training_facts(card, windows.past[: split.training_end], history.start)
    return windows.with_card(card), split, notes


def train(history: History, options: TrainingOptions) -> Trained:
    prior = chosen_prior(options.prior) if options.has_prior else None
    windows, split, notes = prepare(history, options)
    parts = windows.parts(split)
    if prior and min(len(parts.training), len(parts.validation)) < _LEAST_WINDOWS:
        # Nothing is learned from so little, so the same windows can check the export.
        split = Split(len(history), len(history))
        parts = replace(parts := windows.parts(split), validation=parts.training)
    _require_examples(windows, parts, split)
    trained = within_budgets(with_warnings(fit(windows, parts, options, prior), options.seed, prior), options)
    edges = [history.start + row for row in (0, split.training_end, split.validation_end, len(history))]
    facts: dict[str, Any] = {
        "seed": options.seed,
        "rule": options.rule,
        "steps": edges,
        "notes": notes + _rare_fault_notes(trained) + _seen_notes(history, prior),
    }
    facts |= {"batches": options.batches, "tuned": options.tune, "holdout": options.holdout, "prior": options.prior}
    return replace(trained, facts=facts | trained.facts)


def _require_examples(windows: Windows, parts: Parts, split: Split) -> None:
    history = windows.history
    if min(len(parts.training), len(parts.validation)) < _LEAST_WINDOWS:
        raise DataError(
            f"{history.source}: only {len(parts.training)} training and {len(parts.validation)} validation windows "
            "have both inputs and a known fault state. 'mpn-edge check' shows the gaps; --start and --end pick a period"
        )
    if windows.card.prior and not (history.states == 1).any():
        raise DataError(
            f"{history.source}: no fault occurs from {history.time_text(0)} to {history.time_text(len(history) - 1)}. "
            "'mpn-edge check' shows how the faults were read; if that is right, export a period with a fault"
        )
    if not (windows.card.prior or windows.labels[np.concatenate([parts.training, parts.validation])].any()):
        last = history.time_text(split.validation_end - 1)
        raise DataError(
            f"{history.source}: no fault occurs from {history.time_text(0)} to {last}, the period to learn from. "
            "Export a period with faults, or try --holdout 0"
        )


def fit(windows: Windows, parts: Parts, options: TrainingOptions, prior: Prior | None) -> Trained:
    if options.preset == "default":
        seed_torch(options.seed)
        network = DefaultNetwork(windows.card)
        _set_scaling(network, windows, parts)
        if prior and network.shared and network.shared.pretrained:
            prior.put_into(network.shared.pretrained)
        habits, sensors = fit_default.fit_default(
            network, windows, parts, options.seed, options.batches or fit_default.BATCHES
        )
        basis = {"onsets": windows.onsets(parts.training), "habits": habits, "sensors": sensors}
        return Trained(network, heads_for(network, windows, parts, options), windows, parts, {"basis": basis})
    grid = fit_paper.grid_of(options.variant) if options.tune else [fit_paper.untuned(options.variant)]
    candidates = (_fit_paper(windows, parts, options, chosen) for chosen in bar(grid, "tuning", disable=len(grid) == 1))
    rows = evenly(parts.validation, _MOST_HEAD_WINDOWS)
    return max(candidates, key=lambda trained: paper_merit(trained.forecasts(rows).decision, windows.labels[rows]))


def _fit_paper(windows: Windows, parts: Parts, options: TrainingOptions, chosen: fit_paper.Hyperparameters) -> Trained:
    seed_torch(options.seed)
    network = PaperNetwork.of(windows.card)
    _set_scaling(network, windows, parts)
    batches = options.batches or fit_paper.BATCHES
    fit_paper.fit_paper(network, windows, parts, options.variant, chosen, batches, options.seed)
    facts = {"variant": options.variant, "hyperparameters": asdict(chosen)}
    return Trained(network, heads_for(network, windows, parts, options), windows, parts, facts)


def heads_for(network: Network, windows: Windows, parts: Parts, options: TrainingOptions) -> Heads:
    """The paper fits its heads on the training windows. The default's are fitted where the network has not been."""
    if windows.card.prior and windows.onsets(parts.validation) < _LEAST_ONSETS_FOR_HEADS:
        return prior_heads(len(windows.card.faults))
    on_validation = options.preset == "default" and windows.labels[parts.validation].sum() >= 20
    rows = evenly(parts.validation if on_validation else parts.training, _MOST_HEAD_WINDOWS)
    examples = Examples(
        *embeddings_of(network, windows, rows), windows.labels[rows], windows.step_labels(rows), windows.known[rows]
    )
    if options.preset == "paper":
        return paper_heads(examples, options.rule, localizes=options.variant != "base")
    return pooled_heads(examples, options.rule, bool(windows.card.prior))


def within_budgets(trained: Trained, options: TrainingOptions) -> Trained:
    if options.max_false_alarms is not None:
        trained = with_false_alarm_budget(trained, options.max_false_alarms)
    if options.max_false_warnings is not None:
        trained = _with_warning_rule(trained, options.max_false_warnings)
        trained = replace(trained, facts=trained.facts | {"max_false_warnings": options.max_false_warnings})
    return trained


def with_warnings(trained: Trained, seed: int, prior: Prior | None = None) -> Trained:
    seed_torch(seed)
    embed = partial(embeddings_of, trained.network, trained.windows)
    timing = Timing(trained.windows.layout.history, trained.windows.card.horizon)
    if prior:
        prior.put_into(timing)
    fit_timing(timing, trained.windows, trained.parts, embed, trained.heads, seed)
    return _with_warning_rule(replace(trained, timing=timing), None)


def _with_warning_rule(trained: Trained, false_a_day: float | None) -> Trained:
    windows = trained.windows
    rule = chosen_rule(windows, trained.parts, trained.forecasts, false_a_day)
    card = replace(windows.card, warning_rule=rule, format_version=FORMAT_VERSION)
    return replace(trained, windows=windows.with_card(card))


def with_false_alarm_budget(trained: Trained, a_day: float) -> Trained:
    rows = trained.parts.validation
    heads = within_budget(trained.heads, trained.forecasts(rows).margin, trained.windows, rows, a_day)
    return replace(trained, heads=heads, facts=trained.facts | {"max_false_alarms": a_day})


def clear_levels(heads: Heads) -> tuple[float, ...]:
    return tuple(float(f"{level:.4g}") for level in CLEAR_SHARE * heads.raise_above)


def embeddings_of(network: Network, windows: LabelledWindows, rows: Array) -> tuple[Array, Array]:
    outputs = list(in_threads(torch.no_grad()(lambda batch: network(**tensors(batch))), windows.batches(rows)))
    segment = torch.cat([output.segment for output in outputs]).numpy()
    return segment, torch.cat([output.steps for output in outputs], dim=1).numpy().swapaxes(0, 1)


def _set_scaling(network: Network, windows: Windows, parts: Parts) -> None:
    # The fault state is centred too, so that "unknown" reads as the usual rate and not as health.
    columns = windows.past[evenly(parts.training, 100_000), : windows.layout.states.stop]
    network.set_scaling(windows.layout, *robust_scaling(columns))


def _rare_fault_notes(trained: Trained) -> list[str]:
    card, labels = trained.windows.card, trained.windows.labels[trained.parts.training]
    effect = "judged by what the other faults taught" if card.fault_history else "the model cannot learn it"
    found = (("never occurs", ~labels.any(axis=0)), ("is always on", labels.all(axis=0)))
    return [f"{listed(np.array(card.labels)[mask])}: {how} in training; {effect}" for how, mask in found if mask.any()]


def _seen_notes(history: History, prior: Prior | None) -> list[str]:
    """A PHM plant's source goes on to list its files."""
    own = history.source.partition(" (")[0].split(", ")
    seen = (
        {source: end for source, end in prior.facts["plants"].items() if source.partition(" (")[0] in own}
        if prior
        else {}
    )
    return [
        f"the prior has seen {source} up to {end}, so figures for that time flatter it" for source, end in seen.items()
    ]
