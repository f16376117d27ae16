"""Which steps of a history a model has learned from, by its card, and so which are left to test it on."""

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.normal.periods import period_numbers
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.machine_names import machine_key


def learned_steps(card: ModelCard, history: History) -> tuple[Array, Array]:
    """For each row: the grid step from which the model learned from its machine, and that up to which it did."""
    first, _, end, _ = card.training["steps"]
    periods = [[first, end]] * len(history.spans)
    if "machines" in card.training:
        known = {machine_key(name): steps for name, steps in card.training["machines"].items()}
        periods = [known.get(machine_key(each.name), [-np.inf] * 2) for each in history.spans]
    return history.by_row([each[0] for each in periods]), history.by_row([each[1] for each in periods])


def rows_to_watch(windows: Windows, test: Array | None = None) -> Array:
    """Where episodes are counted: in the `test` windows' period, or else from the first normal period on."""
    if test is not None:
        return np.flatnonzero(windows.predicted & windows.period_of(test) & ~_is_named_normal(windows))
    is_new_machine = np.isinf(learned_steps(windows.card, windows.history)[0])
    is_later = windows.history.indices >= windows.card.training["steps"][0]
    return np.flatnonzero(windows.predicted & (is_new_machine | is_later) & ~is_learned_normal(windows))


def is_learned_normal(windows: Windows) -> Array:
    if windows.card.training["unusual"]["periods"]:
        return _is_named_normal(windows)
    first, end = learned_steps(windows.card, windows.history)
    return np.asarray((first <= windows.history.indices) & (windows.history.indices < end))


def _is_named_normal(windows: Windows) -> Array:
    """Those periods were learned from, wherever they lie, on every machine that was."""
    numbers = period_numbers(windows.history, windows.card.training.get("unusual", {}).get("periods", ()))
    return np.asarray((numbers > 0) & np.isfinite(learned_steps(windows.card, windows.history)[0]))
