"""A recording's columns as channels and faults. Each is followed by its name from one stretch to the next."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.history import all_missing
from mpn_edge.data.limits import MAX_CATEGORIES
from mpn_edge.data.logs.fault_states import Flag, flags_of
from mpn_edge.data.names import require_matching
from mpn_edge.data.recorded.restating import as_codes, restated
from mpn_edge.data.recorded.stretches import Stretch
from mpn_edge.data.request import DataRequest
from mpn_edge.data.trends.roles import is_meter, is_row_counter
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.gateway.plant.recording.segments import REPORTED
from mpn_runtime.model.card import Channel
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import quoted

_KIND_OF_OPTION: dict[str, Any] = {"categorical": "category", "numeric": "number", "cumulative": "meter"}


class _RecordedFlag(Flag):
    """A gateway writes every state that it knows, so none stands across a gap."""

    is_sampled = True


def series_of(stretches: list[Stretch], findings: Findings) -> dict[str, Series]:
    parts: dict[str, list[tuple[Channel, Stretch, Array]]] = {}
    for stretch in reversed(stretches):
        for channel, values in zip(stretch.layout.card.channels, stretch.readings.T, strict=True):
            parts.setdefault(name_key(channel.name), []).insert(0, (channel, stretch, values))
    found = {}
    for own in parts.values():
        channel, columns = own[-1][0].as_read, []
        for old, _, values in own:
            values, channel = restated(values, old, channel)
            columns.append(values)
        if len((series := _latest_known(channel, [stretch for _, stretch, _ in own], columns)).times):
            found[channel.name] = series
        else:
            findings.drop(channel.name, "no valid reading")
    return found


def with_roles(
    found: dict[str, Series], stretches: list[Stretch], request: DataRequest, where: str, findings: Findings
) -> list[Series]:
    """A model has settled its channels' roles. For the others they are guessed, as in an export."""
    options = ("ignore", "context", *_KIND_OF_OPTION)
    said = {option: require_matching(getattr(request, option), list(found), f"--{option}", where) for option in options}
    settled = {c.name for each in stretches if each.layout.has_model for c in each.layout.card.channels}
    settled |= {name for names in said.values() for name in names}
    kept = []
    for name, series in found.items():
        if reason := "--ignore names it" if name in said["ignore"] else name not in settled and _uselessness(series):
            findings.drop(name, reason)
            continue
        kind = next((kind for option, kind in _KIND_OF_OPTION.items() if name in said[option]), series.channel.kind)
        if name not in settled and is_meter(series):
            kind = "meter"
            findings.warn("running total", f"{name} is a running total, so the model sees its increments")
        wanted = replace(series.channel, kind=kind, context=series.channel.context or name in said["context"])
        values, channel = restated(series.values, series.channel, wanted)
        if np.isnan(values).all() or len(channel.categories) > MAX_CATEGORIES:
            findings.drop(name, f"its readings are no {kind}")
        else:
            kept.append(replace(series, channel=channel, values=values).keeping(~np.isnan(values)))
    return kept


def _uselessness(series: Series) -> str | None:
    categories = series.channel.categories
    if len(categories) == 1:
        return f"only ever says {quoted(categories[0])}"
    if len(categories) >= MAX_CATEGORIES:
        return f"text with {MAX_CATEGORIES} different values or more"
    return "a row counter (--numeric keeps it)" if is_row_counter(series) else None


def flags_in(stretches: list[Stretch]) -> Iterator[Flag]:
    columns = [{name_key(label): i for i, label in enumerate(each.layout.card.labels)} for each in stretches]
    labels: dict[str, str] = {}
    for label in (label for each in reversed(stretches) for label in each.layout.card.labels if label != REPORTED):
        labels.setdefault(name_key(label), label)
    for key, label in labels.items():
        states = [_states(each, own, key) for each, own in zip(stretches, columns, strict=True)]
        for owner, own in _latest_known(Channel(label), stretches, states).by_machine().items():
            if len(own.times) > 1:
                yield _RecordedFlag(label, own.times, own.values, owner=owner)


def _states(stretch: Stretch, columns: dict[str, int], key: str) -> Array:
    """Before a fault first came, it was off wherever the plant reported its faults."""
    states = np.full(len(stretch.seconds), np.nan, np.float32)
    for position in (columns[name] for name in (key, name_key(REPORTED)) if name in columns):
        np.fmax(states, stretch.states[:, position], out=states)
    is_bare = all_missing(stretch.readings)
    if not stretch.layout.has_model and is_bare.size and 0.25 < is_bare.mean() < 1:
        # Recorded more often than the plant sends, a state that merely stood would spill into the plant's next step.
        states[is_bare & (np.diff(states, prepend=np.nan) == 0)] = np.nan
    return states


def flags_of_channel(series: Series) -> tuple[list[Flag], bool]:
    """Also whether it holds codes."""
    texts, codes = as_codes(series.channel, series.values)
    as_texts = Channel(series.channel.name, kind="category", categories=texts)
    flags, is_codes = flags_of(replace(series, channel=as_texts, values=codes))
    return [_RecordedFlag(f.name, f.times, f.is_on, owner=f.owner) for f in flags if len(f.times) > 1], is_codes


def _latest_known(channel: Channel, stretches: list[Stretch], columns: list[Array]) -> Series:
    """In the order of machine and time, with the last value that each time was given."""
    times, machines = (np.concatenate([getattr(each, key) for each in stretches]) for key in ("seconds", "machines"))
    series = Series(channel, times, values := np.concatenate(columns), machines=machines)
    order = np.lexsort((times, machines))
    order = order[~np.isnan(values[order])]
    is_last = (np.diff(times[order], append=np.inf) != 0) | (np.diff(machines[order], append=-1) != 0)
    return series.keeping(order[is_last])
