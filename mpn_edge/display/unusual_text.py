"""What `export`, `evaluate`, `inspect` and the report say of unusual behaviour."""

from typing import Any

from mpn_edge.display.text_table import Table
from mpn_runtime.events import ChannelReading
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.warning_figures import rate_text
from mpn_runtime.text.wording import counted, duration_text, lead_text, listed, moment_text, per_text

NO_FAULTS = "No faults were given, so this model raises no warnings. It tells when the machine behaves unusually."


def cost_lines(figures: dict[str, Any]) -> list[str]:
    """From `episode_figures`."""
    unit, count = figures.get("time_unit", ""), figures["episodes"]
    period = " to ".join(moment_text(figures[key], unit) for key in ("start", "end"))
    if not count:
        return [f"It found no unusual behaviour from {period}."]
    rate = f"{rate_text(figures['per_week'])} {per_text(unit) if unit else 'a week'}"
    share = f"{figures['share_of_time']:.1%} of the time"
    lines = [f"It found {counted(count, 'episode')} of unusual behaviour from {period}: {rate}, and {share}."]
    if (faults := figures["faults"]) and faults["onsets"]:
        lead = faults["median_lead_seconds"]
        early = "" if lead is None else f", which typically began {lead_text(lead, unit)}"
        within = duration_text(faults["within_seconds"], unit)
        lines.append(
            f"Of the {counted(faults['onsets'], 'time')} that a fault began, {faults['preceded']:,} had an episode in "
            f"the {within} before{early}. Chance would give {faults['by_chance']:.1f}."
        )
    if figures["share_of_time"] > 0.25:
        lines.append(
            "That is much of the time. If the machine was sound then, the normal period lacks this way of running: "
            "name both with --normal START/END."
        )
    return lines


def normal_lines(card: ModelCard) -> list[str]:
    """What its normal rests on, and what that lacks."""
    facts, lines = card.training.get("unusual", {}), []
    if card.unusual:
        where = (" in the periods named" if facts["periods"] else "") + (" away from the faults" if card.faults else "")
        length = f"{counted(facts['steps'], 'step')} ({card.grid.length_text(facts['steps'])})"
        lines.append(f"It learned what is normal from {length}{where}.")
        if facts["regimes"] > 1:
            told = f", which it tells apart by {listed(facts['told_by'], 4)}" if facts["told_by"] else ""
            lines[0] += f" It knows {facts['regimes']} ways of running{told}."
    return lines + [f"Note: {note}." for note in facts.get("notes", ())]


def episode_table(episodes: list[dict[str, Any]], unit: str, most: int) -> Table:
    """The longest, in order of time."""
    shown = sorted(sorted(range(len(episodes)), key=lambda i: -episodes[i]["seconds"])[:most])
    machine = ["machine"] if episodes and "machine" in episodes[0] else []
    rows = [
        [
            *(each[key] for key in machine),
            moment_text(each["began"], unit),
            duration_text(each["seconds"], unit) + (", still open" if each["ended"] is None else ""),
            f"{each['highest_score']:.1f}",
            "; ".join(str(ChannelReading(**channel)) for channel in each["channels"]),
        ]
        for each in (episodes[i] for i in shown)
    ]
    return [*machine, "began", "lasted", "highest score", "at its start"], rows
