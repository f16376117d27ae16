"""Which flags are meant for which log. Of several logs, one is named as in --log-column stops.csv:name=Reason."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.layout import NO_COLUMN, ROLES
from mpn_edge.data.names import matching
from mpn_edge.data.request import DataRequest, Remembered
from mpn_edge.data.tables.date_order import ORDER_FLAGS
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.wording import listed, quoted

# The flags that have no other way to name their log, with their fields.
_LIKE_ROLES = {"form": "log_form", "raised": "raised", "cleared": "cleared"}
_ROLE = "|".join((*ROLES, *_LIKE_ROLES))
_FOR_ONE_LOG = re.compile(rf"(?!(?:{_ROLE})=)(?P<log>.+?):(?P<role>{_ROLE})=(?P<value>.+)", re.DOTALL)


def with_prefixes(tables: list[Table]) -> list[Table]:
    if len(tables) < 2:
        return tables
    paths = [_paths(table)[0] for table in tables]
    names = [Path(path).name for path in paths]
    names = names if len(set(names)) == len(names) else paths
    return [replace(table, flag_prefix=f"{name}:") for table, name in zip(tables, names, strict=True)]


def for_this_log(table: Table, options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a request that describe a log, written so that they leave the other logs alone."""
    if not table.flag_prefix:
        return options
    words = [f"{kind}={','.join(options[kind])}" for kind in ("raised", "cleared") if options[kind]]
    texts = f"form={options['log_form']}", *options["log_columns"], *words
    return {"log_columns": tuple(table.flag_prefix + text for text in texts)}


def undescribed(request: DataRequest) -> DataRequest:
    return replace(request, log_form=None, log_columns=(), raised=(), cleared=())


def requests_for(tables: Sequence[Table], request: DataRequest) -> list[DataRequest]:
    """Flags that name no log hold for each that has their columns; the others are left to be guessed."""
    by_log: dict[str, dict[str, str]] = {}
    for text in request.log_columns:
        if found := _FOR_ONE_LOG.fullmatch(text):
            by_log.setdefault(type(text)(found["log"]), {})[found["role"]] = found["value"]
    common = replace(request, log_columns=tuple(t for t in request.log_columns if not _FOR_ONE_LOG.fullmatch(t)))
    fits = [_has_columns(table, [text.partition("=")[2] for text in common.log_columns]) for table in tables]
    is_remembered = any(isinstance(text, Remembered) for text in common.log_columns)
    # Where no log has the columns, reading the first with them says which is missing.
    others = undescribed(common) if is_remembered or any(fits) else common
    requests, described = [common if own else others for own in fits], set[int]()
    for name, said in sorted(by_log.items(), key=lambda pair: not any(_is_called(table, pair[0]) for table in tables)):
        meant = [i for i, table in enumerate(tables) if _is_called(table, name)]
        if isinstance(name, Remembered):  # a later export has another name, but the same columns
            columns = [value for role, value in said.items() if role in ROLES]
            may_be = meant or (range(len(tables)) if set(columns) - {NO_COLUMN} else ())
            meant = [i for i in may_be if i not in described and _has_columns(tables[i], columns)][:1]
        elif tables and not meant:
            logs = listed(table.flag_prefix[:-1] or table.source for table in tables)
            raise DataError(f"--log-column: there is no log {quoted(name)}. There are: {logs}")
        for i in meant:
            requests[i] = _with_own(requests[i], said, type(name))
            described.add(i)
    return requests


def state_words_in(request: DataRequest) -> list[str]:
    """Of any log."""
    found = filter(None, map(_FOR_ONE_LOG.fullmatch, request.log_columns))
    return [
        *request.raised,
        *request.cleared,
        *(each["value"] for each in found if each["role"] in ("raised", "cleared")),
    ]


def flags_text(options: dict[str, Any]) -> str:
    """The flags for fields of a request."""
    flags: list[str] = []
    for field, value in options.items():
        flag = "--log-column" if field == "log_columns" else "--" + field.replace("_", "-")
        values = value if field == "log_columns" else [",".join(value) if isinstance(value, tuple) else value]
        flags += [ORDER_FLAGS[value]] if field == "date_order" else [f"{flag} {shlex.quote(v)}" for v in values if v]
    return " ".join(flags)


def of_other_logs(table: Table, request: DataRequest) -> tuple[str, ...]:
    """What the user's --log-column still says once this log is described anew."""
    own = (text for text in request.log_columns if table.flag_prefix and not isinstance(text, Remembered))
    return tuple(
        text for text in own if not ((found := _FOR_ONE_LOG.fullmatch(text)) and _is_called(table, found["log"]))
    )


def _is_called(table: Table, name: str) -> bool:
    return any(Path(name) in (Path(path), Path(Path(path).name)) for path in _paths(table))


def _paths(table: Table) -> tuple[str, ...]:
    return table.files or (table.source,)


def _has_columns(table: Table, columns: Sequence[str]) -> bool:
    return all(text == NO_COLUMN or matching([text], table.names) for text in columns)


def _with_own(request: DataRequest, said: dict[str, str], kind: type[str]) -> DataRequest:
    request = undescribed(request) if "form" in said else request
    columns = [kind(f"{role}={value}") for role, value in said.items() if role in ROLES]
    fields: dict[str, Any] = {
        field: kind(said[role]) if role == "form" else (kind(said[role]),)
        for role, field in _LIKE_ROLES.items()
        if role in said
    }
    return replace(request, log_columns=(*request.log_columns, *columns), **fields)
