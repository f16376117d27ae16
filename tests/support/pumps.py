"""A simulated family of pumps. Each has a period of its own, and its vibration climbs before it trips."""

import numpy as np
import pandas as pd

FLAGS = ("--machine-column", "pump")


def frames(count=10, steps=330, seed=0):
    """The trend and the log. The odd pumps stop at their last trip, and pump 3 has no flow meter."""
    random, trends, logs = np.random.default_rng(seed), [], []
    for pump in range(1, count + 1):
        trips = (steps * np.array([0.3, 0.6, 0.9]) + random.integers(-20, 20, 3) * steps / 330).astype(int)
        length = trips[-1] + 1 if pump % 2 else steps
        times = pd.date_range("2024-01-01", periods=length, freq="h") + pd.Timedelta(hours=17 * pump)
        vibration = random.normal(3, 0.3, length)
        for trip in trips:
            vibration[trip - 20 : trip + 1] += np.linspace(0, 3, 21)
        flow = random.normal(50, 5, length).round(1) * (np.nan if pump == 3 else 1)
        mode = random.choice(["auto", "hand"], length)
        own = {"time": times, "pump": pump, "vibration": vibration.round(2), "flow": flow, "mode": mode}
        trends.append(pd.DataFrame(own))
        logs.append(pd.DataFrame({"time": times[trips], "pump": pump, "fault": "Trip"}))
    return tuple(pd.concat(each).sort_values("time", kind="stable").reset_index(drop=True) for each in (trends, logs))


def write_files(folder):
    trend, log = frames(12)
    trend.to_csv(folder / "pumps.csv", index=False)
    log.to_csv(folder / "trips.csv", index=False)


def runs_to_failure(count=8):
    """Each pump up to its first trip, with cycles for time."""
    trend, log = frames(count)
    trend = trend[trend.time <= trend.pump.map(log.groupby("pump").time.min())].sort_values(["pump", "time"])
    trend = trend.assign(time=trend.groupby("pump").cumcount() + 1).rename(columns={"time": "cycle"})
    return trend[["pump", "cycle", "vibration", "flow"]], trend.groupby("pump", as_index=False).cycle.max()
