"""How the machines of a family are named, in a file as on the wire."""

import re
import unicodedata
from functools import lru_cache

from mpn_runtime.errors import UsageError
from mpn_runtime.text.spellings import clean_cell, is_missing_text
from mpn_runtime.text.wording import quoted

MACHINE_KEY = "machine"  # of a native record and of an event
MACHINE_LEVEL = "{machine}"  # in a topic, a browse path or a name of the tag map
LONGEST_MACHINE_NAME = 100
DEFAULT_MOST_MACHINES = 2000  # on a gateway, for each plant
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


def check_machine_level(path: str, key: str) -> None:
    """A misspelt one would be taken as it stands, and match nothing."""
    if path.count(MACHINE_LEVEL) > 1 or re.search(r"\{(?!machine\})(?i: *machines? *)\}", path):
        raise UsageError(f"{key}: in {quoted(path, 200)}, write {MACHINE_LEVEL} just so, and only once")


def topic_pattern(topic: str) -> re.Pattern[str]:
    """Matches the topics of an MQTT filter. Its group is the machine, if the filter has that level."""
    levels = re.sub(r"^(\$share/[^/]+|\$queue)/", "", topic).split("/")
    rest = ""
    if levels[-1] == "#":
        levels, rest = levels[:-1], "(?:/.*)?" if len(levels) > 1 else ".*"
    return re.compile("/".join("[^/]*" if level == "+" else _with_group(level, "[^/]") for level in levels) + rest)


def tag_pattern(name: str, is_whole: bool) -> re.Pattern[str]:
    """Finds a name of the tag map at the end of a wire name, or else anywhere in it."""
    is_level = MACHINE_LEVEL in name.split("/")
    end = "$" if is_whole else "(?=$|[/.])"
    return re.compile(f"(?:^|(?<=[/.])){_with_group(name, '[^/]' if is_level else '[^/.]')}{end}", re.IGNORECASE)


def _with_group(text: str, digest: str) -> str:
    return f"({digest}+)".join(map(re.escape, text.split(MACHINE_LEVEL)))
