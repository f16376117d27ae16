"""A recording's columns as channels and faults, by the rules for the columns of a file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mpn_edge.data.findings import Findings
from mpn_edge.data.logs.fault_states import Flag
from mpn_edge.data.names import matching
from mpn_edge.data.recorded.blocks import RecordedBlock, RecordedColumn
from mpn_edge.data.recorded.merging_channels import restated
from mpn_edge.data.recorded.naming import NamedColumn
from mpn_edge.data.recorded.steps import Steps, is_filled
from mpn_edge.data.request import DataRequest, Remembered
from mpn_edge.data.stored_options import options_of_channels
from mpn_edge.data.tables.layouts import ChannelCells
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_edge.data.tables.table import Cells, Table
from mpn_edge.data.tables.values import DecimalMarks
from mpn_edge.data.trends.channels import RECORDING, channels_of
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.gateway.plant.recording.rows import REPORTED
from mpn_runtime.model.card import Channel, Fault
from mpn_runtime.text.spellings import name_key

_OF_ONE_QUESTION = (("numeric", "categorical", "cumulative"), ("on_change", "sampled"), ("context",))


class _RecordedFlag(Flag):
    """One fault's recorded states. A gateway writes every state that it knows, so none stands across a gap."""

    is_sampled = True


def pieces_of(
    found: Sequence[NamedColumn], steps: Steps, request: DataRequest, where: str
) -> dict[str, list[ChannelCells]]:
    """Each as the one column of a table."""
    texts, nothing, kind = [pa.chunked_array([each.column.texts]) for each in found], np.empty(0), {"kind": RECORDING}
    marks = DecimalMarks(Table(where, texts, nothing, nothing, kind), list(range(len(texts))), request)
    no_cells, pieces = Cells(pa.array([], pa.string()), nothing), {}
    for (name, column, *_), own in zip(found, texts, strict=True):
        machines = steps.machines[column.steps] if steps.names else None
        table = Table(where, [own], column.steps + 1, nothing, kind, [name], [""], machine_of_row=machines)
        stamps = Stamps(table, (), no_cells, {}, [], nothing, True, seconds=steps.seconds[column.steps])
        pieces[name] = [ChannelCells(name, "", stamps, marks, None, 0)]
    return pieces


def series_of(
    pieces: dict[str, list[ChannelCells]],
    settled: Mapping[str, Channel],
    request: DataRequest,
    where: str,
    findings: Findings,
) -> list[Series]:
    """`settled` has the channels whose kinds a model or a file has decided, by their keys."""
    found = []
    for series in channels_of(pieces, with_roles_of(list(settled.values()), request), where, findings):
        if known := settled.get(name_key(series.channel.name)):
            own, missing = series.channel, tuple(sorted({*known.missing_values, *series.channel.missing_values}))
            wanted = replace(known.as_read, kind=own.kind, context=own.context, missing_values=missing)
            values, channel = restated(series.values, own, wanted)
            series = replace(series, channel=channel, values=values).keeping(~np.isin(values, missing))
        if len(series.values):
            found.append(series)
        else:
            findings.drop(series.channel.name, "no valid reading")
    return found


def with_roles_of(channels: Sequence[Channel], request: DataRequest) -> DataRequest:
    """Wherever the request says nothing of them."""
    roles, added = options_of_channels(channels), dict[str, Any]()
    for options in _OF_ONE_QUESTION:
        said = matching([text for each in options for text in getattr(request, each)], [c.name for c in channels])
        for option in options:
            added[option] = (*getattr(request, option), *(Remembered(n) for n in roles[option] if n not in said))
    return replace(request, **added)


def has_several_readings(column: RecordedColumn) -> bool:
    """In most of its steps."""
    return bool(2 * (~np.isnan(column.means)).sum() > len(np.unique(column.steps[is_filled(column.texts)])))


def with_means(series: Series, column: RecordedColumn, steps: Steps) -> Series:
    """In place of each step's first reading."""
    has_mean = ~np.isnan(column.means)
    if series.channel.kind != "number" or series.channel.on_change or not has_mean.any():
        return series
    own = column.steps[has_mean]
    keys = (0 if series.machines is None else series.machines) + 1j * series.times
    _, firsts, which = np.intersect1d(keys, steps.machines[own] + 1j * steps.seconds[own], return_indices=True)
    values = series.values.copy()
    values[firsts] = column.means[has_mean][which]
    return replace(series, values=values)


def flags_in(steps: Steps, faults: Sequence[Fault]) -> Iterator[Flag]:
    """`faults` are wanted even if they never came."""
    positions = [{name_key(name): i for i, name in enumerate(each.layout.faults)} for each in steps.stretches]
    names: dict[str, str] = {}
    aliases = {fault.label: set(map(name_key, fault.aliases)) for fault in faults}
    for name in (*aliases, *(name for each in reversed(steps.stretches) for name in each.layout.faults)):
        names.setdefault(name_key(name), name)
    names.pop(name_key(REPORTED), None)
    are_bare = list(map(_bare_steps, steps.stretches))
    for key, name in names.items():
        parts = zip(steps.stretches, positions, are_bare, strict=True)
        states = np.concatenate(
            [_states(stretch, own, key, aliases.get(name, set()), is_bare) for stretch, own, is_bare in parts]
        )
        kept = steps.latest_known(np.arange(len(states)), ~np.isnan(states))
        series = Series(Channel(name), steps.seconds, states, machines=steps.machines)
        for owner, own in series.keeping(kept[~np.isnan(states[kept])]).by_machine().items():
            if len(own.times) > 1:
                yield _RecordedFlag(name, own.times, own.values, owner=owner)


def _bare_steps(stretch: RecordedBlock) -> Array:
    """Those between the plant's own, where it was recorded more often than it sends."""
    is_bare = np.full(len(stretch.seconds), not stretch.layout.model)
    for column in () if stretch.layout.model else stretch.columns:
        is_bare[column.steps[is_filled(column.texts)]] = False
    return is_bare if 0.25 < is_bare.mean() < 1 else np.zeros(len(is_bare), bool)


def _states(stretch: RecordedBlock, positions: dict[str, int], key: str, aliases: set[str], is_bare: Array) -> Array:
    """Before a fault first came, it was off wherever the plant reported its faults."""
    states = np.full(len(stretch.seconds), np.nan, np.float32)
    has_come = (key in positions or not aliases.isdisjoint(positions)) and not stretch.layout.earlier_card
    for position in (
        positions[name] for name in (key, *([name_key(REPORTED)] if not has_come else [])) if name in positions
    ):
        np.fmax(states, stretch.states[:, position], out=states)
    # A state that merely stood there would spill into the plant's next step.
    states[is_bare & (np.diff(states, prepend=np.nan) == 0)] = np.nan
    return states
