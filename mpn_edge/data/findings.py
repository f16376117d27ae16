"""What the reader understood, guessed and left out, for `check`."""

from dataclasses import dataclass, field
from typing import Any

from mpn_runtime.text.wording import listed

# More notes of one kind than this are folded.
_MOST_OF_A_KIND = 2


@dataclass
class Findings:
    """What the reader has to say of the files."""

    files: list[dict[str, Any]] = field(default_factory=list)
    readings: dict[str, dict[str, Any]] = field(default_factory=dict)
    faults: list[dict[str, Any]] = field(default_factory=list)  # every one, also those that are not predicted
    logs: list[dict[str, Any]] = field(default_factory=list)  # the columns and first events of each
    first_values: dict[str, float | str] = field(default_factory=dict)
    better_step: float | None = None
    family_hint: str = ""  # to end a message with, where a table looks like a family
    unread_machines: list[str] = field(default_factory=list)  # they have faults, but no readings
    _alerts: dict[str, str] = field(default_factory=dict)  # text -> kind
    _warnings: dict[str, str] = field(default_factory=dict)
    _dropped: dict[tuple[str, str], None] = field(default_factory=dict)

    def alert(self, kind: str, text: str) -> None:
        """The result makes no sense, so the files were probably misread. This is shown first."""
        self._alerts[text] = kind

    def warn(self, kind: str, text: str) -> None:
        self._warnings[text] = kind

    def suspect_family(self, source: str, hint: str) -> None:
        if hint and not self.family_hint:
            self.family_hint = hint
            self.warn("family", f"{source} is read as one plant{hint}")

    def drop(self, name: str, reason: str) -> None:
        self._dropped[name, reason] = None

    def take(self, other: "Findings") -> None:
        """Those of another part of the same history, but for its faults."""
        self.files += other.files
        self.logs += other.logs
        self.first_values = other.first_values | self.first_values
        self.unread_machines += other.unread_machines
        self._alerts |= other._alerts
        self._warnings |= other._warnings
        self._dropped |= other._dropped
        for name, theirs in other.readings.items():
            own = self.readings.setdefault(name, theirs | {"count": 0})
            own["count"] += theirs["count"]
            if None not in (own["min"], theirs["min"]):
                own["min"], own["max"] = min(own["min"], theirs["min"]), max(own["max"], theirs["max"])

    @property
    def alerts(self) -> list[str]:
        return list(self._alerts)

    @property
    def warnings(self) -> list[str]:
        return [*self._alerts, *self._warnings]

    @property
    def dropped(self) -> list[dict[str, str]]:
        return [{"name": name, "reason": reason} for name, reason in self._dropped]

    @property
    def notes(self) -> list[str]:
        return self.warnings + [f"left out {name}: {reason}" for name, reason in self._dropped]

    @property
    def folded_alerts(self) -> list[str]:
        return _folded(self._alerts)

    @property
    def folded_notes(self) -> list[str]:
        """All but the alerts, with many of one kind in one line."""
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in self._dropped:
            names_by_reason.setdefault(reason, []).append(name)
        # Reasons that differ only in the values that they quote are of one kind.
        dropped = {
            f"left out {listed(names, 4)}: {why}": why.partition("'")[0] for why, names in names_by_reason.items()
        }
        return _folded(self._warnings | dropped)


def _folded(kind_of: dict[str, str]) -> list[str]:
    by_kind: dict[str, list[str]] = {}
    for text, kind in kind_of.items():
        by_kind.setdefault(kind, []).append(text)
    return [
        text
        for texts in by_kind.values()
        for text in (texts if len(texts) <= _MOST_OF_A_KIND else [f"{texts[0]} (and {len(texts) - 1:,} more like it)"])
    ]
