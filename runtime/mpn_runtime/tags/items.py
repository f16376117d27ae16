"""Cuts what a source sends into items: JSON documents, and lines of other forms."""

from collections.abc import Callable, Mapping
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.stream.lines import LineSplitter
from mpn_runtime.stream.parser import json_of, text_of
from mpn_runtime.tags.documents import MAX_DOCUMENT_BYTES, DocumentJoiner
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.wording import quoted

Line = bytes | str | Mapping[str, Any] | list[Any]


def lines_of_message(payload: bytes) -> list[Line]:
    """A message is one JSON document, however it is laid out, or else lines."""
    if payload.lstrip(b" \t\r\n\xef\xbb\xbf")[:1] in (b"{", b"[") and len(payload) <= MAX_DOCUMENT_BYTES:
        try:
            return [json_of(text_of(payload, MAX_DOCUMENT_BYTES))]
        except RecordError:
            pass
    return list(LineSplitter().feed(payload + b"\n"))


class LineReader:
    """Turns the lines of one source into JSON documents and texts."""

    def __init__(self, report_error: Callable[[str, str], None]) -> None:
        self._report_error = report_error
        self._joiner = DocumentJoiner()

    def item_of(self, line: Line | Batch) -> Any:
        """None for an empty line, and for one that a document goes on from."""
        if not isinstance(line, (bytes, str)):
            return line
        text, joiner = text_of(line), self._joiner
        if joiner.is_for(text):
            if joiner.is_cut_off_by(text):
                self._report_error("bad_line", f"a JSON document of several lines breaks off before {quoted(text)}")
            if joiner.is_for(text):
                whole = joiner.add(text) if text else None
                return json_of(whole) if whole else None
        return item_of_text(text) if text.strip() else None


def item_of_text(text: str) -> Any:
    try:
        return json_of(text) if text[0] in "{[" else text
    except RecordError:
        if text[0] == "{":
            raise
        return text
