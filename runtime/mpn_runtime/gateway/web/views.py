"""The JSON of one plant. It is built between two steps, so it is never half new."""

import math
import time
from collections.abc import Iterable

from mpn_runtime.events import FaultWarning
from mpn_runtime.forecast.advice import retraining_advice
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.plant.recent_history import POINTS, RecentHistory, Trace
from mpn_runtime.gateway.plant.watch import Watch
from mpn_runtime.gateway.web.summaries import (
    VERSION,
    View,
    channel_problems,
    family_summary,
    machine_summary,
    summary_of,
    titles_of,
)
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.warning_figures import warnings_sentence


def details(plant: Plant) -> View:
    if not plant.machines:
        return _details(plant, plant.watch, summary_of(plant, plant.watch))
    card, (view, machines) = plant.monitor.card, family_summary(plant)
    view |= {"version": VERSION, "step_seconds": card.grid.step, "horizon": card.horizon, "machines": machines}
    view |= titles_of(plant)
    return view | ({"model": _model(plant, plant.watch)} if plant.monitor.forecaster.has_model else {})


def machine_details(plant: Plant, watch: Watch) -> View:
    return _details(plant, watch, machine_summary(plant, watch) | {"plant": plant.name})


def _details(plant: Plant, watch: Watch, view: View) -> View:
    monitor, journal = watch.monitor, watch.journal
    assert journal
    card, forecaster = monitor.card, monitor.forecaster
    drivers = {name for warning in view["warnings"] for name in warning["drivers"]}
    view |= {"version": VERSION, "step_seconds": card.grid.step, "horizon": card.horizon} | titles_of(plant)
    view["inputs"] = _inputs(card, journal, channel_problems(watch), drivers)
    if not forecaster.has_model:
        return view
    forecasts = journal.prediction.faults if view["watched"] and journal.prediction else {}
    chances = forecaster.chances_ahead() if forecasts and card.warning_rule else None
    view["faults"] = [
        {
            "name": label,
            "on": None if label in view["faults_unknown"] else label in view["faults_on"],
            "probability": forecasts[label].probability if forecasts else None,
            "steps": list(forecasts[label].steps) if forecasts else None,
            "begun_by": chances[i] if chances and label not in view["faults_on"] else None,
            "warning_boundary": card.warning_rule and card.warning_rule.boundary_of(i),
        }
        for i, label in enumerate(card.labels)
    ]
    view["traces"] = [_trace(card, trace, journal.ended) for trace in journal.traces if trace.points]
    view["ended_warnings"] = [warning.to_dict() for _, warning in reversed(journal.ended)]
    return view | {"model": _model(plant, watch)} | (_unusual(watch, journal, view["watched"]) if card.unusual else {})


def _unusual(watch: Watch, journal: RecentHistory, is_watched: bool) -> View:
    card, forecaster, channels = watch.monitor.card, watch.monitor.forecaster, []
    times = [card.grid.text(number) for number, _ in journal.readings]
    for channel in (card.channels[i] for i in forecaster.unusual.named_channels()):
        if channel.kind != "category" and times:
            pairs = journal.judged[-len(times) :, :, forecaster.window.layout.past.index(channel.name)].tolist()
            rows = ([float(f"{each:.6g}") if math.isfinite(each) else None for each in pair] for pair in pairs)
            channels.append(
                {"name": channel.name, "recent": [[time, *row] for time, row in zip(times, rows, strict=True)]}
            )
    return {
        "unusual_score": journal.prediction.unusual if is_watched and journal.prediction else None,
        "unusual_channels": channels,
        "episodes": [began.to_dict() | {"ended": ended} for began, ended in reversed(journal.episodes)],
    }


def _trace(card: ModelCard, trace: Trace, ended: Iterable[tuple[int, FaultWarning]]) -> View:
    """Every series has POINTS entries, oldest first, with null for what is not known."""
    first = trace.points[-1].number - POINTS + 1
    by_number = {point.number: point for point in trace.points}
    points = [by_number.get(number) for number in range(first, first + POINTS)]
    faults: View = {
        label: {
            "probability": [(p.percents[i] - 1) / 100 if p and p.percents[i] else None for p in points],
            "on": [p.states[i] == 2 if p and p.states[i] else None for p in points],
            "warnings": [],
        }
        for i, label in enumerate(card.labels)
    }
    for index, warning in ended:
        if warning.fault in faults and 0 <= (at := index // trace.steps - first) < POINTS:
            faults[warning.fault]["warnings"].append({"at": at, "state": warning.state})
    times = [card.grid.text((first + i) * trace.steps) for i in range(POINTS)]
    view: View = {"seconds_per_point": trace.steps * card.grid.step, "times": times, "faults": faults}
    if card.unusual:
        view["unusual"] = {"score": [p and p.score for p in points], "open": [bool(p and p.unusual[1]) for p in points]}
    return view


def _inputs(card: ModelCard, journal: RecentHistory, problem_of: dict[str, str], plotted: set[str]) -> list[View]:
    inputs, now = [], time.monotonic()
    for i, (channel, (value, index, arrived)) in enumerate(
        zip(card.channels, journal.last_read.T.tolist(), strict=True)
    ):
        view: View = {"name": channel.name, "value": None, "age_seconds": None, "health": "missing"}
        if journal.step and not math.isnan(value):
            # A backlog or a replay runs faster than the gateway's clock.
            age = max(now - arrived, 0 if card.grid.unit else (journal.step.number - index) * card.grid.step)
            view |= {
                "value": channel.spelled(value),
                "age_seconds": round(age),
                "health": problem_of.get(channel.name, "ok"),
            }
        if channel.name in plotted:
            recent = ((number, float(values[i])) for number, values in journal.readings)
            view["recent"] = [[card.grid.text(n), None if math.isnan(each) else each] for n, each in recent]
        inputs.append(view | {"range": list(channel.range) if channel.kind == "number" and channel.range else None})
    return inputs


def _model(plant: Plant, watch: Watch) -> View:
    card, running_score, position = plant.monitor.card, plant.running_score, watch.monitor.timeline.position
    learned_up_to, advice = card.training["steps"][2] - 1, retraining_advice(card, running_score)
    return {
        "checksum": plant.monitor.model.checksum,
        "source": card.source,
        "learned_up_to": card.grid.text(learned_up_to),
        "age_seconds": None if position is None or card.grid.unit else (position - learned_up_to) * card.grid.step,
        "warning_boundary": card.warning_rule and card.warning_rule.boundary,
        "verdict": card.test.get("verdict"),
        "tested": warnings_sentence(card.test["warnings"]) if card.test.get("warnings") else None,
        "lately": running_score.warnings and warnings_sentence(running_score.warnings.figures()),
        "retrain": advice.is_due,
        "advice": advice.reason,
    }
