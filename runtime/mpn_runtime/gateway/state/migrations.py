"""Brings a snapshot that an earlier release saved into today's format. Nothing else knows of the earlier ones.

Each release has only added keys, also within one format version. So a key that is absent gets the value that says
what that release did.
"""

import math
import socket
from typing import Any

from mpn_runtime.gateway.state.handover import recording_begun

Snapshot = dict[str, Any]


def upgraded(snapshot: Snapshot) -> Snapshot:
    """Of a plant, or of one machine of a family.

    Of one that makes no sense, only the seed of its MQTT client ids is left. Nothing can be restored from that, but
    the outbox beside it and the records that wait at the broker are not lost.
    """
    try:
        return _upgraded(snapshot)
    except (LookupError, TypeError, ValueError, AttributeError):
        return {"client_seed": snapshot.get("client_seed") if isinstance(snapshot, dict) else None}


def _upgraded(snapshot: Snapshot) -> Snapshot:
    if "forms" not in snapshot:
        _from_format_1(snapshot)
    _from_format_2(snapshot)
    _add(snapshot, recording=None, journal=None, client_seed=None, sparkplug=None, reading_mark=None)
    _add(snapshot, headers={}, columns=None, expects_tags=False)
    _add(snapshot, unusual={"open": None, "began": 0, "is_lasting": False, "state": {}})
    _add(snapshot["forecaster"], lacks=[[], [], 0], likeliest=None)
    _add(snapshot["journal"] or {}, episodes=[])
    for node in (snapshot["sparkplug"] or {}).values():
        _add(node, born=[], sent_at=0, is_kept=False)
    for stream in filter(None, (snapshot, snapshot["recording"] and snapshot["recording"]["gatherer"])):
        _add(stream["timeline"]["assembler"]["standing"], logged=[], lapsed=[], arrivals=0)
    return snapshot


def _from_format_1(snapshot: Snapshot) -> None:
    # Its header may be chatter, so the model's channel order is still tried after it.
    snapshot["forms"] = [form for form in (snapshot.pop("header"), ["", None]) if form]
    snapshot["client_seed"] = socket.gethostname()  # its session at the broker went by that, and may hold records
    _add(snapshot, pacer={"device_lead": None, "pending": [], "sampled": []}, warnings={"claims": [], "reported": {}})
    _add(snapshot["timeline"], held_changes=[None] * len(snapshot["timeline"]["held"]))
    assembler = snapshot["timeline"]["assembler"]
    _add(assembler, standing={"changes": [], "events": {}, "down": []})
    _add(assembler, pace={"closed_latest": math.inf, "closed_on": [], "missed": [], "steps_to_wait": 0})
    _add(assembler["open"] or {}, latest=-math.inf, is_complete=False, tags=[False, math.inf])


def _from_format_2(snapshot: Snapshot) -> None:
    _add(snapshot["timeline"], count_start=None)
    if card := snapshot.pop("discovered", None):  # it recorded without a model
        channels, faults = [each["name"] for each in card["channels"]], [each["label"] for each in card["faults"]]
        snapshot["recording"] = recording_begun(snapshot, channels, faults)


def _add(part: Snapshot, **absent: Any) -> None:
    for key, value in absent.items():
        part.setdefault(key, value)
