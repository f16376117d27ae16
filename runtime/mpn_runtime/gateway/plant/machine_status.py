"""Works out a machine's status. This is the only place that does."""

from dataclasses import replace
from typing import NamedTuple

from mpn_runtime.forecast.forecaster import Forecaster
from mpn_runtime.forecast.required_inputs import MissingInput, missing_inputs_text
from mpn_runtime.gateway.plant.liveness import Liveness
from mpn_runtime.gateway.plant.machine import Machine
from mpn_runtime.gateway.status import MachineStatus, OpenWarning, Reason, Trouble
from mpn_runtime.machines.asset import Asset


class PlantFacts(NamedTuple):
    """What a plant knows that bears on the status of each of its machines."""

    has_ended: bool  # its input
    is_broken: bool  # by a bug, since the last prediction
    recording_fails: bool  # where recording is all that it does
    is_catching_up: bool  # the last record had waited somewhere
    output_trouble: Trouble | None


def status_of_whole(asset: Asset, liveness: Liveness, facts: PlantFacts, own: Reason | None = None) -> MachineStatus:
    """What can be said without a forecaster, and so of a family as a whole. `own` is the forecaster's trouble."""
    causes = (  # in the order of a record's way
        facts.has_ended and Trouble(Reason.SOURCE_LOST),
        liveness.trouble,
        own and Trouble(own),
        facts.recording_fails and Trouble(Reason.RECORDING_FAILS),
        facts.is_broken and Trouble(Reason.INTERNAL_ERROR),
    )
    return MachineStatus(
        asset.origin.machine,
        asset.card,
        bool(asset.model.content),
        liveness.heard_at,
        asset.options.clock.monotonic() - liveness.heard_at,
        asset.input_stats.accepted > 0,
        asset.records > 0,
        dict(asset.errors.totals),
        next((cause for cause in causes if cause), None),
        facts.output_trouble,
    )


def status_of_machine(machine: Machine, facts: PlantFacts) -> MachineStatus:
    card, forecaster, closed = machine.card, machine.forecaster, machine.stream.assembler.last_closed
    own = Reason.NO_READINGS if forecaster.has_no_readings(machine.stale[0]) else None
    status = status_of_whole(machine, machine.liveness, facts, Reason.STALE if forecaster.phase == "stale" else own)
    trouble = status.input_trouble
    is_predicting = forecaster.phase == "predicting"
    is_watched = is_predicting and not trouble
    missing = _missing_inputs(forecaster, *machine.stale) if is_watched else ()
    stale_faults = set() if trouble else {card.labels[i] for i in machine.stale[1]}
    states = {
        label: is_on
        for label, is_on in forecaster.warning_tracker.states_at(closed).items()
        if label not in stale_faults
    }
    labels = card.labels if forecaster.has_model else card.labels[1:]
    behind = 0.0
    if facts.is_catching_up and closed is not None and not card.grid.unit:
        behind = max(0.0, machine.stream.times.from_clock(machine.options.clock.wall()) - card.grid.seconds(closed))
    return replace(
        status,
        degradation=Trouble(Reason.DEGRADED, missing_inputs_text(missing)) if missing else None,
        is_watched=is_watched,
        phase=forecaster.phase,
        latest_step=machine.stream.assembler.position,
        closed_step=closed,
        seconds_behind=behind,
        steps_seen=forecaster.window.steps_seen,
        missing_inputs=missing,
        channel_problems=_channel_problems(forecaster, [card.channels[i].name for i in sorted(machine.stale[0])]),
        warnings=tuple(
            OpenWarning(each, (deadline - (closed or 0)) * card.grid.step, forecaster.leading_readings.get(each.fault))
            for each, deadline in forecaster.warning_tracker.deadlines()
        ),
        alarms=tuple(forecaster.alarms.open.values()),
        episode=forecaster.unusual.open,
        episode_advice=forecaster.unusual.advice if forecaster.unusual.is_lasting else None,
        faults_on=tuple(label for label in labels if states.get(label)),
        faults_unknown=tuple(label for label in labels if label not in states),
        prediction=forecaster.latest if is_predicting else None,
        likeliest=forecaster.likeliest if is_watched else None,
    )


def _missing_inputs(
    forecaster: Forecaster, stale_channels: set[int], stale_faults: set[int]
) -> tuple[MissingInput, ...]:
    """Of the inputs that the model relies on: what the last step lacked, and what has gone stale since."""
    required = forecaster.required_inputs
    found = *required.missing_inputs, *required.among(stale_channels, stale_faults)
    return tuple({(each.name, each.kind): each for each in found}.values())


def _channel_problems(forecaster: Forecaster, stale: list[str]) -> dict[str, list[str]]:
    """Those of the last step. A channel that has gone stale since is missing, whatever else was wrong with it."""
    problems = forecaster.health.problems
    if not stale:
        return problems
    others = {problem: [name for name in names if name not in stale] for problem, names in problems.items()}
    return others | {"missing": others.get("missing", []) + stale}
