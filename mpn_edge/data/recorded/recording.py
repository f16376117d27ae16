"""From a recording to a History. Where a gateway has had several models, the latest one's terms count."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from mpn_edge.data.assemble import assemble
from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import requested_step
from mpn_edge.data.history import History, Spelling
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.fault_choice import FaultGroup, named_faults
from mpn_edge.data.logs.fault_states import Flag, flags_of
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.period import requested_period, span_text, stray_time
from mpn_edge.data.recorded import columns, times
from mpn_edge.data.recorded.blocks import read_stretches, recordings_in
from mpn_edge.data.recorded.naming import NamedColumn, mapped, matched
from mpn_edge.data.recorded.steps import Steps
from mpn_edge.data.request import DataRequest, Remembered
from mpn_edge.data.stored_options import options_to_remember
from mpn_edge.data.trends.series import read_codes
from mpn_runtime.model.card import Channel, Fault, ModelCard
from mpn_runtime.model.grid import Dial, TimeGrid, time_text
from mpn_runtime.text.machine_names import MACHINE_KEY
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed
from mpn_runtime.text.zones import given_zone, zone_name


class Recording:
    """A gateway's recording, opened for reading."""

    def __init__(self, paths: Sequence[Path], are_machines: bool) -> None:
        folders = [folder for path in paths for folder in recordings_in(path, are_machines)]
        self._damage = Findings()
        self._stretches = read_stretches(folders, self._damage, are_machines)
        self._layouts = list(dict.fromkeys(each.layout for each in reversed(self._stretches)))  # the latest first
        self._models = [each.model for each in self._layouts if each.model]
        self.model = self._layouts[0].model
        self.where = listed(map(str, folders), 3, longest=300)

    @property
    def names(self) -> list[str]:
        """All that a flag may mean."""
        wires = [wire for each in self._layouts for wire in each.wires]
        names = [name for wire in wires for name in (wire.name, wire.tag.channel if wire.tag else "")]
        names += [name for each in self._layouts for name in each.faults]
        names += [name for card in self._models for name in (*(each.name for each in card.channels), *card.labels)]
        return list(dict.fromkeys(filter(None, names)))

    @property
    def zone(self) -> tzinfo | None:
        """The plant's, if the recording tells. UTC alone tells nothing."""
        written = times.written_zone(self._stretches, self.where, Findings())
        return times.named_zone(self._stretches) or (None if written is UTC else written)

    def history(self, request: DataRequest, beside: History | None = None, like: ModelCard | None = None) -> History:
        """On the grid and under the names of `beside`, which is the rest of the same plant's history."""
        findings, layout, model = Findings(), self._layouts[0], self.model
        findings.take(self._damage)
        start, end = (None if isinstance(each, Remembered) else each for each in (request.start, request.end))
        request = replace(request, start=start, end=end)
        steps, zone = self._steps(request, beside, findings)
        grid = beside.grid if beside else self._grid_of_model(request, zone)
        found, faults, code_columns = self._named(steps, request, beside, findings)
        aggregate = beside.aggregate if beside else request.aggregate or (model.aggregate if model else None)
        aggregate = aggregate or ("mean" if any(columns.has_several_readings(each.column) for each in found) else None)
        request = replace(request, step=None if grid else request.step, aggregate=aggregate)

        pieces = columns.pieces_of(found, steps, request, self.where)
        flags = list(columns.flags_in(steps, faults))
        known = [name for fault in faults for name in (fault.label, *fault.aliases)] + code_columns
        require_matching(request.fault_columns, [*pieces, *known, *layout.faults], "--fault-columns", self.where)
        of_faults = [name for name in pieces if name_key(name) in set(map(name_key, known))]
        for name in dict.fromkeys(matching(request.fault_columns, list(pieces)) + of_faults):
            more, is_codes = flags_of(read_codes(pieces.pop(name)))
            flags, code_columns = flags + more, code_columns + ([name] if is_codes else [])
        settled = {name_key(each.name): each for card in reversed(self._models) for each in card.channels}
        settled |= {name_key(each.name): each for each in beside.channels} if beside else {}
        series = columns.series_of(pieces, settled, request, self.where, findings)
        if aggregate == "mean" or (request.step and not aggregate):
            by_name = {name_key(each.name): each.column for each in found}
            series = [columns.with_means(each, by_name[name_key(each.channel.name)], steps) for each in series]

        kept_holds = {each.channel.name for each in series if grid and name_key(each.channel.name) in settled}
        with_roles = columns.with_roles_of(list(settled.values()), request)
        groups = _groups(flags, faults, request, findings)
        history = assemble(
            series, groups, zone, with_roles, findings, grid, steps.names, kept_holds, like.grid if like else None
        )
        spelling = self._spelling(history, request, code_columns)
        simulated = bool(model and model.simulated)
        source = f"the recording of {layout.name}"
        return replace(history, name=layout.name, source=source, spelling=spelling, simulated=simulated)

    def _grid_of_model(self, request: DataRequest, zone: Dial) -> TimeGrid | None:
        if not self.model or requested_step(request.step, self.model.grid.unit) not in (None, self.model.grid.step):
            return None
        own, name = self.model.grid, zone_name(zone) if isinstance(zone, tzinfo) else None
        # Where the model had no zone, its origin is a local time. The recording's is the same moment as an instant.
        origin = self._layouts[0].grid.origin if name and self._layouts[0].grid.timezone else own.origin
        return TimeGrid(own.step, origin, name, own.unit)

    def _steps(self, request: DataRequest, beside: History | None, findings: Findings) -> tuple[Steps, Dial]:
        zone, plant = times.zones_for(self._stretches, request, beside, self.where, findings)
        local = given_zone(request.recorded_timezone, "--recorded-timezone")
        if not local and (beside or zone):
            times.note_doubts(self._stretches, plant, self.where, findings)
        if any(each.has_mixed_times for each in self._layouts):
            text = "some times came with an offset or as epoch times, and others as local times"
            findings.warn(
                "mixed times", f"{self.where}: {text}, so they may be hours apart. Tell the gateway its time zone"
            )
        # What a model remembers of it was said of an earlier release's steps.
        is_for_all = not isinstance(request.recorded_timezone, Remembered)
        stretches = [
            times.placed(
                each, local if is_for_all or each.layout.earlier_card else None, plant, isinstance(zone, tzinfo)
            )
            for each in self._stretches
        ]
        steps = Steps.of(stretches, requested_period(request, zone), findings)
        if len(distinct := np.unique(steps.seconds[steps.places >= 0])) < 2:
            covered = span_text(steps.seconds.min(), steps.seconds.max(), zone)
            raise DataError(f"{self.where} has fewer than two steps in this period. It covers {covered}")
        if stray := stray_time(distinct, zone):
            time, distance, flag = stray
            raise DataError(f"{self.where}: the step {time_text(time, zone)} is {distance}. Leave it out with {flag}")
        entry = {"path": self.where, "role": "recorded steps", "rows": len(steps), "format": {"kind": "recording"}}
        findings.files.append(
            entry | {"first_time": time_text(distinct[0], zone), "last_time": time_text(distinct[-1], zone)}
        )
        return steps, zone

    def _named(
        self, steps: Steps, request: DataRequest, beside: History | None, findings: Findings
    ) -> tuple[list[NamedColumn], list[Fault], list[str]]:
        """The columns, in the order of the channels that are known. Also the known faults, and columns of codes."""
        remembered = (*request.numeric, *request.categorical, *request.cumulative)
        channels = [each for card in self._models for each in card.channels]
        channels += [Channel(name) for name in remembered if isinstance(name, Remembered)]
        by_key = {name_key(each.name): each for each in reversed(channels)}
        faults, code_columns = (list(self.model.faults), list(self.model.code_columns)) if self.model else ([], [])
        card = _card_of([*by_key.values(), *map(Channel, code_columns)], faults)
        found = matched([mapped(*each) for each in steps.wires()], card, True, steps, findings)
        if beside:
            code_columns += beside.spelling.code_columns
            names, before = [*beside.channels, *map(Channel, beside.spelling.code_columns)], found
            found = matched(found, _card_of(names, beside.faults), False, steps, findings)
            if renamed := sorted({each.name for each in before} - {each.name for each in found}):
                text = f"matched these recorded names with those of {beside.source} by their endings: {listed(renamed)}"
                findings.warn("joined names", text)
            arrived = {name_key(each.name) for each in found}
            faults += [
                fault
                for fault in beside.faults
                if fault.label not in card.labels
                and not arrived.isdisjoint(map(name_key, (fault.label, *fault.aliases)))
            ]
        order = list(dict.fromkeys(name_key(each.name) for each in (self.model.channels if self.model else ())))
        place = {key: i for i, key in enumerate(order)}
        return sorted(found, key=lambda each: place.get(name_key(each.name), len(place))), faults, code_columns

    def _spelling(self, history: History, request: DataRequest, code_columns: list[str]) -> Spelling:
        findings, card = history.findings, self.model or _card_of((), ())
        left_out = [fault["name"] for fault in findings.faults if fault["left_out"]]
        used = {name_key(name) for name in (*(c.name for c in history.channels), *(f.label for f in history.faults))}
        ignored = (*card.ignored, *(entry["name"] for entry in findings.dropped), *left_out)
        return Spelling(
            ignored=tuple(name for name in dict.fromkeys(ignored) if name_key(name) not in used),
            code_columns=tuple(dict.fromkeys(code_columns)),
            time_columns=card.time_columns,
            date_order=card.date_order,
            time_format=card.time_format,
            options=card.reading | options_to_remember(replace(request, start=None, end=None), {}),
            machine_columns=(self._layouts[0].machine_columns or (MACHINE_KEY,)) if history.machines else (),
        )


def _card_of(channels: Sequence[Channel], faults: Sequence[Fault]) -> ModelCard:
    return ModelCard("", TimeGrid(1), tuple(channels), tuple(faults), 1, 1)


def _groups(flags: list[Flag], faults: list[Fault], request: DataRequest, findings: Findings) -> list[FaultGroup]:
    """A model's faults keep their other names, unless the user groups them anew."""
    if not flags:
        return []
    anew = [text.partition("=")[2] for text in request.group if not isinstance(text, Remembered)]
    own = set(matching(anew, [flag.name for flag in flags]))
    label_of = {name_key(name): fault.label for fault in faults for name in (*fault.aliases, fault.label)}
    rest = next((fault.label for fault in faults if fault.catch_all), None)
    flags = [f if f.name in own else replace(f, name=label_of.get(name_key(f.name), rest or f.name)) for f in flags]
    known, groups = {fault.label: fault for fault in faults}, []
    for fault, sources in named_faults(flags, request, findings):
        old = known.get(fault.label, fault)
        aliases = dict.fromkeys([*(name for name in old.aliases if name not in own), *fault.aliases])
        groups.append(FaultGroup(replace(old, aliases=tuple(aliases)), sources))
    return groups
