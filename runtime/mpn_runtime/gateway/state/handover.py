"""What a machine's saved state is worth after a restart with a model, or with `--record`, that it did not have."""

from collections.abc import Iterable
from typing import Any

from mpn_runtime.text.spellings import PLACEHOLDERS

_NO_FORECAST = {"checksum": "", "phase": "", "likeliest": None, "plans": [], "lacks": [[], [], 0]}


def had_a_model(saved: dict[str, Any]) -> bool:
    """Without one, a machine's steps are those of its recording, which then keeps none of its own."""
    return not saved["recording"] or bool(saved["recording"]["gatherer"])


def for_a_model(saved: dict[str, Any]) -> dict[str, Any]:
    """A recording holds values as they were sent. So a first model warms up, and keeps only plain last values."""
    if had_a_model(saved):
        return saved
    own, timeline = saved["recording"], saved["timeline"]
    mapped, assembler = {wire["name"] for wire in own["wires"] if "tag" in wire}, timeline["assembler"]
    changes = [
        each for each in assembler["standing"]["changes"] if each[1] not in mapped and each[2] not in PLACEHOLDERS
    ]
    assembler = assembler | {"open": None, "newest": {}, "standing": assembler["standing"] | {"changes": changes}}
    return saved | {
        "forms": own["forms"],
        "expects_tags": own["sends_parts"],
        "timeline": timeline | {"assembler": assembler, "held": [], "held_changes": []},
        "forecaster": _NO_FORECAST,
    }


def for_no_model(saved: dict[str, Any]) -> dict[str, Any]:
    """A model's window is of no use to a machine that is only recorded."""
    return saved | {"forecaster": _NO_FORECAST} if had_a_model(saved) else saved


def recording_begun(saved: dict[str, Any], channels: Iterable[str], faults: Iterable[str]) -> dict[str, Any]:
    """The state of a recording that takes over the open step and the last values, under the names that they have."""
    return {
        "wires": [{"name": name, "is_inherited": True} for name in channels],
        "faults": list(faults),
        "forms": saved["forms"],
        "clock": {"is_instant": "timezone" in saved["grid"]},
        "sends_parts": saved["expects_tags"],
        "row": None,
        "gatherer": {key: saved[key] for key in ("grid", "pacer", "timeline")},
    }
