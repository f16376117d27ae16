"""A file of planned setpoints: `plan` records, or a table with a time column and context channels."""

from pathlib import Path
from typing import Any

from mpn_runtime.errors import MpnError, RecordError
from mpn_runtime.machines.router import Router
from mpn_runtime.stream.lines import lines_of
from mpn_runtime.stream.parser import RecordParser
from mpn_runtime.stream.plans import Plans


def load_schedule(path: Path, router: Router[Any]) -> int:
    """Replace the plant's plans with the file's; return the number of entries. One bad line refuses the file."""
    card = router.whole.card
    parser, plans, entries = RecordParser(card, router.options.zone), Plans(card), 0
    for number, line in enumerate(lines_of(path), 1):
        try:
            record = parser.parse(line) if line.strip(b",;\t ") else None
            if parser.fields.errors:
                raise RecordError(*parser.fields.errors[0])
            if record is None or not (values := record.plan or record.values):
                continue
            if record.time is None:
                raise RecordError("bad_time", "the line has no time")
            for name in (card.channels[i].name for i in values if not card.channels[i].context):
                raise RecordError("bad_line", f"{name} is no context channel, so it cannot be planned")
            plans.add(card.grid.index(record.time), values, router.last_closed)
            entries += 1
        except RecordError as error:
            raise MpnError(f"{path}, filled line {number}: {error}") from error
    if not entries:
        raise MpnError(f"{path} plans nothing. It needs a header with 'time' and context channels, then rows")
    router.use_plans(plans)
    return entries
