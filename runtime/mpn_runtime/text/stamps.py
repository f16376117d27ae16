"""Takes one written time stamp apart. Whoever sees the whole file decides what a single stamp leaves open."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("ymd", "dmy", "mdy")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
SPREADSHEET_EPOCH = 25569

_MONTH_NAMES = (
    "jan january januar jän ene enero janv janvier gen", "feb february februar febrero fév févr février fev",
    "mar march mär märz mrz marzo mars mrt", "apr april abr abril avr avril", "may mai mayo mei mag",
    "jun june juni junio juin giu", "jul july juli julio juil juillet lug", "aug august ago agosto août aoû",
    "sep sept september septiembre septembre set", "oct october okt oktober octubre octobre out ott",
    "nov november noviembre novembre", "dec december dez dezember dic diciembre déc décembre",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:^|(?<=[\sTt_,:-]))(?P<h>\d\d?)(?:[:h](?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,:](?P<f>\d+))?)?(?![\d:])"
    r"|(?=\s?[AaPp]\.?[Mm]))(?:\s?(?P<half>[AaPp])\.? ?[Mm]\b\.?)?",
    re.ASCII,
)
_CLOCK_WITHOUT_COLONS = re.compile(r"^(\d{8}|\S{8,11}(?=[ T_]))[ T_-]?(\d\d)([.-]?)(\d\d)(?:\3(\d\d))?(?![\d:])")
_DOTTED_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d)-(\d\d)\.(\d\d)\.(\d\d)")  # 2024-03-13-06.00.00.000123
# 9.05.00 in Finland, 9時5分 in Japan
_WORDED_CLOCK = re.compile(r"(?:(?<=\.\d{4}) (?=\d\.\d\d)|(?<=日) ?)(\d\d?)[.時时](\d\d?)[.分]?(\d\d?)?秒?$")
_COLON_AFTER_YEAR = re.compile(r"(?<=[A-Za-z/]\d{4}):|(?<=\d[A-Za-z]{3}\d\d):")
_NUMBERED_DAY = re.compile(r"((?:19|2[01])\d\d)-(?:(\d{3})|W(\d\d)-(\d))[T ]", re.ASCII)
_TRAILING_YEAR = re.compile(r"(.*?)\s*(?<![-+\d])(\d{4})")


class Stamp(NamedTuple):
    """A written time, taken apart."""

    days: tuple[int | None, int | None, int | None]  # days since 1970 under each of ORDERS; None where impossible
    seconds: float | None  # into the day; None for a date alone
    zone: str


def split_stamp(text: str) -> Stamp | None:
    if not 6 <= len(text) <= 90:
        return None
    if ":" not in text[:19]:
        text = _DOTTED_CLOCK.sub(r" \1:\2:\3", text)
        text = _WORDED_CLOCK.sub(lambda m: f" {m[1]}:{m[2]}:{m[3] or 0}", text)
        text = _CLOCK_WITHOUT_COLONS.sub(lambda m: f"{m[1]} {m[2]}:{m[4]}:{m[5] or 0}", text)
    if text.count(":") > 2:
        text = _COLON_AFTER_YEAR.sub(" ", text)
    clock = _CLOCK.search(text)
    if clock is None:
        days = _date_readings(text)
        return Stamp(days, None, "") if days else None
    before, after = text[: clock.start()], text[clock.end() :].strip()
    if not before:
        before, after = after, ""
    days = _numbered_day(before) or _date_readings(before)
    if days is None and (year := _TRAILING_YEAR.fullmatch(after)):
        days, after = _date_readings(f"{before} {year[2]}"), year[1]
    seconds = _seconds_into_day(clock)
    if days is None or seconds is None:
        return None
    return Stamp(days, seconds, _zone_part(after) if after else "")


def clock_seconds(text: str) -> float | None:
    """Seconds into the day of a time with no date."""
    clock = _CLOCK.fullmatch(text)
    return _seconds_into_day(clock) if clock else None


def seconds_from_number(number: float) -> tuple[float, bool] | None:
    """A numeric time as (seconds since 1970, whether it is UTC). Spreadsheet serials are wall-clock times."""
    if 20_000 <= number < 80_000:
        # A serial saved with five decimals is good to half a second only.
        seconds = (number - SPREADSHEET_EPOCH) * 86400
        return (float(round(seconds)) if round(number, 6) == number else round(seconds, 3)), False
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second < 4.2e9:
            return number / per_second, True
    return None


def _seconds_into_day(clock: re.Match[str]) -> float | None:
    hour, minute, second = int(clock["h"]), int(clock["m"] or 0), int(clock["s"] or 0)
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    seconds = hour * 3600 + minute * 60 + second + (float("." + clock["f"]) if clock["f"] else 0.0)
    return seconds if minute < 60 and second <= 60 and seconds <= 86400 else None


@lru_cache(maxsize=64)
def _zone_part(text: str) -> str:
    """In '-05:00 Chicago' and '+01:00[Europe/Berlin]' the offset is the exact part."""
    offset = re.match(r"((?:GMT|UTC)?[-+]\d[\d:]*|Z)(?:[ \[(]|$)", text)
    return offset[1] if offset else text


@lru_cache(maxsize=1024)
def _date_readings(text: str) -> tuple[int | None, int | None, int | None] | None:
    text = _WEEKDAY.sub("", re.sub(r"(?<=\d)T$", "", text.strip(" ,_-")).casefold()).removeprefix("dt#")
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|de|of)\b|[年月日]", " ", text)
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[0-9]+|[^\W\d_]+", text)
    if len(parts) != 3 or re.search(r"[^\w\s./,'-]", text):
        return None
    readings = [_day_number(dict(zip(order, parts, strict=True))) for order in ORDERS]
    if parts[1] in _MONTHS and readings[1] is not None:
        readings[0] = None  # 07-May-22 is day first wherever it is written
    if readings == [None, None, None]:
        return None
    return readings[0], readings[1], readings[2]


def _numbered_day(text: str) -> tuple[int, int, int] | None:
    """ISO 8601's day of the year or of a week. Without a time after it, 2024-073 is more likely a ticket."""
    if (found := _NUMBERED_DAY.fullmatch(text)) is None:
        return None
    year, day, week, weekday = (int(part or 0) for part in found.groups())
    try:
        ordinal = (
            date.fromisocalendar(year, week, weekday).toordinal() if week else date(year, 1, 1).toordinal() + day - 1
        )
    except ValueError:
        return None
    return (ordinal - _EPOCH_DAY,) * 3 if week or date.fromordinal(ordinal).year == year else None


def _day_number(fields: dict[str, str]) -> int | None:
    year, month, day = fields["y"], fields["m"], fields["d"]
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        return None
    try:
        full_year = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
        return date(full_year, _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None
