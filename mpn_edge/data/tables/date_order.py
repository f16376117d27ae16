"""Decides whether dates are day first or month first, from all the files of a history together."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import AmbiguityError, DataError
from mpn_edge.data.request import Remembered
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY, EPOCH, LATEST, time_text
from mpn_runtime.text.stamps import ORDERS
from mpn_runtime.text.wording import counted, quoted

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FIRST_YEAR = 365 * DAY  # earlier times are counted from a start, and are no dates
ORDER_FLAGS = {"dmy": "--day-first", "mdy": "--month-first", "ymd": "--year-first"}


def decide_sensor_orders(files: Sequence[Stamps], chosen: str | None, findings: Findings) -> None:
    """Sensor rows follow each other closely, so the wrong order shows as jumps of a month at midnight."""
    undecided: list[tuple[Stamps, list[str]]] = []
    chosen, usual = _said_and_usual(chosen)
    for stamps in files:
        orders = _possible([stamps], chosen or stamps.table.format.get("stated_date_order"))
        if len(orders) > 1 and (order := _most_continuous([stamps], orders)):
            _note(stamps, order, "its times run on without jumps only that way", findings)
            orders = [order]
        if len(orders) == 1:
            _settle([stamps], orders[0], findings)
        else:
            undecided.append((stamps, orders))
    if not undecided:
        return
    decided = {stamps.order for stamps in files} - {""}
    orders = [order for order in ORDERS if all(order in possible for _, possible in undecided)]
    waiting = [stamps for stamps, _ in undecided]
    order = min(decided) if len(decided) == 1 and decided <= set(orders) else _most_continuous(waiting, orders)
    order = order or (usual if usual in orders else None)
    if order is None:
        raise _ambiguous(*undecided[0])
    _note(waiting[0], order, "that fits the other files", findings)
    _settle(waiting, order, findings)


def decide_log_order(
    columns: Sequence[Stamps], chosen: str | None, sensors: tuple[float, float] | None, usual: str, findings: Findings
) -> None:
    """Events are too sparse to show continuity. They must lie within the sensors' period, and end after they start."""
    chosen, remembered = _said_and_usual(chosen)
    orders, usual = _possible(columns, chosen), usual or remembered
    if len(orders) > 1:
        starts = {order: columns[0].walls[order] for order in orders}
        faults = {order: int((columns[-1].walls[order] < starts[order]).sum()) for order in orders}
        orders = [order for order in orders if faults[order] == min(faults.values())]
        if sensors:
            inside = {o: int(((starts[o] > sensors[0] - DAY) & (starts[o] < sensors[1] + DAY)).sum()) for o in orders}
            orders = [order for order in orders if inside[order] >= 0.8 * max(inside.values())]
        if len(orders) > 1:
            in_sequence = [order for order in orders if _is_sorted(starts[order])]
            orders = in_sequence if len(in_sequence) == 1 else [usual] if usual in orders else orders
        if len(orders) > 1:
            raise _ambiguous(columns[0], orders)
        _note(columns[0], orders[0], "that fits its sequence and the sensors", findings)
    _settle(columns, orders[0], findings)


def likeliest_seconds(stamps: Stamps, like: Stamps, chosen: str | None) -> Array:
    """A first guess that stops at nothing: the order under which most dates exist, and those of `like` lie closest."""

    def merit(order: str) -> tuple[int, bool, float]:
        own, others = _valid(stamps.walls[order]), _valid(like.walls[order])
        return len(own) + len(others), order == chosen, -float(np.ptp(others)) if len(others) else 0.0

    return stamps.walls[max(ORDERS, key=merit)]


def _said_and_usual(order: str | None) -> tuple[str | None, str]:
    """The order of a model's history settles only what these files leave open."""
    return (None, str(order)) if isinstance(order, Remembered) else (order, "")


def _possible(columns: Sequence[Stamps], chosen: str | None) -> list[str]:
    """The orders under which the dates exist, counting those that agree on every row as one."""
    walls = {order: np.concatenate([stamps.walls[order] for stamps in columns]) for order in ORDERS}
    valid = {order: ~np.isnan(seconds) for order, seconds in walls.items()}
    counts = {order: int(mask.sum()) for order, mask in valid.items()}
    best = max(ORDERS, key=lambda order: (counts[order], order == chosen))
    # A flag may be meant for another file of the history: dates that prove their order keep it.
    orders = [chosen] if chosen and counts[chosen] == counts[best] else [o for o in ORDERS if counts[o] == counts[best]]
    others = np.any(list(valid.values()), axis=0) & ~valid[best]
    if others.any() and len(orders) == 1 and (others.sum() > 0.01 * counts[best] or counts[best] < 200):
        raise _mixed(columns, int(others.argmax()), best)
    if chosen and chosen != best and counts[chosen] > 0 and "ymd" not in (chosen, best):
        raise _mixed(columns, int((valid[best] & ~valid[chosen]).argmax()), chosen)
    distinct: list[str] = []
    for order in orders:
        if not any(np.array_equal(walls[order], walls[other], equal_nan=True) for other in distinct):
            distinct.append(order)
    return distinct


def _most_continuous(files: Sequence[Stamps], orders: Sequence[str]) -> str | None:
    if len(orders) == 1:
        return orders[0]
    times = {order: _valid(np.concatenate([stamps.walls[order] for stamps in files])) for order in orders}
    if not orders or not any(stamps.has_clock for stamps in files):
        return None  # dates alone may well be the first of each month
    spans = {order: float(np.ptp(seconds)) for order, seconds in times.items()}
    best, second = sorted(orders, key=lambda order: spans[order])[:2]
    has_several_a_day = len(np.unique(times[best])) > len(np.unique(times[best] // DAY))
    return best if has_several_a_day and 2 * spans[best] < spans[second] else None


def _valid(seconds: Array) -> Array:
    found: Array = seconds[~np.isnan(seconds)]
    return found


def _is_sorted(seconds: Array) -> bool:
    steps = np.diff(_valid(seconds))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _settle(columns: Sequence[Stamps], order: str, findings: Findings) -> None:
    for stamps in columns:
        stamps.seconds = stamps.walls[order]
        if any(not np.array_equal(walls, stamps.seconds, equal_nan=True) for walls in stamps.walls.values()):
            stamps.order = order
        stamps.walls = {}
        _turn_swapped_dates(stamps, findings)


def _turn_swapped_dates(stamps: Stamps, findings: Findings) -> None:
    """A spreadsheet that expects the other order converts only the days up to the 12th, and gets those wrong."""
    rows = np.flatnonzero((stamps.seconds > _FIRST_YEAR) & (stamps.seconds < LATEST))
    if _is_sorted(seconds := stamps.seconds[rows]):
        return
    days, which = np.unique(seconds // DAY, return_inverse=True)
    dates = [EPOCH + timedelta(day) for day in days.tolist()]
    moves = np.array([(d.replace(month=d.day, day=d.month) - d).days if d.day <= 12 else 0 for d in dates])[which]
    turned = seconds + moves * DAY
    if max(date.day for date in dates) > 12 and abs(np.diff(turned)).sum() < 0.3 * abs(np.diff(seconds)).sum():
        stamps.seconds[rows] = turned
        findings.warn(
            "swapped dates",
            f"{stamps.table.source}: a spreadsheet has swapped day and month in "
            f"{counted(int((moves != 0).sum()), 'row')}, those up to the 12th. They were turned back",
        )


def _note(stamps: Stamps, order: str, reason: str, findings: Findings) -> None:
    flags = " or ".join(flag for other, flag in ORDER_FLAGS.items() if other != order)
    findings.warn(
        "date order", f"{stamps.table.source}: dates read {ORDER_NAMES[order]}, as {reason}. {flags} overrides that"
    )


def _ambiguous(stamps: Stamps, orders: Sequence[str]) -> DataError:
    row = int(np.nan_to_num(abs(stamps.walls[orders[0]] - stamps.walls[orders[1]])).astype(bool).argmax())
    days = {order: time_text(stamps.walls[order][row], None)[:10] for order in orders}
    readings = " or ".join(f"{day} ({ORDER_FLAGS[order]})" for order, day in days.items())
    return AmbiguityError(
        f"{stamps.table.place(row)}: the date {quoted(stamps.cells.text_at(row))} is ambiguous, and the rest of the "
        "file does not settle it.",
        f"It may be {readings}. Add that flag, or --time-format",
        "Which day is it?",
        "date_order",
        {order: f"{day} ({ORDER_NAMES[order]})" for order, day in days.items()},
    )


def _mixed(columns: Sequence[Stamps], position: int, order: str) -> DataError:
    stamps, row = columns[position // len(columns[0].table)], position % len(columns[0].table)
    return DataError(
        f"{stamps.table.place(row)}: {quoted(stamps.cells.text_at(row))} is no date when read {ORDER_NAMES[order]}. "
        "Write all dates in one order, and check --day-first and --month-first"
    )
