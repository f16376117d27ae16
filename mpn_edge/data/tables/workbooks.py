"""Workbooks, as tables of text."""

import zipfile
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_FILE_BYTES, DataError
from mpn_edge.data.names import has_word, require_matching
from mpn_edge.data.tables.rows import table_of_rows
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.typed import text_of
from mpn_runtime.errors import reason_of
from mpn_runtime.text.wording import listed, quoted

_LOG_WORDS = "alarm alarms fault faults event events failures alarme alarmas störungen"


def read_workbook(path: Path, sheet: str | None, is_log: bool, findings: Findings) -> Table:
    flag = "--fault-sheet" if is_log else "--sheet"
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                    raise DataError(f"{path} unpacks to more than {MAX_FILE_BYTES >> 30} GB. Export a shorter period")
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        names = [each.name for each in workbook.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        if sheet:
            names = require_matching([sheet], workbook.sheet_names, flag, str(path))[:1] or names
        sheets = {name: found for name in names if (found := workbook.get_sheet_by_name(name)).height}
        if not sheets:
            return table_of_rows(str(path), [], {"kind": "workbook"})
        # The sheet whose name fits its use, else the fullest: cover sheets and notes come first in many workbooks.
        name = max(sheets, key=lambda n: (has_word(n, _LOG_WORDS) == is_log, sheets[n].height * sheets[n].width))
        rows = sheets[name].to_python(skip_empty_area=False)
    except DataError:
        raise
    except BaseException as error:  # the reader's panics are no Exceptions
        if isinstance(error, KeyboardInterrupt):
            raise
        raise DataError(f"{path} is no readable workbook ({reason_of(error)}). Unpack it, or save it again") from error
    if others := [other for other in sheets if other != name]:
        findings.warn(
            "sheet", f"{path}: read the sheet {quoted(name)}, not {listed(map(quoted, others))}. {flag} picks another"
        )
    texts = ((number, [text_of(cell) for cell in row]) for number, row in enumerate(rows, 1))
    return table_of_rows(str(path), texts, {"kind": "workbook", "sheet": name})
