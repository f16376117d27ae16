"""A made-up pump that has never failed. It runs by day, and its temperatures follow its load and the weather."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

DAY = 96


def trend(days=30, seed=0, steps_on=60, start="2024-03-01"):
    random, count = np.random.default_rng(seed), days * DAY
    steps = np.arange(count)

    def noise(deviation):
        return random.normal(0, deviation, count)

    def lagged(values, lag):
        return lfilter([1 / lag], [1, 1 / lag - 1], values - values[0]) + values[0]

    runs = steps % DAY < steps_on
    load = (0.7 + lagged(np.r_[0, noise(0.4)[1:]], 8)) * runs
    outside = 15 + 3 * np.sin(2 * np.pi * steps / DAY) + lagged(np.r_[0, noise(30)[1:]], 200)
    columns = {
        "time": pd.date_range(start, periods=count, freq="15min"),
        "Bearing temp": lagged(outside + 30 * runs + 30 * load, 1.5) + noise(0.5),
        "Current": (40 * load + noise(0.4)) * runs,
        "Vibration": (2 + load + noise(0.1)) * runs,
        "Flow": (100 * load + noise(1)) * runs,
        "Outside": outside + noise(0.2),
        "Mode": np.where(runs, "Duty", "Standby"),
    }
    return pd.DataFrame(columns).round(dict.fromkeys(list(columns)[1:-1], 3))


def raised(frame, column, by, first, last=None):
    """Only while it runs."""
    changed = frame.copy()
    changed.loc[first:last, column] += by * (changed.loc[first:last, "Current"] > 0)
    return changed


def records_of(frame):
    rows = frame.assign(time=frame.time.astype(str)).to_dict("records")
    return [{name: None if value != value else value for name, value in row.items()} for row in rows]


def write_first_days(folder):
    """The first 30 of its 40."""
    trend(40)[: 30 * DAY].to_csv(folder / "pump.csv", index=False)
