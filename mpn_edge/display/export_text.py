"""What `export` says of a model: first faults, warnings and hours, then the figures, then what to do."""

import shlex
from pathlib import Path

from mpn_edge.display.basis_text import basis_lines, giveaway_notes, reliance_table, slow_sign_lines
from mpn_edge.display.text_table import text_table
from mpn_edge.display.unusual_text import NO_FAULTS, cost_lines, normal_lines
from mpn_edge.display.warning_text import held_out_lines, silence_note, succession_lines
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import printable


def summary_text(card: ModelCard, size: int, path: Path, previous: Path | None) -> str:
    wrote = f"Wrote {path} ({size / 1000:,.0f} kB, {card.precision}), trained on {card.source}."
    if previous:
        wrote += f" The old model is now {previous}."
    return f"{figures_text(card)}\n\n{printable(wrote)}\n{printable(_next_step(card, path))}"


def figures_text(card: ModelCard) -> str:
    test, facts = card.test, card.training
    cost = cost_lines(test["unusual"]) if "unusual" in test else []
    compared = succession_lines(facts["succession"]) if facts.get("succession") else []
    if not card.faults:
        untested = ["No period was left for a test, so it is not known how often it will find something unusual."]
        notes = [f"Note: {note}." for note in facts["notes"]]
        return _joined([[NO_FAULTS], cost or untested, normal_lines(card) + notes, compared])
    paragraphs = [
        [f"Caution: {note}." for note in giveaway_notes(facts) + silence_note(card)],
        held_out_lines(test) if test else ["No test period was held out, so there are no test figures."],
        text_table(*reliance_table(card)) if card.relies_on else [],
        basis_lines(card) + slow_sign_lines(card) + [f"Note: {note}." for note in facts["notes"]],
        cost + normal_lines(card),
        compared,
        ([figures] if (figures := test.get("verdict_figures")) else []) + _precision_lines(card),
    ]
    return _joined(paragraphs)


def _joined(paragraphs: list[list[str]]) -> str:
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)


def _precision_lines(card: ModelCard) -> list[str]:
    if not (kept := card.training["checks"].get("kept_fp32")):
        return []
    refused = card.training["checks"]["refused_int8"]
    return [
        f"Kept the {' and '.join(kept)} in fp32: with all in int8, {refused['decisions_equal']:.1%} of decisions "
        f"stayed the same and F1 went from {refused['f1_fp32']:.3f} to {refused['f1_int8']:.3f}."
    ]


def _next_step(card: ModelCard, path: Path) -> str:
    run = f"mpn-edge run --model {shlex.quote(str(path))} --stream serial"
    if card.machine_columns:
        run = run.replace("--stream serial", "--stream mqtt --broker HOST --topic 'site/{machine}/#'")
    if card.training.get("succession", {}).get("keep", "new") != "new":
        return "Next: go on with the old model, unless you know the new one to be better."
    if "max_false_warnings" in card.training and card.warning_rule and card.warning_rule.is_silent:
        return (
            "As it is, this model is of no use for warnings. Allow more with --max-false-warnings, or leave that out."
        )
    if not _is_of_use(card):
        more = "sensors that are nearer to the cause" if card.channels else "the machine's sensors (--sensors)"
        still = " It can only watch for unusual behaviour." if card.unusual else ""
        return f"As it is, this model is of no use for warnings. Export a longer period, or add {more}.{still}"
    return f"If that channel is known live: {run}" if card.training.get("giveaways") else f"Next: {run}"


def _is_of_use(card: ModelCard) -> bool:
    """An untested model is taken to be, unless a long history has shown no sign of any fault."""
    if card.warning_rule and card.warning_rule.is_silent:
        return False
    if (beats_chance := card.test.get("beats_chance")) is not None:
        return bool(beats_chance)
    was_tried = card.training.get("is_long") and len(card.training["too_rare"]) < len(card.faults)
    return not was_tried or any(card.relies_on.values())
