"""Remembers how a device lays out its rows. A line that only looks like a header must not spoil the rows after it."""

from dataclasses import dataclass
from typing import Any

_ROWS_TO_PROVE = 3
_MOST_FORMS = 4


@dataclass
class RowForm:
    """The layout of a row: its delimiter and its column names. Without names, it is the model's channel order."""

    delimiter: str = ""
    names: list[str] | None = None
    rows: int = 0  # read in this form, counted up to what proves it
    is_doubted: bool = False


class RowForms:
    """The layouts that a device's rows may have.

    `forms` is in the order to try them. Older ones are kept until a header has proved itself on some rows.
    """

    def __init__(self) -> None:
        self.forms = [RowForm()]

    @property
    def is_settled(self) -> bool:
        """Whether a further row of the usual form changes nothing."""
        return len(self.forms) == 1 and self.forms[0].rows >= _ROWS_TO_PROVE

    def offer(self, delimiter: str, names: list[str], is_convincing: bool) -> None:
        same = next((form for form in self.forms if (form.delimiter, form.names) == (delimiter, names)), None)
        if same is self.forms[0]:
            return
        others = [form for form in self.forms if form is not same]
        if len(others) >= _MOST_FORMS:
            others.remove(min(reversed(others), key=lambda form: (form.names is None, form.rows)))
        others.insert(int(not is_convincing and others[0].rows > 0), same or RowForm(delimiter, names))
        self.forms = others

    def confirm(self, used: RowForm) -> list[RowForm]:
        """Note that a row was read in this form. Returns the headers that this makes doubtful."""
        if used.rows >= _ROWS_TO_PROVE and len(self.forms) == 1:
            return []
        others = [form for form in self.forms if form is not used]
        doubted = [form for form in others if form.names and not (form.rows or form.is_doubted)]
        for form in doubted:
            form.is_doubted = True
        used.rows = min(used.rows + 1, _ROWS_TO_PROVE)
        if used.names and used.rows == _ROWS_TO_PROVE:  # from now on, a row of another width is a damaged one
            others = [form for form in others if form.names and not form.rows]
        self.forms = [used, *others]
        return doubted

    def saved(self) -> list[Any]:
        return [[form.delimiter, form.names, form.rows, form.is_doubted] for form in self.forms]

    def restore(self, saved: list[Any]) -> None:
        self.forms = [RowForm(*form) for form in saved]
