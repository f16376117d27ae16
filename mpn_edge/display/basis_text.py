"""What `export`, `inspect` and the report say a model rests on, and what its history gave cause to ask or advise."""

import shlex
from typing import Any

from mpn_edge.display.text_table import Table
from mpn_runtime.features.carried_habits import MOST_DAYS
from mpn_runtime.forecast.drivers import recent
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import counted, duration_text, listed

_MOST_SHOWN = 5
_SPLITS = {
    "machine": "The history was split by machine, so the test shows how it does on machines that it has never met.",
    "time": "The history was split by time, as too few machines have had a fault to hold some out. So the test does "
    "not show how it does on a machine that it has never met; --test-machines would.",
}


def trained_period(card: ModelCard) -> str:
    first, _, learned_up_to, _ = card.training["steps"]
    return f"{card.grid.unit} {card.grid.text(first)} to {card.grid.text(learned_up_to - 1)}".lstrip()


def reliance_table(card: ModelCard) -> Table:
    def text(label: str, shares: dict[str, float]) -> str:
        names = {recent(other): f"the past of {other}" for other in card.labels} | {recent(label): "its own past"}
        if shares:
            return listed((f"{names.get(name, name)} {share:.0%}" for name, share in shares.items()), _MOST_SHOWN)
        return (
            "too few faults to tell" if label in card.training["too_rare"] else "nothing in this history foretells it"
        )

    return ["fault", "its warnings rest on"], [[label, text(label, shares)] for label, shares in card.relies_on.items()]


def basis_lines(card: ModelCard) -> list[str]:
    if "basis" not in card.training:
        return []
    basis, (first, training_end, validation_end, _) = card.training["basis"], card.training["steps"]
    # Before format 4, a model did not learn from its validation period.
    length = card.grid.length_text((validation_end if "parts" in basis else training_end) - first)
    if machines := card.training.get("machines"):
        total = card.grid.length_text(sum(end - start for start, end in machines.values()))
        length = f"{counted(len(machines), 'machine')} with {total} in all"
    lines = [f"It learned from {length}, in which {counted(basis['onsets'], 'fault')} began."]
    if card.prior:
        source = "other plants" + ("" if card.prior == "shipped" else f" ({card.prior})")
        lines[0] += f" It also knows how faults recur in {source}, and goes on counting this plant's as it runs."
    if machines and card.test:
        lines.append(_SPLITS[card.training["split"]])
    if card.channels and not basis["sensors"]:
        lines.append("It does not use the sensors: in this history they gave no steady sign of a coming fault.")
    if card.test.get("beats_baselines") is None:
        lines.append(
            "It is UNTESTED on this plant: too few faults were held out to judge it. 'run --record' gathers more."
        )
    return lines


def giveaway_notes(training: dict[str, Any]) -> list[str]:
    return [
        f"{each['channel']} gives {each['fault']} away: it changes in the same way before nearly every one, and hardly "
        f"ever else. Is it known live, before the fault? If it was filled in afterwards, these figures are worthless: "
        f"export again with --ignore {shlex.quote(each['channel'])}"
        for each in training.get("giveaways", ())
    ]


def slow_sign_lines(card: ModelCard) -> list[str]:
    return [
        f"{each['channel']} starts to move about {duration_text(each['lead_seconds'], card.grid.unit)} before "
        f"{each['fault']}, but this model looks only {card.grid.length_text(card.horizon)} ahead. To be warned up to "
        f"{duration_text(each['horizon_seconds'], card.grid.unit)} ahead, export again with {each['flag']}."
        for each in card.training.get("slow_signs", ())
    ]


def habits_lines(card: ModelCard) -> list[str]:
    if not card.habits:
        return []
    return [f"Knows the faults' habits up to {card.grid.text(card.habits['last_step'])}, for {MOST_DAYS} days after"]
