"""Turns the score of unusual behaviour into episodes. `evaluate` counts with the same rule."""

from dataclasses import dataclass

from mpn_runtime.model.card import UnusualRule


@dataclass(slots=True)
class EpisodeState:
    is_open: bool = False
    has_ended: bool = False
    streak: int = 0  # steps in a row that speak for a change
    relapses: int = 0
    steps_since: int = 0  # the last change

    def has_changed(self, rule: UnusualRule, score: float | None) -> bool:
        """Take one step. Without a score, it speaks for nothing."""
        self.steps_since += 1
        if score is None:
            return False
        self.streak = self.streak + 1 if (score < 1 if self.is_open else score > rule.begins_above) else 0
        patience = rule.ends_after * 2**self.relapses
        if self.streak < (patience if self.is_open else rule.begins_after):
            return False
        if not self.is_open:
            # What keeps coming back, as with a machine that is stopped at night, must become one episode.
            is_relapse = self.has_ended and self.steps_since <= rule.relapse_within * patience
            self.relapses = min(self.relapses + 1, rule.most_doublings) if is_relapse else 0
        self.is_open, self.has_ended, self.streak, self.steps_since = not self.is_open, self.is_open, 0, 0
        return True
