"""A small made-up plant. Overheat follows a rise of `temperature`; Jam comes on most mornings."""

import numpy as np
import pandas as pd

from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest

STEPS = 40 * 96


def frames(steps=STEPS, start="2024-01-15"):
    random = np.random.default_rng(7)
    times = pd.date_range(start, periods=steps, freq="15min")
    is_day = (times.hour >= 7) & (times.hour < 18)
    temperature = 20 + 2 * is_day + random.normal(0, 0.4, steps)
    events = []
    for first in range(40, steps - 40, 70):
        first += int(random.integers(0, 25))
        temperature[first - 10 : first] += np.linspace(1, 12, 10)
        temperature[first : first + 6] += 12
        events.append((times[first], times[first + 5], "Overheat"))
    for first in range(32, steps - 10, 96):
        if random.random() < 0.8:
            events.append((times[first], times[first + int(random.integers(2, 8))], "Jam"))
    trend = pd.DataFrame(
        {
            "time": times,
            "temperature": temperature.round(2),
            "pressure": (1200 + random.normal(0, 300, steps)).round(1),
            "setpoint": np.where(is_day, 22.0, 18.5),
            "mode": np.where(is_day, "Day", "Night"),
        }
    )
    return trend, pd.DataFrame(sorted(events), columns=["start", "end", "fault"])


def write_files(folder):
    trend, alarms = frames()
    trend.to_csv(folder / "trend.csv", index=False)
    alarms.to_csv(folder / "alarms.csv", index=False)


def read(folder, **options):
    files = {"sensors": (folder / "trend.csv",), "faults": (folder / "alarms.csv",), "context": ("setpoint",)}
    return load_history(DataRequest(**files | options))
