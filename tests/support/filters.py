"""A simulated filter. Its pressure drop climbs before it clogs; the other channels are noise."""

import numpy as np
import pandas as pd


def frames(failures, ramp=24, life=260, by_chance=False, seed=0, noise_channels=4):
    """With `by_chance`, it clogs at any time and nothing climbs. Times are in steps of 15 minutes."""
    random = np.random.default_rng(seed)
    lives = 8 + random.exponential(life, failures) if by_chance else life * random.uniform(0.7, 1.3, failures)
    ends = lives.astype(int).cumsum()
    steps = ends[-1] + 20
    times, dp = pd.date_range("2024-01-01", periods=steps, freq="15min"), random.normal(100, 3, steps)
    for end in () if by_chance else ends:
        length = int(ramp * random.uniform(0.85, 1.15))
        dp[end - length : end + 2] += np.linspace(0, 100, length + 2)
    others = {f"noise{i}": random.normal(50, 5, steps).round(2) for i in range(noise_channels)}
    log = pd.DataFrame({"start": times[ends], "end": times[ends + 1], "fault": "Clogged"})
    return pd.DataFrame({"time": times, "dp": dp.round(1), **others}), log


def steps_to_failure(trend, log):
    starts = trend.time.searchsorted(log.start)
    rows = np.arange(len(trend))
    return np.append(starts, 10**6)[starts.searchsorted(rows)] - rows
