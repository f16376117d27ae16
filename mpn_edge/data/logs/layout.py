"""One way to read a log: its form, and the role of each column."""

from dataclasses import dataclass
from typing import Any

from mpn_edge.data.logs.columns import Places
from mpn_edge.data.request import LogForm

BLANK = "(blank)"  # how --raised and --cleared name an empty state
NO_COLUMN = "none"
ROLES = ("start", "end", "duration", "name", "machine", "state")


@dataclass(frozen=True)
class LogLayout:
    """The form of a log, and the role of each column."""

    form: LogForm
    start: Places
    name: Places = ()  # joined, they name the fault; in the flags form, each is a fault
    machine: Places = ()
    end: Places = ()
    duration: Places = ()
    state: Places = ()
    raised: tuple[str, ...] = ()
    cleared: tuple[str, ...] = ()  # in the status form, the statuses that are no fault

    @property
    def form_text(self) -> str:
        return {
            "intervals": "start and duration" if self.duration else "start and end",
            "transitions": "raised and cleared rows",
            "status": "statuses, each lasting until the next row",
            "instants": "instants",
            "flags": "flag or code columns",
        }[self.form]

    def headings(self, names: list[str]) -> dict[str, list[str]]:
        return {role: [names[i] for i in getattr(self, role)] for role in ROLES if getattr(self, role)}

    def options(self, names: list[str], says_no_machine: bool = False) -> dict[str, Any]:
        """The fields of a request that choose this reading."""
        columns = tuple(f"{role}={','.join(headings)}" for role, headings in self.headings(names).items())
        columns += (f"name={NO_COLUMN}",) * (not self.name)
        columns += (f"machine={NO_COLUMN}",) * (says_no_machine and not self.machine)
        words = {kind: tuple(word or BLANK for word in getattr(self, kind)) for kind in ("raised", "cleared")}
        return {"log_form": self.form, "log_columns": columns} | words
