"""A device's word that it is online or offline, such as tele/meter/LWT. It speaks for the topics beside it."""

import re
from typing import NamedTuple

from mpn_runtime.tags.reading import Reading
from mpn_runtime.text.spellings import parse_switch

_TOPIC = re.compile(
    r"(.+?/)(?:lwt|online|status|availability|available|connected|\$state|bridge/state)(?:/(?:state|status|online))?",
    re.IGNORECASE,
)
_IS_ONLINE = dict.fromkeys(("online", "connected", "ready"), True)
_IS_ONLINE |= dict.fromkeys(("offline", "disconnected", "lost", "unavailable"), False)


class Availability(NamedTuple):
    """A device's word that it is online or offline."""

    prefixes: tuple[str, ...]  # of the wire names that it speaks for
    is_online: bool


def may_tell_availability(name: str) -> bool:
    return _TOPIC.fullmatch(name[:500]) is not None


def availability_in(reading: Reading) -> Availability | None:
    topic, word = _TOPIC.fullmatch(reading.name[:500]), str(reading.value).casefold()
    is_yes_or_no = reading.name.casefold().endswith(("online", "connected", "available"))
    is_online = _IS_ONLINE.get(word, parse_switch(word[:20]) if is_yes_or_no else None)
    if topic is None or is_online is None:
        return None
    of_tasmota = [f"stat/{topic[1].removeprefix('tele/')}"] if topic[1].startswith("tele/") else []
    return Availability((topic[1], *of_tasmota), is_online == 1)
