"""From a History to a trained network with its heads."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch

from mpn_edge.data.history import History
from mpn_edge.display.progress import bar
from mpn_edge.model.deciding.embeddings import Embeddings
from mpn_edge.model.deciding.heads import Examples, Heads, paper_heads, pooled_heads, prior_heads
from mpn_edge.model.deciding.operating_point import CLEAR_SHARE, within_budget
from mpn_edge.model.deciding.timing import Timing, calibrate, fit_timing
from mpn_edge.model.deciding.warning_boundary import chosen_rule, is_long
from mpn_edge.model.fitting import fit_default, fit_paper
from mpn_edge.model.fitting.fit_countdown import fit_countdown, sensor_features
from mpn_edge.model.fitting.importance import reliance
from mpn_edge.model.fitting.leakage import leaking_channels
from mpn_edge.model.fitting.preparing import parts_to_learn_from, prepare, rare_fault_notes, seen_notes, split_facts
from mpn_edge.model.fitting.slow_signs import slow_signs
from mpn_edge.model.inputs.folds import Folds
from mpn_edge.model.inputs.windows import LabelledWindows, Parts, Windows, evenly
from mpn_edge.model.networks.loop import seed_torch
from mpn_edge.model.networks.network import DefaultNetwork, Network, PaperNetwork, robust_scaling, tensors
from mpn_edge.model.normal.learning import LearnedNormal, beside_faults
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.prior import Prior, chosen_prior
from mpn_edge.scoring.scores import paper_merit
from mpn_edge.scoring.significance import LEAST_BLOCKS
from mpn_export import parts as exported
from mpn_export.countdown import Countdown
from mpn_export.parts import Forecasts
from mpn_export.sensor_path import SensorPath
from mpn_export.threads import in_threads, one_thread
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import FORMAT_VERSION

_MOST_HEAD_WINDOWS = 30_000
_LEAST_ONSETS_FOR_HEADS = 16  # from fewer, a fitted boundary is worse than the prior's


@dataclass(frozen=True)
class TrainedModel:
    """A trained network, with its heads and the windows that it learned from."""

    network: Network
    heads: Heads
    windows: Windows
    parts: Parts
    facts: dict[str, Any]  # for the model card
    timing: Timing | None = None  # with it, the windows' card has a warning rule
    out_of_fold: Embeddings | None = None  # of the default network, which has learned from the validation period too
    countdown: Countdown | None = None
    normal: LearnedNormal = field(default_factory=LearnedNormal)

    @property
    def sensors(self) -> SensorPath | None:
        return self.network.sensors if isinstance(self.network, DefaultNetwork) else None

    def forecasts(self, rows: Array) -> Forecasts:
        embedded = embeddings_of(self.network, self.windows, rows)
        forecasts = self.heads.forecasts(embedded.segment, embedded.steps)
        return replace(forecasts, begun_by=self.begun_by(embedded)) if self.timing else forecasts

    def begun_by(self, embedded: Embeddings) -> Array:
        def in_batch(places: Array) -> Array:
            assert self.timing
            rows, segment = embedded.rows[places], embedded.segment[places]
            by_step = self.timing.logits(segment, embedded.steps[places], self.windows.fault_features[rows])
            if self.countdown and self.sensors:
                by_step = self.countdown.applied(by_step, sensor_features(self.sensors, self.windows, rows))
            return self.timing.begun_by(by_step, self.heads.logits(segment))

        batches = bar(self.windows.in_batches(np.arange(len(embedded.rows))), "timing the warnings", unit=" batches")
        return np.concatenate(list(in_threads(in_batch, batches)))

    def unseen(self) -> Embeddings:
        """Embeddings of windows that had no part in making them."""
        return self.out_of_fold or embeddings_of(self.network, self.windows, self.parts.validation)

    def checkable(self, rows: Array) -> Array:
        """Without the windows for which rounding may decide a tree's leaf, as no two libraries agree on those."""
        if not ((sensors := self.sensors) and sensors.forest):
            return rows
        on_edge = (sensors.is_on_an_edge(each["past"], each.get("history")) for each in self.windows.batches(rows))
        clear: Array = rows[~np.concatenate(list(on_edge))]
        return clear

    def exported(self) -> exported.Network:
        timing = self.timing.exported() if self.timing else None
        return replace(self.network.exported(), timing=timing, countdown=self.countdown)


@one_thread
def train(history: History, options: TrainingOptions) -> TrainedModel:
    prior = chosen_prior(options.prior) if options.has_prior else None
    windows, split, notes = prepare(history, options)
    parts, split = parts_to_learn_from(windows, split)
    normal = beside_faults(windows, split, options)  # first, as it is quick to refuse a period
    trained = with_warnings(_with_reliance(fit(windows, parts, options, prior)), options.seed, prior, options.batches)
    trained = within_budgets(trained, options)
    facts: dict[str, Any] = {
        "seed": options.seed,
        "rule": options.rule,
        **split_facts(windows.history, split),
        "notes": notes + rare_fault_notes(windows, parts) + seen_notes(history, prior),
    }
    facts |= {"batches": options.batches, "tuned": options.tune, "holdout": options.holdout, "prior": options.prior}
    folds = Folds.of(windows, parts)
    facts["giveaways"] = leaking_channels(folds)
    facts["slow_signs"] = [] if facts["giveaways"] else slow_signs(folds)
    rare = [label for label, own in zip(windows.card.labels, folds.onsets, strict=True) if len(own) < LEAST_BLOCKS]
    facts |= {"too_rare": rare, "is_long": is_long(folds.rows, windows.card.horizon)}
    return replace(trained, facts=facts | trained.facts, normal=normal)


def fit(windows: Windows, parts: Parts, options: TrainingOptions, prior: Prior | None) -> TrainedModel:
    if options.preset == "default":
        seed_torch(options.seed)
        network = DefaultNetwork(windows.card)
        _set_scaling(network, windows, parts)
        if prior and network.shared and network.shared.pretrained:
            prior.put_into(network.shared.pretrained)
        fitted = fit_default.fit_default(network, windows, parts, options.seed, options.batches or fit_default.BATCHES)
        heads = _default_heads(windows, fitted, options)
        windows = windows.with_card(replace(windows.card, relies_on=fitted.relies_on))
        return TrainedModel(network, heads, windows, parts, {"basis": fitted.basis}, out_of_fold=fitted.out_of_fold)
    grid = fit_paper.grid_of(options.variant) if options.tune else [fit_paper.untuned(options.variant)]
    candidates = (_fit_paper(windows, parts, options, chosen) for chosen in bar(grid, "tuning", disable=len(grid) == 1))
    rows = evenly(parts.validation, _MOST_HEAD_WINDOWS)
    return max(candidates, key=lambda trained: paper_merit(trained.forecasts(rows).decision, windows.labels[rows]))


def _fit_paper(
    windows: Windows, parts: Parts, options: TrainingOptions, chosen: fit_paper.Hyperparameters
) -> TrainedModel:
    seed_torch(options.seed)
    network = PaperNetwork.of(windows.card)
    _set_scaling(network, windows, parts)
    batches = options.batches or fit_paper.BATCHES
    fit_paper.fit_paper(network, windows, parts, options.variant, chosen, batches, options.seed)
    facts = {"variant": options.variant, "hyperparameters": asdict(chosen)}
    return TrainedModel(network, heads_for(network, windows, parts, options), windows, parts, facts)


def heads_for(network: Network, windows: Windows, parts: Parts, options: TrainingOptions) -> Heads:
    """The paper fits its heads on the training windows."""
    embedded = embeddings_of(network, windows, evenly(parts.training, _MOST_HEAD_WINDOWS))
    return paper_heads(_examples(windows, embedded), options.rule, localizes=options.variant != "base")


def _default_heads(windows: Windows, fitted: fit_default.FittedNetwork, options: TrainingOptions) -> Heads:
    if windows.card.prior and fitted.basis["onsets"] < _LEAST_ONSETS_FOR_HEADS:
        return prior_heads(len(windows.card.faults))
    examples = _examples(windows, fitted.out_of_fold.thinned(_MOST_HEAD_WINDOWS))
    return pooled_heads(examples, options.rule, bool(windows.card.prior))


def _examples(windows: Windows, embedded: Embeddings) -> Examples:
    rows = embedded.rows
    return Examples(
        embedded.segment, embedded.steps, windows.labels[rows], windows.step_labels(rows), windows.known[rows]
    )


def _with_reliance(trained: TrainedModel) -> TrainedModel:
    """The default network has found its own, out of fold. The paper's is too small to learn windows by heart."""
    network, windows = trained.network, trained.windows
    if isinstance(network, DefaultNetwork):
        return trained

    @torch.no_grad()
    def logit_of(inputs: dict[str, Array], _: Array, fault: int) -> Array:
        return trained.heads.logits(network(**tensors(inputs)).segment.numpy())[:, fault]

    found = reliance(Folds.of(windows, trained.parts), logit_of, np.ones(len(windows.card.faults), bool))
    return replace(trained, windows=windows.with_card(replace(windows.card, relies_on=found)))


def within_budgets(trained: TrainedModel, options: TrainingOptions) -> TrainedModel:
    if options.max_false_alarms is not None:
        trained = with_false_alarm_budget(trained, options.max_false_alarms)
    if options.max_false_warnings is not None:
        trained = _with_warning_rule(trained, trained.unseen(), options.max_false_warnings)
        trained = replace(trained, facts=trained.facts | {"max_false_warnings": options.max_false_warnings})
    return trained


def with_warnings(
    trained: TrainedModel, seed: int, prior: Prior | None = None, batches: int | None = None
) -> TrainedModel:
    seed_torch(seed)
    windows, parts = trained.windows, trained.parts
    folds = Folds.of(windows, parts)
    embedded = trained.out_of_fold or embeddings_of(trained.network, windows, folds.judging)
    timing = Timing(windows.layout.history, windows.card.horizon)
    if prior:
        prior.put_into(timing)
    fit_timing(timing, windows, parts, embedded, seed, batches)
    calibrate(timing, windows, embedded, trained.heads)
    countdown = fit_countdown(trained.sensors, timing, embedded, folds) if trained.sensors else None
    return _with_warning_rule(replace(trained, timing=timing, countdown=countdown), embedded, None)


def _with_warning_rule(trained: TrainedModel, embedded: Embeddings, false_a_day: float | None) -> TrainedModel:
    windows = trained.windows
    rule = chosen_rule(windows, embedded.rows, trained.begun_by(embedded), false_a_day)
    card = replace(windows.card, warning_rule=rule, format_version=FORMAT_VERSION)
    return replace(trained, windows=windows.with_card(card))


def with_false_alarm_budget(trained: TrainedModel, a_day: float) -> TrainedModel:
    unseen = trained.unseen()
    margins = trained.heads.forecasts(unseen.segment, unseen.steps).margin
    heads = within_budget(trained.heads, margins, trained.windows, unseen.rows, a_day)
    return replace(trained, heads=heads, facts=trained.facts | {"max_false_alarms": a_day})


def clear_levels(heads: Heads) -> tuple[float, ...]:
    return tuple(float(f"{level:.4g}") for level in CLEAR_SHARE * heads.raise_above)


def embeddings_of(network: Network, windows: LabelledWindows, rows: Array) -> Embeddings:
    outputs = list(in_threads(torch.no_grad()(lambda batch: network(**tensors(batch))), windows.batches(rows)))
    segment = torch.cat([output.segment for output in outputs]).numpy()
    return Embeddings(rows, segment, torch.cat([output.steps for output in outputs], dim=1).numpy().swapaxes(0, 1))


def _set_scaling(network: Network, windows: Windows, parts: Parts) -> None:
    # The fault state is centred too, so that "unknown" reads as the usual rate and not as health.
    columns = windows.past[evenly(parts.training, 100_000), : windows.layout.states.stop]
    network.set_scaling(windows.layout, *robust_scaling(columns))
