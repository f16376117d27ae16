"""Reads TOML into the settings classes. Every error names its key."""

import difflib
import math
import tomllib
import types
from collections import Counter
from dataclasses import MISSING, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin

from mpn_runtime.errors import MpnError, UsageError, reason_of
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.gateway.settings.source_settings import ModbusSettings
from mpn_runtime.gateway.settings.text_files import read_text
from mpn_runtime.gateway.settings.titles import ChannelTitle, FaultTitle, Titles
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.wording import listed, printable, quoted

CONFIG_VERSION = 1
_MAX_BYTES = 4 * 2**20
_POSITIVE_KEYS = {
    "baud",
    "tcp_port",
    "interval",
    "timeout",
    "grace",
    "silence",
    "outbox_limit",
    "hourly_limit",
    "max_machines",
    "record_limit",
    "version",
}
_KIND_NAMES = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}


def read_config(path: Path, flags: dict[str, Any] | None = None) -> GatewaySettings:
    """`flags` overrule the file's keys."""
    settings: GatewaySettings = replace(_read(path, GatewaySettings), **flags or {})
    for number, plant in enumerate(settings.plants, 1):
        if not (plant.model or settings.record):
            raise MpnError(f"{path}: plants[{number}].model: is missing. Only a gateway that records can do without")
    plants = tuple(replace(plant, name=plant.title) for plant in settings.plants)
    for name, count in Counter(plant.name for plant in plants).items():
        if count > 1:
            raise MpnError(f"{path}: plants.name: {count} plants are called {quoted(name)}. Give each its own name")
    return replace(settings, plants=plants)


def read_register_map(path: Path) -> ModbusSettings:
    settings: ModbusSettings = _read(path, ModbusSettings)
    return settings


def read_tags(path: Path) -> dict[str, Tag]:
    tags: dict[str, Tag] = _read(path, dict[str, Tag])
    return tags


def read_titles(path: Path) -> Titles:
    titles: Titles = _read(path, Titles)
    return titles


def _read(path: Path, kind: Any) -> Any:
    try:
        if (text := read_text(path, _MAX_BYTES)) is None:
            raise UsageError(f"larger than {_MAX_BYTES >> 20} MB, so it is no configuration file")
        table = tomllib.loads("\n".join(text.splitlines()))
        is_a_tag = kind is not GatewaySettings and isinstance(table.get("version"), dict)
        version = 1 if is_a_tag else _converted(table.pop("version", CONFIG_VERSION), int, "version", path.parent)
        if version > CONFIG_VERSION:
            raise UsageError(f"version: this release reads version {CONFIG_VERSION}. Upgrade mpn-edge")
        return _converted(table, kind, "", path.parent)
    except OSError as error:
        raise MpnError(f"cannot read {path}: {reason_of(error)}") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise MpnError(f"{path} is not valid TOML: {error}") from error
    except UsageError as error:
        raise MpnError(f"{path}: {error}") from error


def _converted(value: Any, kind: Any, key: str, folder: Path) -> Any:
    origin, options = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        return _converted(value, options[0], key, folder)
    if origin is Literal:
        if value not in options or isinstance(value, bool | float):
            raise UsageError(f"{key}: must be one of {listed(map(str, options))}, not {quoted(value)}")
        return value
    if kind is Tag and isinstance(value, str):
        value = {"channel": value}
    if kind == dict[str, Tag] and isinstance(value, str):
        return read_tags(_converted(value, Path, key, folder))
    if kind in (FaultTitle, ChannelTitle) and isinstance(value, str):
        value = {"title": value}
    if kind is Titles and isinstance(value, str):
        return read_titles(_converted(value, Path, key, folder))
    if key.endswith(".on") and value == []:
        raise UsageError(f"{key}: is empty, so the fault could never be on")
    if origin is tuple and not is_dataclass(options[0]):
        return tuple(
            _converted(item, options[0], key, folder) for item in (value if isinstance(value, list) else [value])
        )
    if origin is tuple:
        if not isinstance(value, list) or not value:
            raise UsageError(f"{key}: must be one or more tables, each headed [[{key.rpartition('.')[2]}]]")
        return tuple(_converted(item, options[0], f"{key}[{i}]", folder) for i, item in enumerate(value, 1))
    if origin is dict or is_dataclass(kind):
        if not isinstance(value, dict):
            raise UsageError(f"{key}: must be a table")
        if origin is dict:
            return {
                name: _converted(item, options[1], f"{key}.{quoted(name, 200)}".lstrip("."), folder)
                for name, item in value.items()
            }
        return _built(value, kind, f"{key}." if key else "", folder)
    if (
        key.rpartition(".")[2] in ("web", "metrics", "machine", "retired", "faults") and type(value) is int
    ):  # a bare port or id
        value = str(value)
    if key.rpartition(".")[2] in ("on", "good") and type(value) in (int, bool):
        value = str(value)
    if kind is Path:
        return folder / Path(_converted(value, str, key, folder)).expanduser()
    if not (type(value) is kind or (kind is float and type(value) is int)):
        raise UsageError(f"{key}: must be {_KIND_NAMES[kind]}")
    if key.rpartition(".")[2] in _POSITIVE_KEYS and not 0 < value < math.inf:
        raise UsageError(f"{key}: must be above 0")
    return value


def _built(table: dict[str, Any], kind: Any, prefix: str, folder: Path) -> Any:
    known = {f.name: f for f in fields(kind)}
    for name in table:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]}?" if near else f"Keys here: {listed(known, 20)}"
            if kind in (FaultTitle, ChannelTitle) and not near:
                hint += '. A name with a dot in it needs quotes, as in "HVAC1.S3"'
            raise UsageError(f"{prefix}{printable(name)}: unknown key. {hint}")
    for name, declared in known.items():
        if name not in table and declared.default is MISSING and declared.default_factory is MISSING:
            raise UsageError(f"{prefix}{name}: is missing")
    values = {name: _converted(value, known[name].type, prefix + name, folder) for name, value in table.items()}
    try:
        return kind(**values)
    except UsageError as error:
        raise UsageError(f"{prefix}{error}") from None
