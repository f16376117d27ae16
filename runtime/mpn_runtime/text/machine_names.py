"""How the machines of a family are named, in a file as on the wire."""

import re
import unicodedata
from functools import lru_cache

from mpn_runtime.text.spellings import clean_cell, is_missing_text

MACHINE_KEY = "machine"  # of a native record and of an event
LONGEST_MACHINE_NAME = 100
_WHOLE_NUMBER = re.compile(r"^(\d+)[.,]0+$")
_SEPARATOR = re.compile(r"(?<=[^\W_])[\s_-]+(?=[^\W_])")
_GAP_BESIDE_A_LETTER = re.compile(r"(?<!\d) | (?!\d)")
_LEADING_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)")


def machine_name(value: object) -> str:
    """As it is shown; empty for a value that names nothing. A spreadsheet turns the id 7 into 7.0 or '7."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return ""
    text = _WHOLE_NUMBER.sub(r"\1", clean_cell(str(value)).removeprefix("'"))
    return "" if is_missing_text(text) else text


@lru_cache(maxsize=8192)
def machine_key(name: str) -> str:
    """Equal for 7 and 007, and for Pump 7 and pump_07. But 1_11 is not 11_1."""
    text = _SEPARATOR.sub(" ", unicodedata.normalize("NFKC", name).casefold())
    return _LEADING_ZEROS.sub("", _GAP_BESIDE_A_LETTER.sub("", text))


def natural_order(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())]
