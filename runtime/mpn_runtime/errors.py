"""Errors whose message is written for the user and shown without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

_MODULES_OF_EXTRA = {
    "train": ("torch", "sklearn", "onnx", "skl2onnx", "pandas", "pyarrow", "tqdm", "charset_normalizer"),
    "mqtt": ("paho",),
    "modbus": ("pymodbus",),
    "opcua": ("asyncua",),
    "sparkplug": ("paho", "google", "google.protobuf"),
    "bacnet": ("bacpypes3",),
    "metrics": ("prometheus_client",),
    "notify": ("apprise",),
    "compare": ("torch", "aeon"),
    "cluster": ("torch", "distributed"),
}


class MpnError(Exception):
    """A failure that the user can mend; the message says how."""

    # Set where the message has been reworded for Python, to what a command prints instead.
    with_flags: str | None = None


class UsageError(MpnError):
    """Options that are missing or do not go together."""


class ModelError(MpnError):
    """A model file that is missing, damaged, foreign or too new."""


class RecordError(MpnError):
    """A stream line that cannot be used. `code` groups such lines for counting."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class NoMatchError(RecordError):
    """A record with no name that the model knows."""

    def __init__(self, message: str, time: float | None) -> None:
        super().__init__("no_match", message)
        self.time = time


def require_extra(extra: str) -> None:
    if any(find_spec(module) is None for module in _MODULES_OF_EXTRA[extra]):
        where = (
            ". The Debian package is for the gateway alone: do this on a PC"
            if "torch" in _MODULES_OF_EXTRA[extra]
            else ""
        )
        raise MpnError(
            f"this needs the '{extra}' extra. In a clone of mpn-edge, run: pip install \".[{extra}]\"{where}"
        )


def reason_of(error: BaseException) -> str:
    """The cause in one line, without the errno prefix."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(str(text).split())


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder, for a block whose only files are in it."""
    import tempfile

    try:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)
    except OSError as error:
        way_out = "Make room on that disk, or name another folder in the environment variable TMPDIR"
        raise MpnError(
            f"cannot write temporary files to {tempfile.tempdir or '/tmp'}: {reason_of(error)}. {way_out}"
        ) from error
