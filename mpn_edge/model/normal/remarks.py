"""What an engineer should know of the normal that was learned: what it rests on, and what it lacks."""

import calendar

import numpy as np

from mpn_edge.data.history import runs_of
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.normal.fit_groups import FittedGroup
from mpn_edge.model.normal.regimes import LEAST_ROWS
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.wording import listed, moment_text

_ENOUGH_STEPS, _ENOUGH_DAYS = 300, 7
_DAYS_OF_A_MONTH = 5  # with fewer, it has not been met
_LEAST_STRETCH = 10


def period_remarks(windows: Windows, rows: Array) -> list[str]:
    grid, remarks = windows.card.grid, []
    steps = np.unique(windows.history.indices[rows])
    if len(rows) < _ENOUGH_STEPS:
        remarks.append(
            f"the normal period is too short for a steady limit: it has {len(rows)} steps, and should have "
            f"{_ENOUGH_STEPS} or more. Expect too many episodes, or too few"
        )
    if grid.unit:
        return remarks
    if grid.days(steps[-1] - steps[0] + 1) < _ENOUGH_DAYS:
        short = f"the normal period covers only {grid.length_text(steps[-1] - steps[0] + 1)}"
        return [*remarks, f"{short}. A shift, a weekend or a season that it lacks may count as unusual"]
    days = np.unique((grid.origin + steps * grid.step) // DAY).astype(np.int64).astype("datetime64[D]")
    counts = np.bincount(days.astype("datetime64[M]").astype(int) % 12, minlength=12)
    if not (is_lacking := counts * max(1, grid.step / DAY) < _DAYS_OF_A_MONTH).any():
        return remarks
    first = int(is_lacking.argmin())  # so that a winter is not cut in two
    ends = ((np.array([start, end - 1]) + first) % 12 + 1 for start, end in runs_of(np.roll(is_lacking, -first)))
    months = listed(" to ".join(dict.fromkeys(calendar.month_name[each] for each in pair)) for pair in ends)
    return [
        *remarks,
        f"the normal period lacks {months}. If the weather moves these readings, that season may count as unusual; "
        "export again once it has passed",
    ]


def fit_remarks(windows: Windows, rows: Array, fitted: list[FittedGroup]) -> list[str]:
    """`rows` are those of the windows that were fitted."""
    card, history, owners, remarks = windows.card, windows.history, windows.layout.channel_of_column, []
    watched = {int(owners[column]) for each in fitted for column in each.group.viewer.columns}
    if names := listed(channel.name for i, channel in enumerate(card.channels) if i not in watched):
        remarks.append(f"not watched for unusual behaviour, as they hardly varied in the normal period: {names}")
    drifting = np.concatenate([each.drifting for each in fitted])
    if names := listed(card.channels[i].name for i in np.unique(owners[drifting])):
        remarks.append(
            f"these drifted through the normal period, so a slow change in them counts only if it is large: {names}"
        )
    is_outlier = np.any([each.is_outlier for each in fitted], axis=0)
    stretches = runs_of(is_outlier)
    if len(stretches := stretches[np.diff(stretches)[:, 0] >= _LEAST_STRETCH]):
        first, end = stretches[np.diff(stretches)[:, 0].argmax()]
        times = (moment_text(history.time_text(rows[each]), card.grid.unit) for each in (first, end - 1))
        machine = history.spans[history.owners[rows[first]]].name
        which = f"The longest of {len(stretches):,} such spells" if len(stretches) > 1 else "It was"
        advice = (
            ". If that was normal, name it and the rest, each with --normal START/END"
            if end - first > LEAST_ROWS
            else ""
        )
        remarks.append(
            f"{is_outlier.mean():.1%} of the normal period was unlike the rest, and was left out. {which}: "
            f"{machine and f'machine {machine}, '}{' to '.join(times)}{advice}"
        )
    return remarks
