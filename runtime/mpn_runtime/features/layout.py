"""Which column of the graph's inputs holds what."""

import numpy as np

from mpn_runtime.features.calendar import CALENDAR_COLUMNS
from mpn_runtime.features.earlier_formats.fault_history import feature_names
from mpn_runtime.features.habit_tables import FEATURES
from mpn_runtime.model.card import ModelCard

# An LSTM needs at least one input, even where nothing is known ahead.
_CONSTANT = ("@constant",)


class Layout:
    """The columns of the graph's inputs.

    `past` is channels, fault state, calendar. `future` is context channels, calendar.
    """

    def __init__(self, card: ModelCard) -> None:
        owners = [channel for channel in card.channels for _ in channel.columns]
        self.channel_columns = tuple(column for channel in card.channels for column in channel.columns)
        self.channel_of_column = np.array([i for i, c in enumerate(card.channels) for _ in c.columns], np.intp)
        self.context = np.array([i for i, channel in enumerate(owners) if channel.context], np.intp)
        self.weekly = np.array([channel.weekly for channel in owners if channel.context], bool)

        states = tuple(f"@fault:{label}" for label in card.labels) if card.fault_feedback else ()
        calendar = tuple(f"@{name}" for name in CALENDAR_COLUMNS) if card.calendar else ()
        self.past = self.channel_columns + states + calendar
        self.future = tuple(self.channel_columns[i] for i in self.context) + calendar or _CONSTANT
        self.channels = slice(0, len(owners))
        self.states = slice(len(owners), len(owners) + len(states))
        self.calendar = slice(self.states.stop, len(self.past))
        features = FEATURES if card.history_features > 1 else feature_names(card.calendar)
        self.history = features if card.fault_history else ()
