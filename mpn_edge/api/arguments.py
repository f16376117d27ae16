"""Turns what a Python caller passes into what the reader takes."""

import os
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpn_edge.data.request import COUNT, OPTION_TYPES, DataRequest, Frame, Tables, Texts
from mpn_runtime.errors import UsageError

FilePath = str | os.PathLike[str]


def request_of(arguments: dict[str, Any]) -> DataRequest:
    is_counted = arguments.get("time_format") == COUNT
    return DataRequest(
        **{name: _converted(name, value, is_counted) for name, value in arguments.items() if value is not None}
    )


def path_of(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"`{name}` takes a path, not {type(value).__name__}")
    return Path(value).expanduser()


def _converted(name: str, value: Any, is_counted: bool) -> Any:
    kind = OPTION_TYPES[name]
    if kind == Tables:
        many = list(value) if isinstance(value, list | tuple) else [value]
        return tuple(_table(name, each, f" {i}" if len(many) > 1 else "") for i, each in enumerate(many))
    if kind == tuple[Path, ...]:
        return tuple(path_of(name, each) for each in (value if isinstance(value, list | tuple) else [value]))
    if kind == Path | None:
        return path_of(name, value)
    if kind == int | None:
        if not isinstance(value, Integral):
            raise UsageError(f"`{name}` takes a whole number, not {value!r}")
        return int(value)
    if kind == Texts and isinstance(value, Mapping):
        return tuple(f"{key}={','.join(_texts(names))}" for key, names in value.items())
    if kind == Texts:
        return _texts(value)
    if isinstance(value, timedelta | np.timedelta64):
        return f"{pd.Timedelta(value).total_seconds()}s"
    if name == "step" and not (isinstance(value, str) or is_counted):
        raise UsageError(f'`step` takes a duration such as "15min", or a timedelta, not {value!r}')
    return pd.Timestamp(value).isoformat() if isinstance(value, date | np.datetime64) else str(value)


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else (str(value),)


def _table(name: str, value: object, number: str) -> Path | Frame:
    if isinstance(value, pd.DataFrame | pd.Series):
        return Frame(f"the {name} DataFrame{number}", pd.DataFrame(value))
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"`{name}` takes a path, a pandas DataFrame or a list of them, not {type(value).__name__}")
    return path_of(name, value)
