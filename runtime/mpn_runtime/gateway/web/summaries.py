"""The status of each plant and machine, and their order: the JSON of the overview."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

from mpn_runtime.features.window import InputWindow
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.plant.watch import Watch
from mpn_runtime.text.wording import listed

VERSION = 1
View = dict[str, Any]
# Worst first. A plant that nobody watches may have any fault.
_URGENT = ("warning", "fault_on")
_STATUSES = (
    "not_watched",
    *_URGENT,
    "degraded",
    "unusual",
    "not_delivering",
    "cannot_warn",
    "warming_up",
    "recording",
    "ok",
)
# Among many machines some always stand, and must not hide a warning.
_STATUSES_OF_MACHINES = (
    *_URGENT,
    "unusual",
    "not_watched",
    "degraded",
    "not_delivering",
    "cannot_warn",
    "ok",
    "warming_up",
    "recording",
)
_NOT_JUDGED: View = {
    "knows_faults": False,
    "watches_unusual": False,
    "unusual": None,
    "lacking": [],
    "heard": False,
    "warm_up": None,
    "passed_test": None,
}


def overview(plants: Iterable[Plant], failed: dict[str, str]) -> View:
    """`failed` are the plants that could not start, with the reason."""
    summaries = [
        *(
            (family_summary(plant)[0] if plant.machines else summary_of(plant, plant.watch)) | titles_of(plant)
            for plant in plants
        ),
        *(failure(name, reason) for name, reason in failed.items()),
    ]

    def rank(summary: View) -> tuple[int, float, int, str]:
        soonest = min((warning["seconds_left"] for warning in summary["warnings"]), default=math.inf)
        return _STATUSES.index(summary["status"]), soonest, -len(summary["faults_on"]), summary["name"]

    return {"version": VERSION, "plants": sorted(summaries, key=rank)}


def titles_of(plant: Plant) -> View:
    kinds = vars(plant.titles).items()
    return {"titles": {kind: {name: vars(title) for name, title in titled.items()} for kind, titled in kinds}}


def failure(name: str, reason: str) -> View:
    nothing: View = {"time": None, "seconds_since_record": None, "warnings": [], "faults_on": [], "faults_unknown": []}
    view = {"name": name, "status": "not_watched", "watched": False, "trouble": f"not running: {reason}"}
    nothing["titles"] = {"faults": {}, "channels": {}}
    return view | nothing | {"unhealthy_inputs": 0, "simulated": False, "raises_warnings": False} | _NOT_JUDGED


def family_summary(plant: Plant) -> tuple[View, list[View]]:
    """Its summary, and that of each machine: the worst first, and then the likeliest to fail."""
    machines = [machine_summary(plant, watch) for watch in plant.machine_watches]
    machines.sort(key=lambda each: (_STATUSES_OF_MACHINES.index(each["status"]), -(each["chance"] or 0), each["name"]))
    view, degraded = summary_of(plant, plant.watch), [each["name"] for each in machines if each["lacking"]]
    view |= {
        "status": "not_watched" if plant.input_trouble else machines[0]["status"] if machines else view["status"],
        "watched": any(each["watched"] for each in machines),
        "trouble": plant.trouble or (f"degraded: machine {listed(degraded, 4)}" if degraded else None),
        "seconds_since_record": round(time.monotonic() - plant.watch.heard_at) if plant.records else None,
        "warnings": [warning for each in machines for warning in each["warnings"]],
        "faults_on": sorted({label for each in machines for label in each["faults_on"]}),
        "faults_unknown": [],
        "warm_up": None,
        "unhealthy_inputs": sum(each["unhealthy_inputs"] for each in machines),
        "machine_counts": Counter(each["status"] for each in machines),
    }
    return view, machines


def machine_summary(plant: Plant, watch: Watch) -> View:
    view = summary_of(plant, watch)
    fault, chance = (watch.monitor.forecaster.likeliest if view["watched"] else None) or (None, None)
    return view | {"name": watch.monitor.machine, "chance": chance, "likeliest_fault": fault}


def summary_of(plant: Plant, watch: Watch) -> View:
    monitor, trouble = watch.monitor, plant.trouble_of(watch)
    card, forecaster, position = monitor.card, monitor.forecaster, monitor.timeline.assembler.last_closed
    is_watched = trouble is None
    stale = {card.labels[i] for i in watch.stale[1] if is_watched}
    states = {
        label: is_on for label, is_on in forecaster.warning_tracker.states_at(position).items() if label not in stale
    }
    labels = card.labels if forecaster.has_model else card.labels[1:]
    warnings = [
        warning.to_dict() | {"seconds_left": (deadline - (position or 0)) * card.grid.step}
        for warning, deadline in forecaster.warning_tracker.deadlines()
    ]
    on = [label for label in labels if states.get(label)]
    episode, missing_inputs, is_heard = (
        forecaster.unusual.open,
        watch.missing_inputs if is_watched else [],
        watch.input_stats.accepted > 0,
    )
    applies = (
        not is_watched,
        warnings,
        on,
        missing_inputs and not plant.outlets.trouble,
        episode,
        plant.outlets.trouble,
        forecaster.has_model and not (card.raises_warnings or card.unusual),
        forecaster.has_model and not (forecaster.phase == "predicting" and is_heard),
        not forecaster.has_model,
        True,
    )
    return {
        "name": plant.name,
        "status": next(status for status, holds in zip(_STATUSES, applies, strict=True) if holds),
        "watched": is_watched and forecaster.phase == "predicting",
        "trouble": trouble or plant.outlets.trouble or watch.degradation,
        "lacking": [lack._asdict() for lack in missing_inputs],
        "heard": is_heard,
        "warm_up": _warm_up(forecaster.window) if forecaster.phase == "warming_up" else None,
        "time": None if position is None else card.grid.text(position),
        "seconds_since_record": round(time.monotonic() - watch.heard_at) if monitor.records else None,
        "warnings": sorted(warnings, key=lambda warning: warning["seconds_left"]),
        "faults_on": on,
        "faults_unknown": [label for label in labels if label not in states],
        "unhealthy_inputs": len(channel_problems(watch)),
        "simulated": card.simulated,
        "raises_warnings": card.raises_warnings,
        "passed_test": card.test.get("beats_baselines"),
        "knows_faults": bool(forecaster.has_model and card.faults),
        "watches_unusual": bool(card.unusual),
        "unusual": episode
        and episode.to_dict() | {"advice": forecaster.unusual.advice if forecaster.unusual.is_lasting else None},
        **card.grid.unit_field,
    }


def channel_problems(watch: Watch) -> dict[str, str]:
    """By channel: at the last step, or since."""
    monitor = watch.monitor
    found = {name: problem for problem, names in monitor.forecaster.health.problems.items() for name in names}
    return found | {monitor.card.channels[i].name: "missing" for i in watch.stale[0]}


def _warm_up(window: InputWindow) -> View:
    steps, needed = window.steps_seen, window.card.window
    return {"steps": steps, "of": needed, "seconds_left": max(needed - steps, 0) * window.card.grid.step}
