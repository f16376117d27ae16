"""The rule that turns the score of unusual behaviour into episodes."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mpn_runtime.model.card import UnusualRule


@dataclass(slots=True)
class EpisodeState:
    """Where an episode of unusual behaviour stands.

    What keeps coming back on the same channels, as on a machine that is stopped at night, becomes one episode.
    """

    is_open: bool = False
    channels: list[str] = field(default_factory=list)  # behind the latest episode
    above: int = 0  # steps in a row
    below: int = 0
    has_paused: bool = False  # the open episode would have ended, but for its relapses
    relapses: int = 0
    steps_since_end: int = 0

    def note_fault(self) -> None:
        """A fault that the model knows explains the open episode, so the next one is no relapse."""
        if self.is_open:
            self.channels, self.relapses, self.has_paused = [], 0, False

    def advance(self, rule: UnusualRule, score: float | None, behind: Callable[[], list[str]]) -> tuple[bool, bool]:
        """Whether an episode ends at this step, and whether one begins. A step without a score counts for neither."""
        self.steps_since_end += 1
        if score is None:
            return False, False
        self.above, self.below = (self.above + 1) * (score > rule.begins_above), (self.below + 1) * (score < 1)
        self.has_paused |= self.below >= rule.ends_after
        was_open, wait = self.is_open, rule.ends_after * 2**self.relapses
        if was_open and self.below >= wait:
            self.is_open, self.steps_since_end = False, 0
            return True, False
        if self.above < rule.begins_after or (was_open and not self.has_paused):
            return False, False
        channels, self.has_paused = behind(), False
        is_same = not set(channels).isdisjoint(self.channels)
        if was_open and is_same:
            return False, False
        is_relapse = is_same and self.steps_since_end <= rule.relapse_within * wait
        self.is_open, self.channels = True, channels
        self.relapses = min(self.relapses + 1, rule.most_doublings) if is_relapse else 0
        return was_open, True
