"""A crew's own words for a plant's faults and channels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TypeVar

from mpn_runtime.errors import UsageError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import quoted

_LONGEST = {"title": 80, "unit": 20, "action": 300}


@dataclass(frozen=True)
class Title:
    """A crew's name for something."""

    title: str = ""

    def __post_init__(self) -> None:
        for key in (each.name for each in fields(self)):
            object.__setattr__(self, key, text := " ".join(getattr(self, key).split()))
            if len(text) > _LONGEST[key]:
                raise UsageError(f"{key}: must have at most {_LONGEST[key]} characters, to fit a phone")


@dataclass(frozen=True)
class FaultTitle(Title):
    """A crew's name for a fault, and what to do about it."""

    action: str = ""  # what to do


@dataclass(frozen=True)
class ChannelTitle(Title):
    """A crew's name for a channel, and its unit."""

    unit: str = ""


_Title = TypeVar("_Title", bound=Title)


@dataclass(frozen=True)
class Titles:
    """The titles of a plant's faults and channels."""

    faults: dict[str, FaultTitle] = field(default_factory=dict)
    channels: dict[str, ChannelTitle] = field(default_factory=dict)

    def of(self, card: ModelCard) -> "Titles":
        """Under the names that this model gives them."""
        return Titles(_renamed(self.faults, labels_by_key(card)), _renamed(self.channels, _channels_by_key(card)))

    def unknown_to(self, card: ModelCard) -> list[str]:
        kinds = (("fault", self.faults, labels_by_key(card)), ("channel", self.channels, _channels_by_key(card)))
        return [
            f"{kind} {with_guess(name, known)}"
            for kind, titled, known in kinds
            for name in titled
            if name_key(name) not in known
        ]

    def fault(self, label: str) -> str:
        return self.faults.get(label, FaultTitle()).title or label

    def channel(self, name: str) -> str:
        return self.channels.get(name, ChannelTitle()).title or name


def labels_by_key(card: ModelCard) -> dict[str, str]:
    """A fault may be named by its label, its code or its name in the log."""
    aliases = {name_key(alias): fault.label for fault in card.faults for alias in fault.aliases}
    return aliases | {name_key(label): label for label in card.labels}


def _channels_by_key(card: ModelCard) -> dict[str, str]:
    return {name_key(each.name): each.name for each in card.channels}


def with_guess(name: str, known: Mapping[str, str]) -> str:
    import difflib  # not at the top, which every gateway loads

    near = difflib.get_close_matches(name_key(name), known, 1)
    return quoted(name) + (f" (did you mean {quoted(known[near[0]])}?)" if near else "")


def _renamed(titled: dict[str, _Title], known: Mapping[str, str]) -> dict[str, _Title]:
    """A title under the name itself beats one under an alias."""
    found = [(known[key], key, title) for name, title in titled.items() if (key := name_key(name)) in known]
    return {name: title for name, _, title in sorted(found, key=lambda each: name_key(each[0]) == each[1])}
