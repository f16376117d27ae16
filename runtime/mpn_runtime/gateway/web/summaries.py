"""The status of each plant and machine as the page's JSON, and the overview of them all."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.status import Condition, MachineStatus, PlantStatus, Reason, Trouble
from mpn_runtime.text.wording import listed

VERSION = 1
View = dict[str, Any]


def overview(plants: Iterable[Plant], failed: dict[str, str]) -> View:
    """The worst first. `failed` are the plants that could not start, with the reason."""
    ranked = [((0, math.inf, 0, name), failure(name, reason)) for name, reason in failed.items()]
    for plant in plants:
        status = plant.status()
        ranked.append(((*status.rank, plant.name), plant_summary(status) | titles_of(plant)))
    return {"version": VERSION, "plants": [summary for _, summary in sorted(ranked, key=lambda each: each[0])]}


def titles_of(plant: Plant) -> View:
    kinds = vars(plant.titles).items()
    return {"titles": {kind: {name: vars(title) for name, title in titled.items()} for kind, titled in kinds}}


def failure(name: str, reason: str) -> View:
    view: View = {"name": name, "status": Condition.NOT_WATCHED, "trouble": str(Trouble(Reason.NOT_RUNNING, reason))}
    view |= dict.fromkeys(("time", "seconds_since_record", "unusual", "warm_up", "passed_test"))
    view |= dict.fromkeys(
        ("watched", "heard", "simulated", "raises_warnings", "knows_faults", "watches_unusual"), False
    )
    view |= dict.fromkeys(("warnings", "faults_on", "faults_unknown", "lacking"), ())
    return view | {"unhealthy_inputs": 0, "titles": {"faults": {}, "channels": {}}}


def plant_summary(status: PlantStatus) -> View:
    view = _summary(status.whole) | {"name": status.name}
    if status.family is None:
        return view
    machines = status.worst_machines_first()
    degraded = [each.machine or "" for each in machines if each.degradation]
    trouble = status.outage or (Trouble(Reason.DEGRADED, f"machine {listed(degraded, 4)}") if degraded else None)
    return view | {
        "status": status.condition,
        "watched": any(each.is_watched for each in machines),
        "trouble": trouble and str(trouble),
        "warnings": [warning for each in machines for warning in _warnings(each)],
        "faults_on": status.faults_on,
        "unhealthy_inputs": sum(len(problem_by_channel(each)) for each in machines),
        "machine_counts": Counter(each.condition for each in machines),
    }


def machine_summary(status: MachineStatus) -> View:
    fault, chance = status.likeliest or (None, None)
    return _summary(status) | {"chance": chance, "likeliest_fault": fault}


def _summary(status: MachineStatus) -> View:
    card, trouble = status.card, status.trouble
    return {
        "name": status.machine,
        "status": status.condition,
        "watched": status.is_watched,
        "trouble": trouble and str(trouble),
        "lacking": [each._asdict() for each in status.missing_inputs],
        "heard": status.is_heard,
        "warm_up": _warm_up(status) if status.phase == "warming_up" else None,
        "time": None if status.closed_step is None else card.grid.text(status.closed_step),
        "seconds_since_record": round(status.seconds_since_heard) if status.has_records else None,
        "warnings": _warnings(status),
        "faults_on": status.faults_on,
        "faults_unknown": status.faults_unknown,
        "unhealthy_inputs": len(problem_by_channel(status)),
        "simulated": card.simulated,
        "raises_warnings": card.raises_warnings,
        "passed_test": card.test.get("beats_baselines"),
        "knows_faults": bool(status.has_model and card.faults),
        "watches_unusual": bool(card.unusual),
        "unusual": status.episode and status.episode.to_dict() | {"advice": status.episode_advice},
        **card.grid.unit_field,
    }


def _warnings(status: MachineStatus) -> list[View]:
    soonest_first = sorted(status.warnings, key=lambda each: each.seconds_left)
    return [each.event.to_dict() | {"seconds_left": each.seconds_left} for each in soonest_first]


def problem_by_channel(status: MachineStatus) -> dict[str, str]:
    return {name: problem for problem, names in status.channel_problems.items() for name in names}


def _warm_up(status: MachineStatus) -> View:
    steps, needed = status.steps_seen, status.card.window
    return {"steps": steps, "of": needed, "seconds_left": max(needed - steps, 0) * status.card.grid.step}
