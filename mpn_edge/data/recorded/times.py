"""Puts a recording's times on the plant's clock. Some are instants, and some are what a local clock read."""

from collections.abc import Sequence
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History
from mpn_edge.data.recorded.blocks import RecordedBlock
from mpn_edge.data.request import DataRequest
from mpn_edge.data.stored_options import NO_ZONE
from mpn_edge.data.tables.time_zones import ZonedTimes, utc_offsets, zone_behind, zone_doubt
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import Dial
from mpn_runtime.text.zones import fixed_zone, given_zone, zone_name


def named_zone(stretches: Sequence[RecordedBlock]) -> tzinfo | None:
    """The one that the gateway or its model was last told."""
    return next((each.layout.grid.zone for each in reversed(stretches) if each.layout.is_zone_named), None)


def written_zone(stretches: Sequence[RecordedBlock], where: str, findings: Findings) -> tzinfo | None:
    """The one that the offsets point to, as for a file. None if there is no instant."""
    if not (instants := [each for each in stretches if each.layout.grid.zone]):
        return None
    seconds, offsets = (np.concatenate([getattr(each, key) for each in instants]) for key in ("seconds", "offsets"))
    seen = [
        ZonedTimes("", "", fixed_zone(offset) if offset else UTC, seconds[offsets == offset])
        for offset in np.unique(offsets[~np.isnan(offsets)]).tolist()
    ]
    return zone_behind(seen, where, findings)


def zones_for(
    stretches: Sequence[RecordedBlock], request: DataRequest, beside: History | None, where: str, findings: Findings
) -> tuple[Dial, tzinfo | None]:
    """That of the history, and the plant's. They differ where the history must stay in local times."""
    if (dial := stretches[-1].layout.grid).unit:
        return dial.dial, None
    plant = given_zone(request.timezone, "--timezone") or (beside.grid.zone if beside else None)
    plant = plant or named_zone(stretches)
    is_local = beside.grid.zone is None if beside else request.timezone is NO_ZONE
    if plant:
        return None if is_local else plant, plant
    written = written_zone(stretches, where, Findings() if is_local else findings)
    written = written or given_zone(request.recorded_timezone, "--recorded-timezone")
    # An earlier release wrote UTC times without their zone.
    has_local_times = any(not (each.layout.grid.zone or each.layout.earlier_card) for each in stretches)
    if written is UTC and (beside or (has_local_times and not (is_local or request.recorded_timezone))):
        other = f"{beside.source} has" if beside else "it also has"
        raise zone_doubt(f"{where} has UTC times, but {other} times with no zone.")
    if is_local and written is UTC:
        text = "has UTC times and the model has no zone, so they count as written. --timezone names the plant's zone"
        findings.warn("zone", f"{where} {text}")
    if is_local:
        return None, written if request.recorded_timezone else None
    return written, written


def placed(stretch: RecordedBlock, local: tzinfo | None, plant: tzinfo | None, as_instants: bool) -> RecordedBlock:
    """`local` is the zone of times that have none, if that is not the plant's. Without `plant`, offsets tell."""
    if stretch.layout.grid.unit:
        return stretch
    shift: Array = np.zeros(len(stretch.seconds))
    source = None if stretch.layout.grid.zone else local or (plant if as_instants else None)
    if source:
        times = pd.DatetimeIndex(np.floor(stretch.seconds).astype("datetime64[s]"))
        moved = times.tz_localize(source, ambiguous=np.zeros(len(times), bool), nonexistent="shift_forward")
        shift += (moved.tz_convert(None) - times).total_seconds().to_numpy()
    if (source or stretch.layout.grid.zone) and not as_instants:
        if plant:
            shift += utc_offsets(stretch.seconds + shift, plant)
        else:
            shift += pd.Series(stretch.offsets).ffill().bfill().fillna(0).to_numpy()
    return stretch._replace(seconds=stretch.seconds + shift, centres=stretch.centres + shift)


def note_doubts(stretches: Sequence[RecordedBlock], zone: tzinfo | None, where: str, findings: Findings) -> None:
    """For a recording whose times must agree with another clock: that of files, or of `zone`."""
    if any(each.layout.earlier_card and not (each.layout.grid.zone or each.layout.grid.unit) for each in stretches):
        findings.warn(
            "recorded zone",
            f"{where}: an earlier release recorded times without a zone, and they are taken as "
            f"{zone_name(zone) if zone else 'local'} time. If the plant sends epoch or UTC times, they are UTC: add "
            "--recorded-timezone UTC" + (" and --timezone with the plant's zone" if not zone else ""),
        )
