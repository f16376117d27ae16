"""Prometheus metrics at /metrics and a health check at /health. Values are read when scraped, not on each step."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mpn_runtime.forecast.advice import retraining_advice
from mpn_runtime.forecast.health import PROBLEMS
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.status import MachineStatus, PlantStatus, Trouble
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
# By name, the plants for which the gateway itself must speak, as they are not running or not responding.
_Failures = Callable[[], dict[str, Trouble]]


def _of_plant(plant: Plant, status: PlantStatus) -> Iterator[_Sample]:
    """Counts and scores are those of all its machines together."""
    card, running_score, counts = status.whole.card, plant.machines.running_score, plant.outputs.counts
    yield "model_info", (plant.model.checksum[:12], card.precision, str(card.simulated).lower()), 1
    yield "cannot_warn", (), status.whole.cannot_warn
    yield "records_total", (), plant.records
    yield "predictions_total", (), plant.outputs.predictions
    yield "outbox_messages", (), len(plant.outputs.outboxes.get("mqtt", ()))
    yield "store_failing", (), plant.state.is_failing
    if plant.recorder:
        yield "recording_failing", (), plant.recorder.is_failing
    if status.whole.has_model:
        for label in card.labels:
            yield "alarms_total", (label,), counts["alarm", label, "raised"]
    if running_score.warnings:
        for label, lately in running_score.warnings.counts.items():
            for state in ("raised", "confirmed", "lapsed", "unverified"):
                yield "warnings_total", (label, state), counts["warning", label, state]
            if lately["onsets"]:
                yield "running_announced", (label,), lately["confirmed"] / lately["onsets"]
            if judged := lately["confirmed"] + lately["lapsed"]:
                yield "running_came_true", (label,), lately["confirmed"] / judged
    if card.unusual:
        yield "unusual_total", (), counts["unusual", "", "began"]
    yield "retraining_advised", (), bool(retraining_advice(card, running_score).is_due)
    for label, score in running_score.scores().items():
        yield "running_f1", (label, "model"), score["f1"]
        yield "running_f1", (label, "persistence"), score["persistence_f1"]
    if status.family is not None:
        yield from _of_input(status.whole)


def _of_input(status: MachineStatus) -> Iterator[_Sample]:
    yield "seconds_since_record", (), status.seconds_since_heard
    yield from (("problems_total", (code,), count) for code, count in status.error_counts.items())


def _of_machine(status: MachineStatus) -> Iterator[_Sample]:
    card, is_of_family = status.card, status.machine is not None
    yield from _of_input(status)
    if is_of_family:
        yield "machine_up", (), status.input_trouble is None
    yield "degraded", (), bool(status.missing_inputs)
    yield from (("input_lacking", each, 1) for each in status.missing_inputs)
    alarmed, warned = {each.fault for each in status.alarms}, {each.event.fault for each in status.warnings}
    if status.has_model:
        for label in card.labels:
            yield "alarm_open", (label,), label in alarmed
            if card.warning_rule:
                yield "warning_open", (label,), label in warned
    if card.unusual:
        yield "unusual_open", (), bool(status.episode)
    if prediction := status.prediction:
        if prediction.unusual is not None:
            yield "unusual_score", (), prediction.unusual
        yield from (("fault_probability", (label,), each.probability) for label, each in prediction.faults.items())
    for problem in PROBLEMS:
        having = status.channel_problems.get(problem, [])
        # The zeros of a thousand machines would be most of a scrape.
        for name in having if is_of_family else [channel.name for channel in card.channels]:
            yield "channel_problem", (name, problem), name in having


class _PlantCollector(Collector):
    """Gives Prometheus's client the samples of all plants."""

    def __init__(self, plants: list[Plant], failures: _Failures, loop_lock: LoopLock) -> None:
        self._plants = plants
        self._failures = failures
        self._reader = LoopReader(loop_lock, _PATIENCE)

    def collect(self) -> list[Metric]:
        families: dict[str, Any] = {}
        for name, (text, own) in _FAMILIES.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            families[name] = kind(f"mpn_edge_{name}", text, labels=["plant", *own])
        with self._reader.look():
            for whose, samples in self._samples():
                for name, values, value in samples:
                    labels = whose | dict(zip(_FAMILIES[name][1], values, strict=True))
                    families[name].add_sample(f"mpn_edge_{name}", labels, float(value))
        return list(families.values())

    def _samples(self) -> Iterator[tuple[dict[str, str], Iterable[_Sample]]]:
        """With the labels that say whose they are."""
        statuses = {plant: plant.status() for plant in list(self._plants)}
        for name, outage in ({each.name: each.outage for each in statuses.values()} | self._failures()).items():
            yield {"plant": name}, [("up", (), outage is None)]
        for plant, status in statuses.items():
            yield {"plant": plant.name}, _of_plant(plant, status)
            for each in status.machines:
                yield {"plant": plant.name} | ({"machine": each.machine} if each.machine else {}), _of_machine(each)


def _health(statuses: list[PlantStatus], failures: dict[str, Trouble]) -> dict[str, Any]:
    found = {each.name: each.health for each in statuses} | failures
    health = {"healthy": not any(found.values()), "plants": {name: str(each or "ok") for name, each in found.items()}}
    machines = {
        plant.name: {each.machine: str(each.input_trouble or each.degradation or "ok") for each in plant.family}
        for plant in statuses
        if plant.family is not None
    }
    return health | {"machines": machines} if machines else health


def serve_metrics(address: tuple[str, int], plants: list[Plant], failures: _Failures, loop_lock: LoopLock) -> None:
    registry, health_check = CollectorRegistry(), LoopReader(loop_lock, _PATIENCE)
    registry.register(_PlantCollector(plants, failures, loop_lock))
    ProcessCollector(registry=registry)

    def respond(route: str, _: object) -> Response:
        if route == "/metrics":
            return Response(200, CONTENT_TYPE_LATEST, generate_latest(registry))
        if route not in ("/health", "/healthz"):
            return plain(404, "see /metrics and /health")
        with health_check.look():
            health = _health([plant.status() for plant in list(plants)], failures())
        return Response(200 if health["healthy"] else 503, "application/json", json.dumps(health).encode())

    serve(address, "metrics", respond)
