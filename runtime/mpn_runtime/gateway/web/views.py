"""The JSON of one plant. It is built between two steps, so it is never half new."""

import math
from collections.abc import Iterable

from mpn_runtime.events import FaultWarning
from mpn_runtime.forecast.advice import retraining_advice
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.plant.recent_history import POINTS, RecentHistory, Trace
from mpn_runtime.gateway.status import MachineStatus
from mpn_runtime.gateway.web.summaries import (
    VERSION,
    View,
    machine_summary,
    plant_summary,
    problem_by_channel,
    titles_of,
)
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.warning_figures import warnings_sentence


def details(plant: Plant) -> View:
    status = plant.status()
    view = plant_summary(status) | _common(plant, status.whole)
    if status.family is None:
        return view | _details(plant, status.whole)
    return view | {"machines": [machine_summary(each) for each in status.worst_machines_first()]}


def machine_details(plant: Plant, name: str) -> View | None:
    """None where the plant has no such machine."""
    if (status := plant.status_of(name)) is None:
        return None
    return machine_summary(status) | {"plant": plant.name} | _common(plant, status) | _details(plant, status)


def _common(plant: Plant, status: MachineStatus) -> View:
    view = {"version": VERSION, "step_seconds": status.card.grid.step, "horizon": status.card.horizon}
    return view | titles_of(plant) | ({"model": _model(plant, status)} if status.has_model else {})


def _details(plant: Plant, status: MachineStatus) -> View:
    """What only a machine's own page shows."""
    card, history = status.card, plant.machines.history_of(status.machine)
    view: View = {"inputs": _inputs(status, history, plant.clock.monotonic())}
    if not status.has_model:
        return view
    forecasts = history.prediction.faults if status.is_watched and history.prediction else {}
    chances = history.chances_ahead() if forecasts and card.warning_rule else None
    view["faults"] = [
        {
            "name": label,
            "on": None if label in status.faults_unknown else label in status.faults_on,
            "probability": forecasts[label].probability if forecasts else None,
            "steps": list(forecasts[label].steps) if forecasts else None,
            "begun_by": chances[i] if chances and label not in status.faults_on else None,
            "warning_boundary": card.warning_rule and card.warning_rule.boundary_of(i),
        }
        for i, label in enumerate(card.labels)
    ]
    view["traces"] = [_trace(card, trace, history.ended) for trace in history.traces if trace.points]
    view["ended_warnings"] = [warning.to_dict() for _, warning in reversed(history.ended)]
    return view | _unusual(status, history) if card.unusual else view


def _unusual(status: MachineStatus, history: RecentHistory) -> View:
    named = [each.name for each in status.episode.channels] if status.episode else []
    times, channels = [status.card.grid.text(number) for number, _ in history.readings], []
    for name in named:
        if pairs := history.read_and_expected(name):
            rows = ([float(f"{each:.6g}") if math.isfinite(each) else None for each in pair] for pair in pairs)
            channels.append({"name": name, "recent": [[time, *row] for time, row in zip(times, rows, strict=True)]})
    return {
        "unusual_score": history.prediction.unusual if status.is_watched and history.prediction else None,
        "unusual_channels": channels,
        "episodes": [began.to_dict() | {"ended": ended} for began, ended in reversed(history.episodes)],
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


def _inputs(status: MachineStatus, history: RecentHistory, now: float) -> list[View]:
    card, problem_of, inputs = status.card, problem_by_channel(status), []
    plotted = {name for warning in status.warnings for name in warning.event.drivers}
    for i, (channel, (value, index, arrived)) in enumerate(
        zip(card.channels, history.last_read.T.tolist(), strict=True)
    ):
        view: View = {"name": channel.name, "value": None, "age_seconds": None, "health": "missing"}
        if history.step and not math.isnan(value):
            # A backlog or a replay runs faster than the gateway's clock.
            age = max(now - arrived, 0 if card.grid.unit else (history.step.number - index) * card.grid.step)
            view |= {
                "value": channel.spelled(value),
                "age_seconds": round(age),
                "health": problem_of.get(channel.name, "ok"),
            }
        if channel.name in plotted:
            recent = ((number, float(values[i])) for number, values in history.readings)
            view["recent"] = [[card.grid.text(n), None if math.isnan(each) else each] for n, each in recent]
        inputs.append(view | {"range": list(channel.range) if channel.kind == "number" and channel.range else None})
    return inputs


def _model(plant: Plant, status: MachineStatus) -> View:
    card, running_score, position = status.card, plant.machines.running_score, status.latest_step
    learned_up_to, advice = card.training["steps"][2] - 1, retraining_advice(card, running_score)
    return {
        "checksum": plant.model.checksum,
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
