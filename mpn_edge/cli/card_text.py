"""What `inspect` shows."""

import json
from dataclasses import asdict
from typing import Any

from mpn_edge.display.basis_text import (
    basis_lines,
    giveaway_notes,
    habits_lines,
    reliance_table,
    slow_sign_lines,
    trained_period,
)
from mpn_edge.display.text_table import figure, text_table
from mpn_edge.display.unusual_text import cost_lines, normal_lines
from mpn_edge.display.warning_text import held_out_lines
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.model.example import example_record
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.text.wording import listed, printable


def card_dict(model: ModelFile) -> dict[str, Any]:
    card, layout = model.card, Layout(model.card)
    return card.to_dict() | {
        "channels": [asdict(channel) for channel in card.channels],
        "faults": [asdict(fault) for fault in card.faults],
        "habits": {key: value for key, value in card.habits.items() if key == "last_step"},
        "step_seconds": card.grid.step,
        "timezone": card.grid.timezone,
        "checksum": model.checksum,
        "inputs": {"past": layout.past, "future": layout.future, "history": layout.history},
        "example": example_record(card),
    }


def card_text(model: ModelFile) -> str:
    card, test, length = model.card, model.card.test, model.card.grid.length_text
    clock = "no calendar" if card.grid.unit else f"time zone {card.grid.timezone or 'as written'}"
    lines = [
        f"{card.name}: {card.preset} preset, {card.precision}, {len(model.content) / 1000:,.0f} kB, "
        f"checksum {model.checksum[:12]}, exported by mpn-edge {card.exported_by or 'before 1.0.0'}",
        f"Trained on {card.source}, {trained_period(card)}",
        *["SIMULATED data: its figures say nothing about accuracy on a real plant"] * card.simulated,
        f"Step {length(1)} ({card.aggregate} reading), {clock}",
        f"Looks back {card.window} steps ({length(card.window)})"
        + (f", predicts {card.horizon} ({length(card.horizon)})" if card.faults else ""),
        _warning_text(card),
        "Expects the fault state in each step" if card.fault_feedback else "Does not need the fault state",
        *(
            [f"Watches a family: each record names its machine in {listed(card.machine_columns, separator=' or ')}"]
            if card.machine_columns
            else []
        ),
        *["Expects planned setpoints"] * card.planned_context,
        *habits_lines(card),
        *basis_lines(card),
        *slow_sign_lines(card),
        *normal_lines(card),
        *(f"Caution: {note}." for note in giveaway_notes(card.training)),
    ]
    if card.relies_on:
        lines += ["", *text_table(*reliance_table(card))]
    if card.channels:
        rows = [[channel.name, channel.role, _range_text(channel)] for channel in card.channels]
        lines += ["", *text_table(["channel", "role", "range in training"], rows)]
    blank = [None] * len(card.faults)
    scores = zip(card.faults, test.get("f1", blank), test.get("persistence_f1", blank), strict=True)
    rows = [
        [fault.label, figure(own), figure(simple), listed([*fault.aliases, *["any other name"] * fault.catch_all], 4)]
        for fault, own, simple in scores
    ]
    if rows:
        lines += ["", *text_table(["fault", "test F1", "persistence", "also called"], rows)]
    if "warnings" in test:
        lines += ["", *held_out_lines(test)]
    elif "unusual" not in test:
        lines.append(test.get("verdict", "No test period was held out."))
    if "unusual" in test:
        lines += ["", *cost_lines(test["unusual"])]
    lines += ["", "Example stream line:"]
    return "\n".join([*map(printable, lines), json.dumps(example_record(card))])


def _warning_text(card: ModelCard) -> str:
    if not card.faults:
        return "Raises no warnings, as it knows no faults. It watches for unusual behaviour"
    if card.warning_rule is None:
        return "Raises no warnings: it is from a release without them. Export it again to get them"
    if card.warning_rule.is_silent:
        return f"Raises no warnings{card.warning_rule.exception}: none held up in its history"
    own = zip(card.labels, card.warning_rule.own_boundaries, strict=False)
    higher = listed(f"of {label} above {boundary:.0%}" for label, boundary in own if boundary)
    return f"Warns of a fault whose probability is above {card.warning_rule.boundary:.0%}" + (higher and f"; {higher}")


def _range_text(channel: Channel) -> str:
    return "{:g} to {:g}".format(*channel.range) if channel.range else listed(channel.categories, 6)
