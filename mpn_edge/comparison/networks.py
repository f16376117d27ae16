"""The paper's three networks, the default model and persistence, as methods of the comparison."""

from dataclasses import replace
from typing import get_args

from mpn_edge.comparison.task import MethodResult, Task
from mpn_edge.evaluation import simple_baselines
from mpn_edge.model.fitting.preparing import prepare
from mpn_edge.model.options import Rule, TrainingOptions, Variant
from mpn_edge.model.prior import chosen_prior
from mpn_edge.model.training import TrainedModel, fit, heads_for

# These train on 500 or 2,000 windows, and the grids multiply that by up to 45.
_BATCHES = 450


def _answer(task: Task, trained: TrainedModel, localizes: bool) -> MethodResult:
    forecasts = trained.forecasts(task.parts.test)
    chosen = trained.facts.get("hyperparameters", {})
    return MethodResult(
        forecasts.decision, chosen, trained.windows.card.fault_feedback, forecasts.steps if localizes else None
    )


def paper_network(variant: Variant, task: Task) -> dict[str, MethodResult]:
    """The base network is also read by the two other decision rules."""
    options = TrainingOptions("paper", variant, tune=not task.quick, seed=task.seed, batches=_BATCHES)
    trained = fit(task.windows, task.parts, options, None)
    answers = {f"mpn-{variant}": _answer(task, trained, variant != "base")}
    if variant == "base":
        for rule in get_args(Rule)[1:]:
            heads = heads_for(trained.network, task.windows, task.parts, replace(options, rule=rule))
            answers[f"mpn-base-{rule}"] = _answer(task, replace(trained, heads=heads), False)
    return answers


def default_model(task: Task) -> MethodResult:
    """Forward in time it trains on every window of the training period, as `export` does."""
    options = TrainingOptions(seed=task.seed, batches=_BATCHES if task.quick else None)
    windows, split, _ = prepare(task.history, options)
    parts = windows.parts(split) if task.protocol == "forward" else task.parts
    return _answer(task, fit(windows, parts, options, chosen_prior(None)), True)


def persistence(task: Task) -> MethodResult:
    return MethodResult(simple_baselines.persistence(task.windows, task.parts.test).forecasts.decision, {}, True)
