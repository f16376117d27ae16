"""What a single cell looks like, for finding a table's delimiter, header and columns."""

import re
from datetime import datetime

from mpn_edge.data.request import COUNT
from mpn_runtime.text.spellings import is_missing_text, parse_number
from mpn_runtime.text.stamps import clock_seconds, seconds_from_number, split_stamp

_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%²³^/].{0,8}|deg ?[cfk]?|[cfk]|[kmµu]?(w|wh|v|a|va|var|hz|pa|bar|m|g|l|n|nm|s)"
    r"|hpa|psi[ga]?|rpm|ppm|cfm|gpm|mph|inh2o|min|h|rh|ts|rn|bool|-+|units?|avg|smp|max|tot|wvc|mean",
    re.IGNORECASE,
)


# The time formats of plain numbers, with the seconds that each stands for.
ELAPSED_FORMATS = {"seconds": 1.0, "milliseconds": 0.001, COUNT: 1.0}


def is_unit(text: str) -> bool:
    return len(text) < 14 and _UNIT.fullmatch(text) is not None


def any_number(text: str) -> float | None:
    number = parse_number(text, ".")
    return parse_number(text, ",") if number is None else number


def is_written_time(text: str, time_format: str | None = None) -> bool:
    if time_format and "%" in time_format:
        try:
            return bool(datetime.strptime(text, time_format))
        except ValueError:
            pass
    stamp = split_stamp(text)
    return stamp is not None and len(stamp.zone) < 40 and not set(stamp.zone) & set(",;\t|")


def is_numeric_time(text: str) -> bool:
    number = parse_number(text.replace(",", "."), ".")
    return number is not None and seconds_from_number(number) is not None


def is_clock(text: str) -> bool:
    return clock_seconds(text) is not None


def is_data(text: str, time_format: str | None = None) -> bool:
    """Something that headers do not hold."""
    return any_number(text) is not None or is_written_time(text, time_format) or is_clock(text)


def is_word(text: str) -> bool:
    return not is_missing_text(text) and not is_data(text)


def reach(row: list[str]) -> int:
    """How many cells it has, up to the last that is filled."""
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)
