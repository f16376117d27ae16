"""What `export` and `inspect` say a model rests on."""

from mpn_runtime.features.carried_habits import MOST_DAYS
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import counted, duration_text

# A share below this changes next to nothing.
_LEAST_SHARE = 0.15


def basis_lines(card: ModelCard) -> list[str]:
    if not card.prior:
        return []
    basis, (first, training_end, *_) = card.training["basis"], card.training["steps"]
    prior = "the shipped prior" if card.prior == "shipped" else f"the prior {card.prior}"
    own = [f"own {what}" for what in ("habits", "sensors") if basis[what] >= _LEAST_SHARE]
    length = duration_text((training_end - first) * card.grid.step)
    period = f"{counted(basis['onsets'], 'fault')} began in {length} of training"
    if own:
        lines = [f"It rests on {prior}, and on the plant's {' and '.join(own)} ({period})."]
    else:
        unused = "; its sensors are not used yet" if card.channels else ""
        lines = [f"It rests on {prior} alone, which reads each fault's past ({period}){unused}."]
    if card.test.get("beats_baselines") is None:
        lines.append(
            "It is UNTESTED on this plant: too few faults were held out to judge it. 'run --record' gathers more."
        )
    return lines


def habits_lines(card: ModelCard) -> list[str]:
    if not card.habits:
        return []
    return [f"Knows the faults' habits up to {card.grid.text(card.habits['last_step'])}, for {MOST_DAYS} days after"]
