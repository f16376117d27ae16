"""Cuts a byte stream into lines, in bounded memory."""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from mpn_runtime.errors import MpnError, reason_of

MAX_LINE_BYTES = 64 * 1024
_LINE_END = re.compile(rb"[\r\n]+")


class LineSplitter:
    """Cuts chunks of bytes into lines.

    An overlong line comes out once, cut just past the limit, so that the parser can count it.
    """

    def __init__(self) -> None:
        self._partial = b""
        self._discarding = False

    def feed(self, chunk: bytes) -> list[bytes]:
        *lines, rest = _LINE_END.split(chunk)
        if lines:
            lines[0] = b"" if self._discarding else self._partial + lines[0]
            self._partial, self._discarding = b"", False
        if not self._discarding:
            self._partial += rest
        if len(self._partial) > MAX_LINE_BYTES:
            lines.append(self._partial)
            self._partial, self._discarding = b"", True
        return [line[: MAX_LINE_BYTES + 1] for line in lines if line]

    def finish(self) -> list[bytes]:
        return self.feed(b"\n")


def lines_from(read: Callable[[int], bytes]) -> Iterator[list[bytes]]:
    """The lines of a file or a pipe, in batches as they come. PowerShell's redirection writes UTF-16."""
    splitter, chunk = LineSplitter(), read(16384)
    is_utf16 = chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16")("replace") if is_utf16 else None
    while chunk:
        yield splitter.feed(decoder.decode(chunk).encode() if decoder else chunk)
        chunk = read(16384)
    yield splitter.finish()


def lines_of(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            for lines in lines_from(file.read):
                yield from lines
    except OSError as error:
        raise MpnError(f"cannot read {path}: {reason_of(error)}") from error
