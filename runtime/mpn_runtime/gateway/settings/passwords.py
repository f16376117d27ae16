"""Passwords come from a file or from the environment, never from a flag, which every user can see."""

import os
from pathlib import Path

from mpn_runtime.errors import MpnError, reason_of


def read_password(file: Path | None, variable: str) -> str | None:
    if file is None:
        return os.environ.get(variable)
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise MpnError(f"cannot read the password file {file}: {reason_of(error)}") from None
    except UnicodeDecodeError:
        raise MpnError(f"the password file {file} is not UTF-8 text") from None
