"""The sheets of a spreadsheet, as the same tables of text that a CSV file gives."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice

from python_calamine import CalamineError, CalamineWorkbook

from peerwatt.core.errors import InputError
from peerwatt.meters import limits
from peerwatt.meters.tables.table import Table, TableBuilder, check_shape
from peerwatt.meters.text import check_size

_BLOCK_ROWS = 2_000
_FILLED_CELL = rb"\br=[\"']%s[\"'][^>/]*>"


def check_workbook(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is read as a full rectangle, so one far cell could take all the memory."""
    parts = archive.infolist()
    check_size(f"{name}, unpacked,", sum(part.file_size for part in parts), limits.MAX_XML_BYTES)
    for part in parts:
        if not part.filename.endswith(".xml"):
            continue
        xml = archive.read(part)
        if b"<!ENTITY" in xml:
            raise InputError(f"{name} declares XML entities, which are not read; save it again")
        if b"sheetData" in xml:
            letters = set(re.findall(_FILLED_CELL % rb"([A-Z]{1,9})\d+", xml))
            numbers = set(re.findall(_FILLED_CELL % rb"[A-Z]+(\d{1,12})", xml))
            columns = max(map(_column_number, letters), default=0)
            check_shape(name, max(map(int, numbers), default=0), columns, limits.MAX_SHEET_CELLS)


def read_workbook(data: bytes, name: str, only: str | None) -> Iterator[Table]:
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = workbook.sheet_names
        wanted = [title for title in titles if not only or title.casefold() == only.casefold()]
        if not wanted:
            raise InputError(f"{name} has no sheet {only!r}; it has {', '.join(titles)}")
        for title in wanted:
            builder = TableBuilder(f"{name}, sheet {title}" if len(titles) > 1 else name)
            rows = iter(workbook.get_sheet_by_name(title).to_python(skip_empty_area=False))
            while block := [list(map(_text, row)) for row in islice(rows, _BLOCK_ROWS)]:
                builder.add_rows(block)
            yield builder.finish(sheet=title)
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}); save it as XLSX without a password"
        ) from None


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        text = repr(cell)
        # A fourth decimal keeps 1.234 from ever being taken for a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, date | time):
        return cell.isoformat(" ") if isinstance(cell, datetime) else cell.isoformat()
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell)
