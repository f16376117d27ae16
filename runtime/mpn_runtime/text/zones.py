"""Time zones as exports spell them: offsets, abbreviations and names."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache, lru_cache

from mpn_runtime.errors import UsageError
from mpn_runtime.text.wording import quoted

# Hours east of UTC. Where an abbreviation has several meanings the first is the default,
# and the plant's zone picks among them.
ABBREVIATIONS: dict[str, tuple[float, ...]] = {
    "EST": (-5,), "EDT": (-4,), "CST": (-6, 8), "CDT": (-5,), "MST": (-7,), "MDT": (-6,), "PST": (-8, 8),
    "PDT": (-7,), "AKST": (-9,), "AKDT": (-8,), "HST": (-10,), "AST": (-4, 3), "ADT": (-3,), "NST": (-3.5,),
    "NDT": (-2.5,), "WET": (0,), "WEST": (1,), "BST": (1, 6), "CET": (1,), "CEST": (2,), "MEZ": (1,), "MESZ": (2,),
    "EET": (2,), "EEST": (3,), "MSK": (3,), "SAST": (2,), "WAT": (1,), "CAT": (2,), "EAT": (3,), "GST": (4,),
    "PKT": (5,), "IST": (5.5, 1, 2), "IDT": (3,), "ICT": (7,), "WIB": (7,), "SGT": (8,), "HKT": (8,), "AWST": (8,),
    "JST": (9,), "KST": (9,), "ACST": (9.5,), "ACDT": (10.5,), "AEST": (10,), "AEDT": (11,), "NZST": (12,),
    "NZDT": (13,), "BRT": (-3,), "ART": (-3,), "CLT": (-4,), "CLST": (-3,), "COT": (-5,), "PET": (-5,),
}  # fmt: skip

# Windows names a zone "... Standard Time" all year, so these stand for regions, not for offsets.
_REGIONS = {
    "eastern": "America/New_York", "et": "America/New_York", "central": "America/Chicago", "ct": "America/Chicago",
    "mountain": "America/Denver", "mt": "America/Denver", "pacific": "America/Los_Angeles",
    "pt": "America/Los_Angeles", "gmt": "Europe/London", "w. europe": "Europe/Berlin", "romance": "Europe/Paris",
    "central europe": "Europe/Budapest", "central european": "Europe/Warsaw", "india": "Asia/Kolkata",
    "china": "Asia/Shanghai", "aus eastern": "Australia/Sydney",
}  # fmt: skip

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)


def fixed_zone(offset_seconds: float) -> tzinfo:
    return timezone(timedelta(seconds=offset_seconds))


@lru_cache(maxsize=256)
def find_zone(text: str, plant_zone: tzinfo | None = None) -> tzinfo | None:
    """The zone that `text` names, or None if it names none."""
    text = text.strip().strip("()[]").replace("−", "-")
    if text.upper() in ("Z", "UTC", "GMT", "UT"):
        return UTC
    if offset := _OFFSET.fullmatch(text):
        seconds = int(offset[2]) * 3600 + int(offset[3] or 0) * 60
        return fixed_zone(-seconds if offset[1] == "-" else seconds) if seconds <= 14 * 3600 else None
    if hours := ABBREVIATIONS.get(text.upper()):
        return fixed_zone(3600 * _meaning_in(plant_zone, hours))
    region = re.sub(r"( (standard|daylight|summer))? time$", "", text.casefold())
    if not re.fullmatch(r"[\w./ +-]{2,40}", text):
        return None
    return _named_zone(_REGIONS.get(region, text))


def _meaning_in(plant_zone: tzinfo | None, hours: tuple[float, ...]) -> float:
    from datetime import datetime

    used = {datetime(2024, month, 15, tzinfo=plant_zone).utcoffset() for month in (1, 7)}
    return next((hour for hour in hours if timedelta(hours=hour) in used), hours[0])


def _named_zone(name: str) -> tzinfo | None:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        full_name = _zone_names().get(name.replace(" ", "_").casefold())
        return ZoneInfo(full_name) if full_name else None


@cache
def _zone_names() -> dict[str, str]:
    """Zones by full name and by city alone, as Haystack exports write them."""
    from zoneinfo import available_timezones

    names = sorted(available_timezones())
    return {name.rpartition("/")[2].casefold(): name for name in names} | {name.casefold(): name for name in names}


def zone_name(zone: tzinfo) -> str:
    """A spelling that `find_zone` reads back."""
    return str(getattr(zone, "key", None) or zone.tzname(None))


def given_zone(text: str | None, flag: str = "") -> tzinfo | None:
    """The one that the user names, if any."""
    zone = find_zone(text) if text else None
    if text and zone is None:
        where = f"{flag}: " if flag else ""
        raise UsageError(f"{where}{quoted(text)} is no time zone. Use a name such as Europe/Berlin, or UTC+2")
    return zone
