"""The habits that a model file carries from the end of its history, so that a new gateway need not learn them anew."""

from typing import Any, NamedTuple

import numpy as np

from mpn_runtime.arrays import Array, decode_floats, encode_floats
from mpn_runtime.features.fault_ages import AGES, FaultAges
from mpn_runtime.features.habit_tables import MEANS, TABLES, tables_for
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY

MOST_DAYS = 90


class HabitMemory(NamedTuple):
    """The faults' ages and habit tables at one step."""

    ages: Array
    cells: Array  # sums x faults x cells


def packed(memory: HabitMemory, last_step: int) -> dict[str, Any]:
    """For the model card. Two digits of each sum are plenty, and compress far better."""
    fraction, exponent = np.frexp(memory.cells * (memory.cells > 1e-3))
    cells = np.ldexp((fraction * 64).round() / 64, exponent)
    return {"last_step": last_step, "ages": encode_floats(memory.ages), "cells": encode_floats(cells, level=9)}


def is_in_date(card: ModelCard, index: int) -> bool:
    """Only after the history: a replay of it must not know its own end."""
    return bool(card.habits and 0 < index - card.habits["last_step"] <= MOST_DAYS * DAY / card.grid.step)


def carried_to(card: ModelCard, index: int) -> HabitMemory | None:
    """The memory just before this step, faded as if nothing had been reported since the history's end."""
    if not is_in_date(card, index):
        return None
    faults, gap = len(card.faults), index - card.habits["last_step"] - 1
    tables, ages = tables_for(card.grid, card.horizon, faults), FaultAges(faults, card.horizon)
    ages.ages[...] = decode_floats(card.habits["ages"]).reshape(len(AGES), faults)
    ages.grow(gap * ages.growth)
    visits = np.array([gap if i < MEANS else gap / (size - 1) for i, size in enumerate(tables.sizes)])
    visits[[table.name in ("spell", "following") for table in TABLES]] = 0  # they age by events, not by the clock
    cells = decode_floats(card.habits["cells"]).reshape(3, faults, -1)
    return HabitMemory(ages.ages, cells * np.repeat(tables.decay**visits, tables.sizes))
