"""Calendar context."""

import math
from functools import lru_cache

from mpn_runtime.model.grid import DAY

CALENDAR_COLUMNS = ("hour_sin", "hour_cos", "half_day_sin", "half_day_cos", "weekend")


@lru_cache(maxsize=1024)
def calendar_row(week_second: float) -> tuple[float, ...]:
    angle = 2 * math.pi * week_second / DAY
    return math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle), float(week_second >= 5 * DAY)
