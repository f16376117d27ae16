"""From a recording to a History. Where a gateway has had several models, the latest one's terms count."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from mpn_edge.data.assemble import assemble
from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import requested_step
from mpn_edge.data.history import History, Spelling
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.fault_choice import Group, named_faults
from mpn_edge.data.logs.fault_states import Flag
from mpn_edge.data.names import require_matching
from mpn_edge.data.period import requested_period, span_text, stray_time
from mpn_edge.data.recorded.columns import flags_in, flags_of_channel, series_of, with_roles
from mpn_edge.data.recorded.stretches import Stretch, read_stretches, recordings_in
from mpn_edge.data.remembering import options_to_remember
from mpn_edge.data.request import DataRequest, Remembered
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import Count, Dial, TimeGrid, time_text
from mpn_runtime.text.machine_names import MACHINE_KEY, machine_key, natural_order
from mpn_runtime.text.wording import counted, listed, quoted
from mpn_runtime.text.zones import find_zone, zone_name


class Recording:
    def __init__(self, paths: Sequence[Path], are_machines: bool) -> None:
        self._folders = [folder for path in paths for folder in recordings_in(path, are_machines)]
        self._damage = Findings()
        self._stretches, self.machines = _by_machine(
            read_stretches(self._folders, self._damage, are_machines), self._damage
        )
        self.card, self.has_model = self._stretches[-1].layout.card, self._stretches[-1].layout.has_model
        self._where = listed(map(str, self._folders), 3, longest=300)

    @property
    def names(self) -> list[str]:
        cards = {stretch.layout: stretch.layout.card for stretch in self._stretches}.values()
        return [name for card in cards for name in (*(channel.name for channel in card.channels), *card.labels)]

    def history(self, request: DataRequest, grid: TimeGrid | None = None) -> History:
        """On `grid`, if one is given."""
        findings, card = Findings(), self.card
        for text in self._damage.warnings:
            findings.warn("damage", text)
        zone = grid.dial if grid else card.grid.dial if card.grid.unit else _zone_of(request.timezone) or card.grid.zone
        if grid is None and self.has_model and requested_step(request.step, card.grid.unit) in (None, card.grid.step):
            grid = replace(card.grid, timezone=zone_name(zone) if isinstance(zone, tzinfo) else None)
        aggregate = request.aggregate or (card.aggregate if self.has_model else None)
        start, end = (None if isinstance(each, Remembered) else each for each in (request.start, request.end))
        request = replace(request, start=start, end=end, step=None if grid else request.step, aggregate=aggregate)
        stretches = self._in_period(request, zone, findings)

        found, flags, code_columns = series_of(stretches, findings), list(flags_in(stretches)), list(card.code_columns)
        for name in require_matching(request.fault_columns, [*found, *card.labels], "--fault-columns", self._where):
            more, is_codes = flags_of_channel(found.pop(name)) if name in found else ([], False)
            flags += more
            code_columns += [name] * is_codes
        channels = with_roles(found, stretches, request, self._where, findings)
        groups = self._groups(flags, request, findings)
        history = assemble(channels, groups, zone, request, findings, grid, self.machines)
        left_out = [fault["name"] for fault in findings.faults if fault["left_out"]]
        spelling = Spelling(
            ignored=(*card.ignored, *(entry["name"] for entry in findings.dropped), *left_out),
            code_columns=tuple(dict.fromkeys(code_columns)),
            time_columns=card.time_columns,
            date_order=card.date_order,
            time_format=card.time_format,
            options=card.reading | options_to_remember(replace(request, start=None, end=None), {}),
            machine_columns=(card.machine_columns or (MACHINE_KEY,)) if self.machines else (),
        )
        source = f"the recording of {card.name}"
        return replace(history, name=card.name, source=source, spelling=spelling, simulated=card.simulated)

    def _in_period(self, request: DataRequest, zone: Dial, findings: Findings) -> list[Stretch]:
        """With times in the terms of `zone`."""
        start, end = requested_period(request, zone)
        stretches = [each._replace(seconds=_in_zone(each, zone)) for each in self._stretches]
        every = np.concatenate([each.seconds for each in stretches])
        kept = (start <= every) & (every <= end)
        if len(distinct := np.unique(every[kept])) < 2:
            covered = span_text(every.min(), every.max(), zone)
            raise DataError(f"{self._where} has fewer than two steps in this period. It covers {covered}")
        if stray := stray_time(distinct, zone):
            time, distance, flag = stray
            raise DataError(f"{self._where}: the step {time_text(time, zone)} is {distance}. Leave it out with {flag}")
        machines = np.concatenate([each.machines for each in stretches])
        steps = len(np.unique(every[kept] + 1j * machines[kept]))
        if repeats := int(kept.sum()) - steps:
            findings.warn(
                "repeats", f"{counted(repeats, 'step')} came twice, as after a clock change; the later counts"
            )
        entry = {"path": self._where, "role": "recorded steps", "rows": steps, "format": {"kind": "recording"}}
        findings.files.append(
            entry | {"first_time": time_text(distinct[0], zone), "last_time": time_text(distinct[-1], zone)}
        )
        masks = np.split(kept, np.cumsum([len(each.seconds) for each in stretches])[:-1])
        return [each.keeping(mask) for each, mask in zip(stretches, masks, strict=True)]

    def _groups(self, flags: list[Flag], request: DataRequest, findings: Findings) -> list[Group]:
        """A model's faults keep their other names."""
        known = {fault.label: fault for fault in self.card.faults if fault.aliases or fault.catch_all}
        groups = named_faults(flags, request, findings) if flags else []
        return [group._replace(fault=known.get(group.fault.label, group.fault)) for group in groups]


def _by_machine(stretches: list[Stretch], findings: Findings) -> tuple[list[Stretch], list[str]]:
    """With numbers for the machines, and each one's steps together. Also the machines' names; one plant has none."""
    found = [np.unique(each.machines, return_inverse=True) for each in stretches]
    name_of = {machine_key(name): name for names, _ in reversed(found) for name in names.tolist() if name}
    number = {key: i for i, key in enumerate(sorted(name_of, key=natural_order))}
    numbered = []
    for each, (names, places) in zip(stretches, found, strict=True):
        machines = np.array([number.get(machine_key(name), -1 if number else 0) for name in names.tolist()])[places]
        if (machines < 0).any():
            findings.warn("no machine", "left out the steps from before the gateway told the machines apart")
        order = machines.argsort(kind="stable")
        numbered.append(each._replace(machines=machines).keeping(order[machines[order] >= 0]))
    return [each for each in numbered if len(each.seconds)], [name_of[key] for key in number]


def _zone_of(text: str | None) -> tzinfo | None:
    zone = find_zone(text) if text else None
    if text and zone is None:
        raise UsageError(f"--timezone: {quoted(text)} is no time zone. Use a name such as Europe/Berlin, or UTC+2")
    return zone


def _in_zone(stretch: Stretch, zone: Dial) -> Array:
    """Times with a zone are instants, and those without are what the plant's clock read."""
    own = stretch.layout.card.grid.zone
    if isinstance(zone, Count) or (own is None) == (zone is None):
        return stretch.seconds
    whole = pd.DatetimeIndex(np.floor(stretch.seconds).astype("datetime64[s]"))
    if own:
        moved = whole.tz_localize("UTC").tz_convert(own).tz_localize(None)
    else:
        in_winter = np.zeros(len(whole), bool)
        moved = whole.tz_localize(zone, ambiguous=in_winter, nonexistent="shift_forward").tz_convert(None)
    seconds: Array = stretch.seconds + (moved - whole).total_seconds().to_numpy()
    return seconds
