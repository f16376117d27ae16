"""What the user said about the data. Light enough for the command line to import."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class DataRequest:
    plant: str | None = None
    data: Path | None = None
    opportunity: Path | None = None
    sensors: tuple[Path, ...] = ()
    faults: tuple[Path, ...] = ()
    fault_columns: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    step: str | None = None
    start: str | None = None
    end: str | None = None
    predict: tuple[str, ...] = ()
    group: tuple[str, ...] = ()

    # Each of these overrides a guess.
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    fault_sheet: str | None = None
    header_row: int | None = None
    time_column: tuple[str, ...] = ()
    time_format: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    layout: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    missing_value: tuple[str, ...] = ()
    valid_value: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    cumulative: tuple[str, ...] = ()
    on_change: tuple[str, ...] = ()
    sampled: tuple[str, ...] = ()
    log_columns: tuple[str, ...] = ()
    raised: tuple[str, ...] = ()
    cleared: tuple[str, ...] = ()
    duration_unit: str | None = None
