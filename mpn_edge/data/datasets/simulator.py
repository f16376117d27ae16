"""A simulated HVAC plant, written as PHM files. It lets the tool be tried offline, and proves nothing about accuracy.

Each fault has a hidden cause that builds up for some hours, shows in one sensor of one unit, and then trips.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mpn_edge.data.datasets.phm import FAULT_NAMES, STEP
from mpn_runtime.arrays import Array

DEFAULT_STEPS = 120 * 96
_START = np.datetime64("2012-03-05T00:00:00")  # a Monday
_STEPS_A_DAY = 96


@dataclass(frozen=True)
class Cause:
    """What brings on one simulated fault."""

    log_name: str
    unit: int
    sensor: str
    effect: float  # on the sensor, at the moment of the trip
    days_between: float  # at an average load


CAUSES = (
    Cause(FAULT_NAMES[0], 1, "S2", 170, 2.5),  # a coil ices up, and the supply air warms
    Cause(FAULT_NAMES[1], 2, "S4", 150, 3.5),  # the second stage loses charge
    Cause(FAULT_NAMES[2], 3, "S1", 60, 5),  # a damper sticks, and the zone warms
    Cause(FAULT_NAMES[3], 4, "S1", 70, 20),  # rare: the same, on a sheltered zone
    Cause(FAULT_NAMES[4], 5, "S2", -170, 6),  # a filter clogs, and the supply air runs too cold
    Cause("RuntimeExcessive", 6, "S3", 70, 3),  # a contactor sticks; also follows half of the first fault's trips
)


def write_plant(folder: Path, number: int, steps: int = DEFAULT_STEPS) -> None:
    """Plant 1 has six units in three zones; other plants differ in size and seed."""
    random = np.random.default_rng(number)
    units = 6 + (number - 1) % 3
    days = np.arange(steps) / _STEPS_A_DAY
    hour = days % 1 * 24
    outdoors = 700 - 90 * np.cos(2 * np.pi * (hour - 3) / 24) + 60 * np.sin(2 * np.pi * days / 365)
    outdoors += _drift(random, steps, 200, 35)
    is_occupied = (hour >= 7) & (hour < np.where(days % 7 < 5, 19, 13)) & (days % 7 < 6)
    setpoint = np.where(is_occupied, 700, 760)
    load = np.clip(_lagged((outdoors - setpoint + 90 + 60 * is_occupied) / 260, 3), 0.05, 1)

    sensors = [_healthy_unit(random, setpoint, is_occupied, load) for _ in range(units)]
    events: list[tuple[int, int, str]] = []
    for cause in CAUSES:
        severity, trips = _wear(random, cause, load, [start for start, _, name in events if name == CAUSES[0].log_name])
        sensors[cause.unit - 1][cause.sensor] += cause.effect * severity
        events += [(start, end, cause.log_name) for start, end in trips]

    folder.mkdir(parents=True, exist_ok=True)
    mode = np.where(is_occupied, "Occupied", np.where(days % 7 >= 6, "OFF", "Setback"))
    components = [
        pd.DataFrame({"unit": f"HVAC{unit}", "time": _stamps(random, np.arange(steps))})
        .assign(**{name: values.round().astype(int) for name, values in readings.items()})
        .assign(R4=mode)
        for unit, readings in enumerate(sensors, 1)
    ]
    zones = []
    for zone in range(1, 4):
        power = 4 + 22 * load + 3 * is_occupied + random.normal(0, 0.6, steps)
        columns = {"E1": (np.cumsum(power) / 4).round(2), "E2": power.round(2)}
        zones.append(pd.DataFrame({"zone": f"ZONE{zone}", "time": _stamps(random, np.arange(steps)), **columns}))
    for part, frames in (("a", components), ("b", zones)):
        rows = pd.concat(frames).sort_values("time", kind="stable")
        rows[random.random(len(rows)) > 0.002].to_csv(folder / f"site{number}{part}.csv", header=False, index=False)
    log = pd.DataFrame(sorted(events), columns=["start", "end", "name"])
    log = log.assign(start=_stamps(random, log["start"].to_numpy()), end=_stamps(random, log["end"].to_numpy()))
    log.to_csv(folder / f"site{number}c.csv", header=False, index=False)


def _healthy_unit(random: np.random.Generator, setpoint: Array, is_occupied: Array, load: Array) -> dict[str, Array]:
    steps = len(load)
    supply = 690 - 130 * load + _drift(random, steps, 4, 9)
    return {
        "S1": _lagged(setpoint - 20 + 35 * load, 4) + _drift(random, steps, 8, 4),
        "S2": supply,
        "S3": np.maximum(40 * load + random.normal(0, 2, steps), 0),
        "S4": 0.85 * supply + random.normal(0, 4, steps),
        "R1": setpoint.astype(float),
        "R2": np.where(is_occupied, 20.0, 40.0),
        "R3": np.where(is_occupied, 20.0, 60.0),
    }


def _wear(
    random: np.random.Generator, cause: Cause, load: Array, leading_trips: list[int]
) -> tuple[Array, list[tuple[int, int]]]:
    """Severity from 0 to 1, and the (first, last) steps of the trips. Hard work starts trouble and speeds it up."""
    steps = len(load)
    chance = load / load.mean() / (cause.days_between * _STEPS_A_DAY)
    seeds = set(np.flatnonzero(random.random(steps) < chance).tolist())
    if cause is CAUSES[-1]:
        seeds |= {max(0, start - 12) for start in leading_trips if random.random() < 0.5}
    severity, trips, free_from = np.zeros(steps), [], 0
    for seed in sorted(seeds):
        growth = np.cumsum(random.uniform(0.04, 0.07) * (0.6 + load[seed : seed + 60]))
        start = seed + int(np.searchsorted(growth, 1.0))
        end = start + int(random.integers(3, 14))
        if seed >= free_from and end < steps:
            severity[seed:start], severity[start : end + 1] = growth[: start - seed], 1.0
            trips.append((start, end))
            free_from = end + 12
    return severity, trips


def _lagged(signal: Array, steps: float) -> Array:
    from scipy.signal import lfilter  # it takes a second to load, and every reader imports this module

    lagged: Array = lfilter([1 / steps], [1, 1 / steps - 1], signal - signal[0]) + signal[0]
    return lagged


def _drift(random: np.random.Generator, count: int, steps: float, deviation: float) -> Array:
    noise = _lagged(np.r_[0, random.normal(size=count - 1)], steps)
    return noise * float(deviation * np.sqrt(2 * steps - 1))


def _stamps(random: np.random.Generator, steps: Array) -> Array:
    """A few seconds before the quarter hour, as in the real files."""
    seconds = steps * int(STEP) - random.integers(0, 40, len(steps))
    stamps: Array = _START + seconds.astype("timedelta64[s]")
    return stamps


def simulated_notice(number: object) -> str:
    return (
        f"This is the SIMULATED plant {number}: its figures say nothing about accuracy on a real plant. "
        f"For the real one, run: mpn-edge fetch --plant {number}"
    )
