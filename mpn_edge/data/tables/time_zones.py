"""Puts the times of all files on one clock: the plant's."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import AmbiguityError, DataError
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import DAY, instants_of, time_text
from mpn_runtime.text.wording import counted, quoted
from mpn_runtime.text.zones import ABBREVIATIONS, find_zone, fixed_zone, zone_name

# Tried first when offsets or abbreviations must be traced to a region.
_USUAL_ZONES = [
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "America/Halifax",
    "America/Santiago",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
]
_QUARTER_HOUR = 900


class ZonedTimes(NamedTuple):
    """Times that were written with the same zone or offset."""

    stated: str  # the zone that their file as a whole names, if any
    text: str
    zone: tzinfo
    instants: Array


def place_in_time(columns: Sequence[Stamps], chosen: str | None, findings: Findings) -> tzinfo | None:
    """Turn each column's `seconds` into instants and return the plant's zone; None leaves them wall-clock times."""
    zone = find_zone(chosen) if chosen else None
    if chosen and zone is None:
        raise UsageError(f"--timezone: {quoted(chosen)} is unknown. Use a name such as Europe/Berlin, or UTC+2")
    local: list[tuple[Stamps, Array]] = []
    seen: list[ZonedTimes] = []
    source = ""
    for stamps in columns:
        for code, text in enumerate(stamps.zones):
            rows = np.flatnonzero((stamps.zone_of_row == code) & ~np.isnan(stamps.seconds))
            if not text and len(rows):
                local.append((stamps, rows))
            elif len(rows):
                written = _written_zone(stamps, int(rows[0]), text, zone)
                _localize(stamps, rows, written, findings)
                seen.append(ZonedTimes(stamps.table.format.get("timezone", ""), text, written, stamps.seconds[rows]))
                source = source or stamps.table.source
    if zone is None and seen:
        zone = zone_behind(seen, source, findings)
        if local and zone is UTC:
            place = local[0][0].table.place(int(local[0][1][0]))
            raise zone_doubt(f"{source} has UTC times, but {place} has a time with no zone.")
        if local:
            findings.warn(
                "no zone", f"{local[0][0].table.source}: times with no zone taken as {zone_name(zone)}; see --timezone"
            )
    for stamps, rows in local:
        if zone:
            _localize(stamps, rows, zone, findings)
        else:
            _warn_of_repeated_hour(stamps, findings)
    return zone


def zone_doubt(problem: str) -> AmbiguityError:
    advice = "Name the plant's zone with --timezone (--timezone UTC if that is UTC too)"
    return AmbiguityError(
        problem,
        advice,
        "What is the plant's time zone? Type it like Europe/Berlin, or UTC:",
        "timezone",
        None,
        find_zone,
    )


def _written_zone(stamps: Stamps, row: int, text: str, plant_zone: tzinfo | None) -> tzinfo:
    zone = find_zone(text, plant_zone)
    if zone is None:
        raise DataError(
            f"{stamps.table.place(row)}: {quoted(text)} in {quoted(stamps.cells.text_at(row))} is no known time zone. "
            "Describe the times with --time-format, and name the zone with --timezone"
        )
    if text.upper() == "IST" and plant_zone is None:
        raise DataError(
            f"{stamps.table.place(row)}: IST may be India, Ireland or Israel. Name the zone with --timezone"
        )
    return zone


def _localize(stamps: Stamps, rows: Array, zone: tzinfo, findings: Findings) -> None:
    walls = stamps.seconds[rows]
    if (fixed := zone.utcoffset(None)) is not None:
        stamps.seconds[rows] = walls - fixed.total_seconds()
        return
    quarters, which = np.unique(np.clip(walls, 0, 7e9) // _QUARTER_HOUR * _QUARTER_HOUR, return_inverse=True)
    shifts = np.array([instants_of(quarter, zone) for quarter in quarters.tolist()]) - quarters[:, None]
    first, second = (walls[:, None] + shifts[which]).T
    if (skipped := second < first).any():
        findings.warn(
            "skipped hour",
            f"{stamps.table.place(int(rows[skipped][0]))}: {counted(int(skipped.sum()), 'time')} in the hour that "
            f"{zone_name(zone)} skips in spring. If the logger ignores daylight saving, give --timezone an offset",
        )
    repeated = np.flatnonzero(second > first)
    is_newest_first = np.sign(np.diff(walls)).sum() < 0
    for day in np.unique(walls[repeated] // DAY):
        hour = repeated[walls[repeated] // DAY == day][:: -1 if is_newest_first else 1]
        again = hour[_second_pass(walls[hour], hour)]
        first[again] = second[again]
    stamps.seconds[rows] = first


def _second_pass(walls: Array, rows: Array) -> Array:
    """Which rows of the repeated hour belong to its second run. Each unbroken block of rows is one tag's."""
    again = np.zeros(len(walls), bool)
    for block in np.split(np.arange(len(walls)), np.flatnonzero(abs(np.diff(rows)) > 1) + 1):
        back = np.flatnonzero(np.diff(walls[block]) < -60)
        if len(back):
            again[block[back[0] + 1 :]] = True
        else:  # sorted by wall time, or hourly: the later half of the rows with each time
            for wall in np.unique(walls[block]):
                same = block[walls[block] == wall]
                again[same[(len(same) + 1) // 2 :]] = True
    return again


def zone_behind(seen: list[ZonedTimes], source: str, findings: Findings) -> tzinfo:
    """The region whose rules give the offsets that were seen, so that local hours stay right in every season."""
    stated = [find_zone(each.stated) for each in seen]
    for zone in stated + [each.zone for each in seen]:
        if zone and (isinstance(zone, ZoneInfo) or zone in stated) and zone_name(zone) != "UTC":
            return zone
    local = [each for each in seen if each.zone is not UTC]
    offsets = {each.zone.utcoffset(None) or timedelta() for each in local}
    if not any(offsets):
        findings.warn(
            "zone", f"{source} has UTC times, so time of day is counted in UTC. --timezone names the plant's zone"
        )
        return UTC
    has_abbreviations = all(each.text.upper() in ABBREVIATIONS for each in local)
    if len(offsets) > 1 or has_abbreviations:
        for name in _USUAL_ZONES + (sorted(available_timezones()) if len(offsets) > 1 else []):
            if all(_fits(ZoneInfo(name), each.zone, each.instants) for each in local):
                findings.warn("zone", f"{source}: the offsets fit the time zone {name}. --timezone names another")
                return ZoneInfo(name)
    usual = max(local, key=lambda each: len(each.instants)).zone.utcoffset(None) or timedelta()
    zone = fixed_zone(usual.total_seconds())
    findings.warn("zone", f"{source}: time of day is counted in {zone_name(zone)} all year. --timezone names a region")
    return zone


def _fits(region: ZoneInfo, written: tzinfo, instants: Array) -> bool:
    sample = np.sort(instants)[np.linspace(0, len(instants) - 1, 50).astype(int)].tolist()
    return all(datetime.fromtimestamp(instant, region).utcoffset() == written.utcoffset(None) for instant in sample)


def _warn_of_repeated_hour(stamps: Stamps, findings: Findings) -> None:
    rows = np.flatnonzero(~np.isnan(stamps.seconds))
    walls = stamps.seconds[rows]
    moves = np.diff(walls) * (-1 if np.sign(np.diff(walls)).sum() < 0 else 1)
    back = np.flatnonzero((moves <= -1500) & (moves > -3600) & _is_sunday_night(walls[1:]))
    repeated = back + 1 if len(back) else _doubled_hour(walls)
    if len(repeated):
        findings.warn(
            "repeated hour",
            f"{stamps.table.place(int(rows[repeated[0]]))}: the hour from {time_text(walls[repeated[0]], None)} comes "
            "twice, as when daylight saving ends. Its second run is left out unless --timezone names the zone",
        )


def _doubled_hour(walls: Array) -> Array:
    """Sorted by time, the repeated hour shows as the only times that have twice the usual number of rows."""
    moments, first, counts = np.unique(walls, return_index=True, return_counts=True)
    is_doubled = counts == 2 * np.median(counts) if len(counts) else counts > 0
    found: Array = first[is_doubled & _is_sunday_night(moments)]
    return found if 2 * len(found) > is_doubled.sum() else found[:0]


def _is_sunday_night(walls: Array) -> Array:
    found: Array = (walls // DAY % 7 == 3) & (walls % DAY < 4 * 3600)
    return found


def utc_offsets(instants: Array, zone: tzinfo) -> Array:
    """The seconds by which the zone's clocks are ahead at each."""
    times = pd.DatetimeIndex(np.floor(instants).astype("datetime64[s]"))
    offsets: Array = (times.tz_localize("UTC").tz_convert(zone).tz_localize(None) - times).total_seconds().to_numpy()
    return offsets
