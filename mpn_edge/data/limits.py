"""Sizes past which a history is refused, well above real use. docs/histories.md lists them."""

from collections.abc import Callable

from mpn_runtime.errors import MpnError

MAX_STEPS = 5_000_000
MAX_CELLS = 250_000_000  # steps x channels on the grid
MAX_FAULT_CELLS = 30_000_000  # steps x faults
MAX_CHANNELS = 2_000
MAX_MACHINES = 10_000
MAX_CATEGORIES = 32
MAX_FAULTS = 64  # that are predicted
MAX_LOGGED_FAULTS = 20_000
MAX_FILE_BYTES = 4 * 2**30  # after unpacking
MAX_LINE_CHARACTERS = 2**20


class DataError(MpnError):
    """A history that cannot be read safely. The message names the file, the place, the cause and the way out."""


class AmbiguityError(DataError):
    """One option settles it, so at a terminal it becomes a question. `choices` has the text for each of its values."""

    def __init__(
        self,
        problem: str,
        advice: str = "",
        question: str = "",
        option: str = "",
        choices: dict[str, str] | None = None,
        is_valid: Callable[[str], object] = bool,
    ) -> None:
        super().__init__(f"{problem} {advice}".rstrip())
        self.problem, self.question, self.option = problem, question, option
        self.choices, self.is_valid = choices, is_valid
