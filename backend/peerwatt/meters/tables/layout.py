"""Finding the rows of a time series in a sheet, among titles, totals and other arrangements."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from peerwatt.core.errors import InputError
from peerwatt.meters.context import Context
from peerwatt.meters.tables.dates import parse_stamp, split_range
from peerwatt.meters.tables.days import date_each_row, unfold_days
from peerwatt.meters.tables.numbers import looks_numeric
from peerwatt.meters.tables.records import TOTAL, check_width, read_tables
from peerwatt.meters.tables.table import Table, UnknownLayoutError
from peerwatt.meters.tables.time_columns import (
    TimeColumns,
    date_parts,
    find_time_columns,
    is_time_header,
)

_HEAD_ROWS = 80
_DATED_COLUMNS = 40  # dates are sought in this many


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    times: TimeColumns
    preamble: list[list[str]]  # the rows above the header
    value: int | None = None  # the one column of values, where the file had one for each time


def find_layouts(sheet: Table, context: Context) -> list[Layout]:
    """The time series in a sheet: one, or several side by side."""
    head = sheet.head(_HEAD_ROWS)
    header, first = _find_header(sheet, head)
    if header > 0:  # downloads that were joined repeat their header
        earliest = head.index(head[header])
        header, first = earliest, first - header + earliest
        _check_preamble(sheet, head[:header], head[first : first + 1], context)
    headers = _headers(head, header, first) if header >= 0 else [""] * len(sheet.columns)
    if header > 0:
        context.note(sheet.name, f"the header is in row {sheet.lines[header]}")
    table = sheet.under(header, headers, first)
    if not table:
        raise UnknownLayoutError(
            f"{sheet.name} has a header but no rows; export a period with data"
        )
    layouts = []
    for part in _side_by_side(table):
        block = replace(table, columns=table.columns[part], headers=table.headers[part])
        if len(block.columns) < len(table.columns):
            block = block.take(np.any([column.test(bool) for column in block.columns], axis=0))
        layouts.append(_layout(block, [row[part] for row in head[: max(header, 0)]], context))
    return layouts


def find_only_layout(path: Path, context: Context) -> Layout:
    """The one time series in a file of prices or shares."""
    layouts, reasons = [], []
    for table in read_tables(path, context.hints):
        try:
            layouts += find_layouts(table, context)
        except UnknownLayoutError as reason:
            reasons.append(reason)
    if len(layouts) > 1:
        raise InputError(f"{path} holds {len(layouts)} tables over time; save the right one alone")
    if not layouts:
        raise reasons[0]
    return layouts[0]


def given_roles(table: Table, context: Context) -> dict[int, tuple[str, str | None]]:
    """What --column says of each column, named by its header or its number."""
    roles = context.hints.column_roles()
    return {
        column: roles[key]
        for column, header in enumerate(table.headers)
        for key in (str(column + 1), header.casefold())
        if key in roles and (key == header.casefold() or key not in table.headers)
    }


def _layout(table: Table, preamble: list[list[str]], context: Context) -> Layout:
    check_width(table)
    table, value = unfold_days(date_each_row(table), context)
    roles = {column: role for column, (role, _) in given_roles(table, context).items()}
    table, times = find_time_columns(table, roles)
    if times is None:
        raise UnknownLayoutError(
            f"{table.name} has no column of dates; expected times such as 2025-06-01 14:00"
        )
    return Layout(_without_remarks(table, times, context), times, preamble, value)


def _is_dated(cell: str) -> bool:
    stamp = parse_stamp((split_range(cell) or (cell,))[0])
    return bool(stamp and stamp.day) and not cell.isdigit()


def _find_header(sheet: Table, head: list[list[str]]) -> tuple[int, int]:
    """The header's row, or -1 if there is none, and the first row of data."""
    length, start, column = _longest_run_of_dates(head)
    if length < (len(head) - start) / 2:
        # Dates that are only numbers need a header to be known by.
        for row, cells in enumerate(head[:-1]):
            if date_parts(cells) or _heads_numeric_dates(cells, head[row + 1]):
                return row, row + 1
    if not length:
        return _header_without_dates(sheet, head)
    above = [row for row in range(start - 1, -1, -1) if not any(map(_is_dated, head[row]))]
    width = sum(map(bool, head[start]))
    for row in above:
        cells = head[row]
        named = is_time_header(cells[column]) and sum(map(bool, cells)) >= width
        if named and not any(map(looks_numeric, cells)):
            data = (r for r in range(row + 1, start) if not _is_subheader(head[r]))
            return row, next(data, start)
    header = next((row for row in above if not any(map(_is_decimal, head[row]))), -1)
    return header, header + 1


def _longest_run_of_dates(head: list[list[str]]) -> tuple[int, int, int]:
    """Its length, first row and column. Of equal runs, the lowest and then the leftmost wins."""
    best = 0, 0, 0
    for column in range(min(len(head[0]), _DATED_COLUMNS)):
        length = 0
        for row, cells in enumerate(head):
            length = length + 1 if _is_dated(cells[column]) else 0
            if length and (length, row + 1 - length) > best[:2]:
                best = length, row + 1 - length, column
    return best


def _header_without_dates(sheet: Table, head: list[list[str]]) -> tuple[int, int]:
    for row, cells in enumerate(head):
        if sum(map(bool, cells)) > 1 and any(len(c) < 30 and is_time_header(c) for c in cells):
            if row + 1 == len(head):
                return row, row + 1
            column = next(c for c, cell in enumerate(cells) if is_time_header(cell))
            fault = replace(sheet, headers=tuple(cells)).fault
            raise UnknownLayoutError(fault(row + 1, column, "expected a date such as 2025-06-01"))
    raise UnknownLayoutError(
        f"{sheet.name} has no column of dates in its first {_HEAD_ROWS} rows; expected a header"
        " such as timestamp,member,import_kwh,export_kwh, with times such as 2025-06-01 14:00"
    )


def _heads_numeric_dates(cells: list[str], below: list[str]) -> bool:
    stamps = (
        parse_stamp(b, numeric=True)
        for a, b in zip(cells, below, strict=True)
        if is_time_header(a) and looks_numeric(b)
    )
    return any(stamp and stamp.day for stamp in stamps)


def _check_preamble(
    sheet: Table, preamble: list[list[str]], data: list[list[str]], context: Context
) -> None:
    def shape(cells: list[str]) -> list[tuple[bool, bool]]:
        return [(_is_dated(cell), looks_numeric(cell)) for cell in cells]

    for row, cells in enumerate(preamble):
        if data and shape(cells) == shape(data[0]):
            context.warn(
                f"{sheet.where(row)} looks like data, but is above the header and not read"
            )
            return


def _is_decimal(cell: str) -> bool:
    return looks_numeric(cell) and not cell.isdigit()


def _is_subheader(cells: list[str]) -> bool:
    return not any(looks_numeric(cell) or _is_dated(cell) for cell in cells)


def _headers(head: list[list[str]], header: int, first: int) -> list[str]:
    """Join the rows under the header to it, and those above while two columns share a name."""
    headers = [" ".join(filter(None, cells)) for cells in zip(*head[header:first], strict=True)]
    for row in head[max(header - 4, 0) : header][::-1]:
        names = [name for name in headers if name and not is_time_header(name)]
        if len(set(names)) == len(names) or len(set(filter(None, row))) < 2:
            break
        above = ""
        for column, cell in enumerate(row):
            above = cell or above  # merged cells
            if headers[column] in names:
                headers[column] = f"{above} {headers[column]}".strip()
    return headers


def _side_by_side(table: Table) -> list[slice]:
    dated = [c for c, cells in enumerate(table.columns) if _is_dated(cells[0])]
    starts = [c for c in dated if table.headers[c] and table.headers[c] == table.headers[dated[0]]]
    parts = [slice(a, b) for a, b in pairwise([0, *starts[1:], len(table.columns)])]
    valued = all(
        any(looks_numeric(text) for cells in table.columns[part] for text in cells.sample(5))
        for part in parts
    )
    return parts if valued else [slice(None)]


def _without_remarks(table: Table, times: TimeColumns, context: Context) -> Table:
    """Leave out rows of totals, and rows that have neither a time nor a number."""
    keep = np.ones(len(table), bool)
    untimed = table.columns[times.main].test(lambda text: not parse_stamp(text, numeric=True))
    for column in (times.clock, times.number):
        if column is not None:
            untimed |= table.columns[column].test(TOTAL.find)
    last_timed = len(table) - 1 - int(untimed[::-1].argmin())
    for row in np.flatnonzero(untimed).tolist():
        cells = table.row(row)
        if any(map(looks_numeric, cells)) and not any(map(TOTAL.find, cells)):
            break  # the reader of times will say what is wrong with it
        inside = row < last_timed and sum(map(bool, cells)) > 1
        if inside and is_time_header(cells[times.main]) and not cells[times.main].endswith(":"):
            raise InputError(
                f"{table.where(row)} starts a second table with other headers;"
                " save each table as a file of its own"
            )
        keep[row] = False
    if keep.all():
        return table
    first = int(keep.argmin())
    context.warn(
        f"{table.where(first)}: {np.count_nonzero(~keep):,} rows of totals or remarks are not"
        f" read, such as {next(filter(None, table.row(first)), '')[:40]!r}"
    )
    return table.take(keep)
