"""Writes a file whole or not at all, so that a gateway watching it never sees half of one."""

import contextlib
import errno
import os
from collections.abc import Iterator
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


@contextlib.contextmanager
def staged(path: Path, content: bytes) -> Iterator[Path]:
    """A file beside `path` that has the content, to be renamed within the block."""
    partial = path.with_name(f".{path.name[:200]}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield partial
    except OSError as error:
        raise _failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def atomic_write(path: Path, content: bytes) -> None:
    try:
        if path.exists() and not path.is_file():  # renaming would replace a device or a pipe
            path.write_bytes(content)
            return
    except OSError as error:
        raise _failure(path, error) from error
    with staged(path, content) as partial:
        partial.replace(path)


def _failure(path: Path, error: OSError) -> MpnError:
    way_out = (
        ". Make room on the disk, or name a place on another" if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
    )
    return MpnError(f"cannot write {path}: {reason_of(error)}{way_out}")
