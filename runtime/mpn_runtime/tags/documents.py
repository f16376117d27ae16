"""Joins the lines of a pretty-printed JSON document."""

import re

from mpn_runtime.errors import RecordError

MAX_DOCUMENT_BYTES = 2**20
_OPENINGS = ("{", "[", "[{")
_STRING = re.compile(r'"(?:[^\\"]|\\.)*+"?')
_INSIDE = re.compile(r'"|[\[\]{}]|(?:(?:[-+.\deE]++|true|false|null),? *+)++$')


class DocumentJoiner:
    """Joins the lines of one JSON document."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._open_brackets: list[str] = []
        self._size = 0

    def is_for(self, text: str) -> bool:
        return bool(self._lines) or text in _OPENINGS

    def is_cut_off_by(self, text: str) -> bool:
        """Whether this line starts something else while a document is open. That document is then dropped."""
        if not (self._lines and text):
            return False
        may_go_on = self._lines[-1].endswith(("[", ":", "," if self._open_brackets[-1] == "[" else ":"))
        if (text.lstrip().startswith("{") and not may_go_on) or not _INSIDE.match(text.lstrip()):
            self._lines = []
        return not self._lines

    def add(self, text: str) -> str | None:
        """The whole document, once this line ends it."""
        if not self._lines:
            self._open_brackets, self._size = [], 0
        for bracket in re.findall(r"[\[\]{}]", _STRING.sub("", text)):
            if bracket in "[{":
                self._open_brackets.append(bracket)
            else:
                del self._open_brackets[-1:]
        self._size += len(text) + 1
        self._lines.append(text)
        if self._size > MAX_DOCUMENT_BYTES:
            self._lines = []
            raise RecordError("long_line", f"a JSON document is longer than {MAX_DOCUMENT_BYTES >> 10} kB")
        if self._open_brackets:
            return None
        lines, self._lines = self._lines, []
        return " ".join(lines)
