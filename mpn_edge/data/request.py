"""The reading options: what the user said about the data. Light enough for the command line to import.

An option is declared here alone. Its flag, its place in the help and its argument of `read_history` follow from that.
"""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

from mpn_edge.data.limits import MAX_FAULTS
from mpn_runtime.errors import UsageError

NO_DATA = "name the data: --plant 1, or --sensors FILE with --faults FILE or --fault-columns A,B, or --recorded DIR"
BY_FILE = "file"  # as the machine column: each file is a machine
COUNT = "count"  # as the time format
LogForm = Literal["intervals", "transitions", "status", "instants", "flags"]
TableLayout = Literal["wide", "long"]
_CHOICES = {
    "aggregate": ("first", "mean"),
    "date_order": ("dmy", "mdy", "ymd"),
    "layout": get_args(TableLayout),
    "log_form": get_args(LogForm),
}


class Remembered(str):
    """An option's value that comes from a model file. It was meant for other files, so it may well match nothing."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A pandas DataFrame in place of a file."""

    name: str  # as messages call it
    content: Any

    def __str__(self) -> str:
        return self.name


class Heading(StrEnum):
    """The headings of the help, in their order. The main options come before them all."""

    RETRAINING = "Retraining"
    FAMILY = "A family of like machines"
    UNUSUAL = "Unusual behaviour"
    PREDICT = "What to predict"
    TRAINING = "Training"
    TIMES = "If the times are misread"
    TABLE = "If the table is misread"
    VALUES = "If the values are misread"
    LOG = "If the fault log is misread"
    PAPER = "The paper's network"
    PUBLIC = "Public data sets and fleets"


class Flag(NamedTuple):
    """How the command line offers a reading option."""

    heading: Heading | None
    metavar: str
    help: str
    name: str = ""  # where it is not that of the field


Texts = tuple[str, ...]
Text = str | None
Tables = tuple[Path | Frame, ...]
_PREDICT, _TIMES, _TABLE, _VALUES, _LOG = Heading.PREDICT, Heading.TIMES, Heading.TABLE, Heading.VALUES, Heading.LOG


@dataclass(frozen=True)
class DataRequest:
    """The files to read, and how. The order is that of `read_history`'s arguments, so a new option goes last."""

    sensors: Annotated[Tables, Flag(None, "FILE", "A trend export, or a folder of them. Repeatable.")] = ()
    faults: Annotated[Tables, Flag(None, "FILE", "A fault log, or a folder of them. Repeatable.")] = ()
    fault_columns: Annotated[Texts, Flag(None, "A,B", "Columns that hold fault flags or codes.")] = ()
    context: Annotated[Texts, Flag(_PREDICT, "A,B", "Channels known ahead, such as setpoints.")] = ()
    ignore: Annotated[Texts, Flag(_PREDICT, "A,B", "Channels to leave out; * matches any text.")] = ()
    step: Annotated[Text, Flag(_PREDICT, "TIME", "The time step, such as 15min. Default: the data's own.")] = None
    start: Annotated[Text, Flag(_PREDICT, "TIME", "Leave out what is before this time.")] = None
    end: Annotated[Text, Flag(_PREDICT, "TIME", "Leave out what is after this time.")] = None
    predict: Annotated[Texts, Flag(_PREDICT, "A,B", "The faults to predict. Default: all.")] = ()
    group: Annotated[Texts, Flag(_PREDICT, "LABEL=A,B", "Join faults under one label. Repeatable.")] = ()
    top: Annotated[int | None, Flag(_PREDICT, "N", "Predict the N faults that are most worth it.")] = None
    where: Annotated[Texts, Flag(_PREDICT, "COLUMN=VALUE", "Keep only the rows with this value. Repeatable.")] = ()
    plant: Annotated[Text, Flag(None, "N", "A PHM plant. export and compare also take 1-33 or all.")] = None
    data: Annotated[Path | None, Flag(Heading.PUBLIC, "DIR", "The folder with the PHM files.")] = None
    opportunity: Annotated[Path | None, Flag(Heading.PUBLIC, "DIR", "A folder of Opportunity recordings.")] = None
    date_order: Text = None  # each of its values has a flag of its own
    time_format: Annotated[
        Text, Flag(_TIMES, "FORMAT", "Such as '%d.%m.%Y %H:%M', seconds, milliseconds or count.")
    ] = None
    timezone: Annotated[Text, Flag(_TIMES, "ZONE", "The plant's zone, such as Europe/Berlin or UTC+2.")] = None
    time_column: Annotated[Texts, Flag(_TIMES, "A[,B]", "The column of times, or those of date and time.")] = ()
    encoding: Annotated[Text, Flag(_TABLE, "NAME", "Such as utf-8 or cp1252.")] = None
    delimiter: Annotated[Text, Flag(_TABLE, "CHAR", "One character, or tab or space.")] = None
    decimal: Annotated[Text, Flag(_TABLE, "point|comma", "The decimal mark.")] = None
    sheet: Annotated[Text, Flag(_TABLE, "NAME", "The sheet of a --sensors workbook.")] = None
    fault_sheet: Annotated[Text, Flag(_LOG, "NAME", "The sheet of a --faults workbook.")] = None
    header_row: Annotated[int | None, Flag(_TABLE, "N", "The line with the names in --sensors; 0 for none.")] = None
    layout: Annotated[TableLayout | None, Flag(_TABLE, "wide|long", "A column or a row for each tag.")] = None
    tag_column: Annotated[Text, Flag(_TABLE, "A", "In a long table, the column of tag names.")] = None
    value_column: Annotated[Text, Flag(_TABLE, "A", "In a long table, the column of values.")] = None
    quality_column: Annotated[Text, Flag(_TABLE, "A", "In a long table, the column of quality codes.")] = None
    missing_value: Annotated[Texts, Flag(_VALUES, "X", "A number or word that means no reading. Repeatable.")] = ()
    valid_value: Annotated[Texts, Flag(_VALUES, "X", "A reading that only looks like a placeholder. Repeatable.")] = ()
    numeric: Annotated[Texts, Flag(_VALUES, "A,B", "Read these channels as plain numbers.")] = ()
    categorical: Annotated[Texts, Flag(_VALUES, "A,B", "Read these channels as categories.")] = ()
    cumulative: Annotated[Texts, Flag(_VALUES, "A,B", "These channels are running totals.")] = ()
    on_change: Annotated[Texts, Flag(_VALUES, "A,B", "These channels are logged only on change.")] = ()
    sampled: Annotated[Texts, Flag(_VALUES, "A,B", "These are not: a gap in them is a gap.")] = ()
    aggregate: Annotated[Text, Flag(_VALUES, "HOW", "A step takes its 'first' reading, or their 'mean'.")] = None
    first_date: Annotated[Text, Flag(_TIMES, "DATE", "The first row's day, where times have no date.")] = None
    log_form: Annotated[LogForm | None, Flag(_LOG, "FORM", "intervals, transitions, status, instants or flags.")] = None
    log_columns: Annotated[
        Texts,
        Flag(
            _LOG, "[FILE:]ROLE=A", "The log's start, end, duration, name, machine or state. Repeatable.", "--log-column"
        ),
    ] = ()
    raised: Annotated[Texts, Flag(_LOG, "A,B", "The states in a log that mean that a fault came.")] = ()
    cleared: Annotated[Texts, Flag(_LOG, "A,B", "Those that mean that it went.")] = ()
    duration_unit: Annotated[Text, Flag(_LOG, "s|min|h|d", "Of bare numbers in a log's durations.")] = None
    recorded: Annotated[
        tuple[Path, ...],
        Flag(Heading.RETRAINING, "DIR", "The state folder of a gateway that runs with --record. Repeatable."),
    ] = ()
    machine_column: Annotated[
        Text,
        Flag(Heading.FAMILY, "COLUMN", "The column that tells like machines apart; 'file' takes each file's name."),
    ] = None
    recorded_timezone: Annotated[
        Text, Flag(_TIMES, "ZONE", "The zone of a recording's times that have none, if it is not the plant's.")
    ] = None
    checkpoint: Path | None = None  # for the history in it. The commands that take one say what for.

    def __post_init__(self) -> None:
        has_files = bool(self.sensors or self.faults or self.recorded)
        if (self.plant is not None) + (self.opportunity is not None) + bool(self.sensors or self.faults) > 1:
            raise UsageError("give one source of data: --plant, --opportunity, or --sensors and --faults")
        if self.recorded_timezone and not (self.recorded or isinstance(self.recorded_timezone, Remembered)):
            raise UsageError("--recorded-timezone is for a recording, and goes with --recorded DIR")
        if self.data and self.plant is None:
            raise UsageError("--data is the folder of the PHM files, and goes with --plant N")
        if self.fault_columns and not has_files:
            raise UsageError("--fault-columns names columns of a --sensors or --faults file")
        if self.where and self.recorded and not (self.sensors or self.faults or isinstance(self.where[0], Remembered)):
            raise UsageError("--where picks rows of your own files, not of a recording")
        if self.top is not None and not 1 <= self.top <= MAX_FAULTS:
            raise UsageError(f"--top takes a number of faults from 1 to {MAX_FAULTS}")
        if (self.top or self.where) and not has_files:
            raise UsageError("--top and --where are for your own files")
        if self.machine_column is not None and not (has_files and self.machine_column.strip()):
            raise UsageError(f"--machine-column names a column of your own files, or is '{BY_FILE}'")
        if self.machine_column and (self.plant is not None or self.opportunity):
            raise UsageError("--machine-column is for your own files")
        if self.time_format == COUNT and (self.timezone or self.first_date):
            raise UsageError("--time-format count has no calendar, so it takes no --timezone and no --first-date")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise UsageError(f"--{name.replace('_', '-')} takes {' or '.join(choices)}")

    @property
    def names_data(self) -> bool:
        return self.names_files or bool(self.recorded or self.checkpoint)

    @property
    def names_files(self) -> bool:
        return self.plant is not None or bool(self.opportunity or self.sensors or self.faults)


OPTION_TYPES: dict[str, Any] = get_type_hints(DataRequest)
FLAGS: dict[str, Flag] = {
    name: hint.__metadata__[0] for name, hint in DataRequest.__annotations__.items() if hasattr(hint, "__metadata__")
}
