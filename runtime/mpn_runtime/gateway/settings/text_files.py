"""Reads a small file of settings, however an editor saved it."""

import codecs
from pathlib import Path

from mpn_runtime.errors import MpnError


def read_text(path: Path, most_bytes: int) -> str | None:
    """None if it is larger. Raises OSError."""
    with path.open("rb") as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        return None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise MpnError(f"{path}, line {line}: not UTF-8 text. Save the file with the UTF-8 encoding") from None
