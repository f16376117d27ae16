"""Puts all that waits for a target into one message."""

import math
import socket
from collections.abc import Sequence
from typing import Literal, NamedTuple
from urllib.parse import urlencode

from mpn_runtime.gateway.notifying.formatting import as_text, place_of
from mpn_runtime.gateway.notifying.notification import Notification
from mpn_runtime.gateway.settings.addresses import address_text, is_loopback, split_address
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.text.wording import counted

_MOST_IN_FULL, _MOST_NAMED = 8, 20
_SUBJECTS = ("warning", "not_watched", "unusual", "degraded")
_COUNTED = {"not_watched": "not watched", "unusual": "unusual", "degraded": "lacking an input", "end": "ended"}


class Digest(NamedTuple):
    """One message to people, which may hold several notifications."""

    title: str
    lines: tuple[str, ...]
    link: str
    tone: Literal["info", "success", "warning"]


def page_address(settings: GatewaySettings) -> str:
    """As a phone would reach it, or nothing."""
    if settings.web_url or not settings.web:
        return settings.web_url
    host, port = split_address(settings.web, None, "web")
    reached_by = socket.gethostname() if host in ("0.0.0.0", "::") else host
    return "" if is_loopback(host) else f"http://{address_text(reached_by, port)}/"


def digest_of(waiting: Sequence[Notification], page: str, notes: Sequence[str] = ()) -> Digest:
    ranked = sorted(waiting, key=_urgency)
    first = ranked[0]
    title, lines = (first.headline, first.lines) if len(ranked) == 1 else (_counts(ranked), _listing(ranked))
    place = {"plant": first.plant} if all(each.plant == first.plant for each in ranked) else {}
    if place and first.machine is not None and all(each.machine == first.machine for each in ranked):
        place["machine"] = first.machine
    link = f"{page}#{urlencode(place, errors='replace')}" if page and place else page
    caveat = ["The model was trained on SIMULATED data."] * any(each.is_simulated for each in ranked)
    return Digest(title, (*lines, *notes, *caveat), link, "success" if first.is_end else "warning")


def trial_digest(page: str) -> Digest:
    sender = as_text(socket.gethostname())
    return Digest("mpn-edge: trial message", (f"Messages from {sender} reach you. Nothing is wrong.",), page, "info")


def _urgency(notification: Notification) -> tuple[bool, int, float]:
    return (
        notification.is_end,
        _SUBJECTS.index(notification.subject),
        math.inf if notification.lasts is None else notification.lasts - notification.age,
    )


def _counts(ranked: list[Notification]) -> str:
    kinds = ["end" if each.is_end else each.subject for each in ranked]
    counts = (
        counted(kinds.count(kind), kind) if kind == "warning" else f"{kinds.count(kind):,} {_COUNTED[kind]}"
        for kind in dict.fromkeys(kinds)
    )
    plants = [as_text(name) for name in dict.fromkeys(each.plant for each in ranked)]
    return f"{_named(plants, 2)}: {', '.join(counts)}"


def _listing(ranked: list[Notification]) -> tuple[str, ...]:
    shown, rest = ranked[:_MOST_IN_FULL], ranked[_MOST_IN_FULL:]
    lines = [" ".join([f"{each.headline}.", *each.lines]) for each in shown]
    places = list(dict.fromkeys(place_of(each.plant, each.machine) for each in rest))
    return (*lines, *([f"And {len(rest):,} more, about {_named(places, _MOST_NAMED)}."] if rest else []))


def _named(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
