"""From a History to a trained network with its heads."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import torch

from mpn_edge.data.history import History
from mpn_edge.display.progress import bar
from mpn_edge.model.deciding.heads import Examples, Heads, paper_heads, pooled_heads, prior_heads
from mpn_edge.model.deciding.operating_point import CLEAR_SHARE, within_budget
from mpn_edge.model.deciding.timing import Timing, fit_timing
from mpn_edge.model.deciding.warning_boundary import chosen_rule
from mpn_edge.model.fitting import fit_default, fit_paper
from mpn_edge.model.fitting.preparing import parts_to_learn_from, prepare, rare_fault_notes, seen_notes
from mpn_edge.model.inputs.windows import LabelledWindows, Parts, Windows, evenly
from mpn_edge.model.networks.loop import seed_torch
from mpn_edge.model.networks.network import DefaultNetwork, Network, PaperNetwork, robust_scaling, tensors
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.prior import Prior, chosen_prior
from mpn_edge.scoring.scores import paper_merit
from mpn_export import parts as exported
from mpn_export.parts import Forecasts
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import FORMAT_VERSION

_MOST_HEAD_WINDOWS = 30_000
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


def train(history: History, options: TrainingOptions) -> Trained:
    prior = chosen_prior(options.prior) if options.has_prior else None
    windows, split, notes = prepare(history, options)
    parts, split = parts_to_learn_from(windows, split)
    trained = within_budgets(
        with_warnings(fit(windows, parts, options, prior), options.seed, prior, options.batches), options
    )
    edges = [history.start + row for row in (0, split.training_end, split.validation_end, len(history))]
    facts: dict[str, Any] = {
        "seed": options.seed,
        "rule": options.rule,
        "steps": edges,
        "notes": notes + rare_fault_notes(windows, parts) + seen_notes(history, prior),
    }
    facts |= {"batches": options.batches, "tuned": options.tune, "holdout": options.holdout, "prior": options.prior}
    return replace(trained, facts=facts | trained.facts)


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


def with_warnings(trained: Trained, seed: int, prior: Prior | None = None, batches: int | None = None) -> Trained:
    seed_torch(seed)
    embed = partial(embeddings_of, trained.network, trained.windows)
    timing = Timing(trained.windows.layout.history, trained.windows.card.horizon)
    if prior:
        prior.put_into(timing)
    fit_timing(timing, trained.windows, trained.parts, embed, trained.heads, seed, batches)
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
