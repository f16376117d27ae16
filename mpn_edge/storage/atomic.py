"""Writes a file whole or not at all, so that a gateway watching it never sees half of one."""

import contextlib
import os
from pathlib import Path

from mpn_runtime.errors import MpnError, reason_of


def check_writable(path: Path) -> None:
    """Before long work, rather than after it."""
    if path.is_dir():
        raise MpnError(f"cannot write {path}: it is a folder. Name a file")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise MpnError(f"cannot write {path}: the folder {path.parent} does not exist or is not writable")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MpnError(f"cannot make the folder {folder}: {reason_of(error)}") from error


def atomic_write(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name[:200]}.{os.getpid()}.part")
    try:
        if path.exists() and not path.is_file():  # renaming would replace a device or a pipe
            path.write_bytes(content)
            return
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise MpnError(f"cannot write {path}: {reason_of(error)}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
