"""Prometheus metrics at /metrics and a health check at /health. Values are read when scraped, not on each step."""

import json
import time
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mpn_runtime.forecast.advice import retraining_advice
from mpn_runtime.forecast.health import PROBLEMS
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.plant.watch import Watch
from mpn_runtime.gateway.system.loop_lock import LoopLock, LoopReader
from mpn_runtime.gateway.web.http_server import Response, plain, serve

# After so many seconds the plants are read as they are: a loop that hangs is what these answers must tell of.
_PATIENCE = 2.0
# name -> (help, label names after "plant")
_FAMILIES = {
    "up": ("1 while predictions from real inputs are reaching their sinks", ()),
    "machine_up": ("1 while this machine of a family is being predicted from real inputs", ()),
    "degraded": ("1 while an input that the model relies on is missing or stuck", ()),
    "input_lacking": ("1 for each such channel or fault state", ("input", "kind", "problem")),
    "cannot_warn": ("1 if the model raises no warnings and does not watch for unusual behaviour", ()),
    "model_info": ("The model in use", ("checksum", "precision", "simulated")),
    "records_total": ("Records read", ()),
    "predictions_total": ("Predictions made", ()),
    "alarms_total": ("Alarms raised", ("fault",)),
    "warnings_total": ("Warnings raised, and ended as confirmed, lapsed or unverified", ("fault", "state")),
    "problems_total": ("Bad lines, skipped records and dropped events, by status code", ("code",)),
    "seconds_since_record": ("Time since the last usable record", ()),
    "fault_probability": ("Latest probability of the fault within the horizon", ("fault",)),
    "alarm_open": ("1 while the fault's alarm is raised", ("fault",)),
    "warning_open": ("1 while a warning of the fault is open", ("fault",)),
    "unusual_total": ("Episodes of unusual behaviour that began", ()),
    "unusual_open": ("1 while an episode of unusual behaviour is open", ()),
    "unusual_score": ("Latest score of unusual behaviour; 1 is the limit of normal", ()),
    "running_announced": ("Recent share of the fault's onsets that a warning announced", ("fault",)),
    "running_came_true": ("Recent share of the fault's warnings that came true", ("fault",)),
    "channel_problem": ("1 while the channel is missing, stuck or out of its training range", ("channel", "problem")),
    "running_f1": ("Recent F1 of the model and of persistence", ("fault", "method")),
    "retraining_advised": ("1 while the running score says that the model should be retrained", ()),
    "outbox_messages": ("Events that the MQTT broker has not acknowledged", ()),
    "store_failing": ("1 while the state cannot be saved", ()),
    "recording_failing": ("1 while steps cannot be recorded", ()),
}


_Sample = tuple[str, tuple[str, ...], float]
_Troubles = Callable[[], dict[str, str | None]]


def _of_plant(plant: Plant) -> Iterator[_Sample]:
    """Counts and scores are those of all its machines together."""
    monitor, running_score = plant.monitor, plant.running_score
    card = monitor.card
    yield "model_info", (monitor.model.checksum[:12], card.precision, str(card.simulated).lower()), 1
    yield "cannot_warn", (), monitor.forecaster.has_model and not (card.raises_warnings or card.unusual)
    yield "records_total", (), plant.records
    yield "predictions_total", (), plant.outlets.predictions
    yield "outbox_messages", (), len(plant.outlets.outboxes["mqtt"])
    yield "store_failing", (), plant.keeper.is_failing
    if plant.watch.recorder:
        yield "recording_failing", (), plant.watch.recorder.is_failing
    for label in card.labels if monitor.forecaster.has_model else ():
        yield "alarms_total", (label,), plant.outlets.counts["alarm", label, "raised"]
    for label, counts in running_score.warnings.counts.items() if running_score.warnings else ():
        for state in ("raised", "confirmed", "lapsed", "unverified"):
            yield "warnings_total", (label, state), plant.outlets.counts["warning", label, state]
        if counts["onsets"]:
            yield "running_announced", (label,), counts["confirmed"] / counts["onsets"]
        if judged := counts["confirmed"] + counts["lapsed"]:
            yield "running_came_true", (label,), counts["confirmed"] / judged
    if card.unusual:
        yield "unusual_total", (), plant.outlets.counts["unusual", "", "began"]
    yield "retraining_advised", (), bool(retraining_advice(card, running_score).is_due)
    for label, score in running_score.scores().items():
        yield "running_f1", (label, "model"), score["f1"]
        yield "running_f1", (label, "persistence"), score["persistence_f1"]


def _of_watch(plant: Plant, watch: Watch) -> Iterator[_Sample]:
    """Of one plant, or of one machine."""
    monitor = watch.monitor
    card, forecaster, is_machine = monitor.card, monitor.forecaster, monitor.machine is not None
    yield "seconds_since_record", (), time.monotonic() - watch.heard_at
    for code, count in dict(monitor.errors.totals).items():
        yield "problems_total", (code,), count
    if monitor.family:
        return
    if is_machine:
        yield "machine_up", (), plant.trouble_of(watch) is None
    yield "degraded", (), bool(missing_inputs := watch.missing_inputs)
    yield from (("input_lacking", lack, 1) for lack in missing_inputs)
    warned = {warning.fault for warning in forecaster.warning_tracker.open}
    for label in card.labels if forecaster.has_model else ():
        yield "alarm_open", (label,), label in forecaster.alarms.open
        if card.warning_rule:
            yield "warning_open", (label,), label in warned
    if card.unusual:
        yield "unusual_open", (), bool(forecaster.unusual.open)
    if (latest := forecaster.latest) and forecaster.phase == "predicting":
        if latest.unusual is not None:
            yield "unusual_score", (), latest.unusual
        for label, forecast in latest.faults.items():
            yield "fault_probability", (label,), forecast.probability
    problems, channels = forecaster.health.problems, [channel.name for channel in card.channels]
    for problem in PROBLEMS:
        # The zeros of a thousand machines would be most of a scrape.
        for name in problems.get(problem, ()) if is_machine else channels:
            yield "channel_problem", (name, problem), name in problems.get(problem, ())


class _PlantCollector(Collector):
    def __init__(self, plants: list[Plant], troubles: _Troubles, loop_lock: LoopLock) -> None:
        self._plants = plants
        self._troubles = troubles
        self._reader = LoopReader(loop_lock, _PATIENCE)

    def collect(self) -> list[Metric]:
        with self._reader.look():
            return list(self._families())

    def _families(self) -> Iterator[Metric]:
        families: dict[str, Any] = {}
        for name, (text, own) in _FAMILIES.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            families[name] = kind(f"mpn_edge_{name}", text, labels=["plant", *own])
        for plant_name, trouble in self._troubles().items():
            families["up"].add_metric([plant_name], trouble is None)
        for plant in list(self._plants):
            found: list[tuple[dict[str, Any], Iterator[_Sample]]] = [
                ({}, _of_plant(plant)),
                ({}, _of_watch(plant, plant.watch)),
            ]
            found += [({"machine": each.monitor.machine}, _of_watch(plant, each)) for each in plant.machine_watches]
            for machine, samples in found:
                for name, values, value in samples:
                    labels = {"plant": plant.name, **machine, **dict(zip(_FAMILIES[name][1], values, strict=True))}
                    families[name].add_sample(f"mpn_edge_{name}", labels, float(value))
        yield from families.values()


def _machine_troubles(plant: Plant) -> dict[str | None, str]:
    return {each.monitor.machine: plant.trouble_of(each) or each.degradation or "ok" for each in plant.machine_watches}


def _degradation(plant: Plant) -> str | None:
    """Of a family, only where that leaves it no sound machine."""
    if not (machines := _machine_troubles(plant)):
        return plant.watch.degradation
    return None if "ok" in machines.values() else "degraded: no machine has the inputs that the model relies on"


def _health(plants: list[Plant], troubles: dict[str, str | None]) -> dict[str, Any]:
    found = troubles | {plant.name: _degradation(plant) for plant in plants if troubles.get(plant.name, "") is None}
    health = {"healthy": not any(found.values()), "plants": {name: trouble or "ok" for name, trouble in found.items()}}
    if machines := {plant.name: _machine_troubles(plant) for plant in plants if plant.machines}:
        health["machines"] = machines
    return health


def serve_metrics(address: tuple[str, int], plants: list[Plant], troubles: _Troubles, loop_lock: LoopLock) -> None:
    registry, health_check = CollectorRegistry(), LoopReader(loop_lock, _PATIENCE)
    registry.register(_PlantCollector(plants, troubles, loop_lock))
    ProcessCollector(registry=registry)

    def respond(route: str, _: object) -> Response:
        if route == "/metrics":
            return Response(200, CONTENT_TYPE_LATEST, generate_latest(registry))
        if route not in ("/health", "/healthz"):
            return plain(404, "see /metrics and /health")
        with health_check.look():
            health = _health(list(plants), troubles())
        return Response(200 if health["healthy"] else 503, "application/json", json.dumps(health).encode())

    serve(address, "metrics", respond)
