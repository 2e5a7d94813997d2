"""Tables whose columns are known by name: orders, members, shares and prices."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from peerwatt.core.errors import InputError
from peerwatt.core.members import MAX_NAME_LENGTH
from peerwatt.meters.context import Context
from peerwatt.meters.hints import Hints
from peerwatt.meters.tables.sources import read_documents
from peerwatt.meters.tables.table import Table, UnknownLayoutError
from peerwatt.meters.tables.words import Words

TOTAL = Words("(grand|sub)?_totals? totale totaal sum summe som suma summa gesamt* razem celkem")

_HEAD_ROWS = 50
_UNIT = re.compile(r"|[-%$€£]|[(\[]\D*[)\]]|(\S+/)?[km]?wh", re.IGNORECASE)
_NAMES = ("member", "id", "name", "meters")
_VAGUE = ("id", "name", "nr", "no", "type", "role")


def read_records(
    path: Path,
    context: Context,
    fields: Mapping[str, Words],
    needs: Sequence[set[str]],
    example: str,
) -> tuple[Table, dict[str, int]]:
    """The table under the first row that has one of the sets of fields, and their columns."""
    found, closest = [], (0, "")
    for table in read_tables(path, context.hints):
        for row, cells in enumerate(table.head(_HEAD_ROWS)):
            columns = match_fields(cells, fields)
            if any(need <= columns.keys() for need in needs):
                found.append((table, row, columns))
                break
            fewest = min((need - columns.keys() for need in needs), key=len)
            lacking = " or ".join(sorted(fewest))
            closest = max(closest, (len(columns), f"{table.where(row)} has no {lacking} column"))
    if not found:
        cause = closest[1] if closest[0] else f"{path} has no row of known headers"
        raise InputError(f"{cause}; expected headers such as {example}")
    if len(found) > 1:
        names = " and ".join(table.name for table, _, _ in found[:2])
        raise InputError(f"{names} could both be meant; choose one with --sheet, or unpack it")
    table, row, columns = found[0]
    headers = table.row(row)
    for name, column in columns.items():
        if [header.casefold() for header in headers].count(headers[column].casefold()) > 1:
            raise InputError(f"{table.where(row)} has two columns for the {name}; remove one")
    first = row + 1
    if first < len(table) and all(map(_UNIT.fullmatch, table.row(first))):
        headers = [" ".join(pair).strip() for pair in zip(headers, table.row(first), strict=True)]
        first += 1
    table = table.under(row, headers, first)
    check_width(table)
    named = [table.columns[columns[field]] for field in _NAMES if field in columns]
    warn_of_code_page(table, (text for cells in named for text in cells.texts), context)
    return _without_totals(table), columns


def read_tables(path: Path, hints: Hints) -> list[Table]:
    tables = [d.content for d in read_documents(path, hints) if isinstance(d.content, Table)]
    if not tables:
        raise InputError(f"{path} is XML or HTML; expected a table, as CSV or XLSX")
    return tables


def check_width(table: Table) -> None:
    """Numbers to the right of the last header mean that a row was split in the wrong places."""
    named = max((c for c, header in enumerate(table.headers) if header), default=len(table.headers))
    for column in range(named + 1, len(table.columns)):
        stray = table.columns[column].test(re.compile(r"[-\d.,]*\d$").match)
        if stray.any() and not table.separator:
            raise UnknownLayoutError(table.fault(int(stray.argmax()), column, "name the column"))
        cure = f"put quotes round any cell with a {table.separator!r}, or name the column"
        table.refuse(stray, column, f"the row has more cells than the header, so {cure}")


def name_fault(name: str) -> str | None:
    """Why a text cannot be the id of a member or meter."""
    if (
        not name.strip("`-_*#.")
        or len(name) > MAX_NAME_LENGTH
        or re.search(r"[\x00-\x1f\x7f]", name)
    ):
        return f"expected an id of 1 to {MAX_NAME_LENGTH} characters, on one line"
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", name):
        return (
            "a spreadsheet has rounded this number, so format the column as text and enter it again"
        )
    return None


def warn_of_twins(names: Iterable[str], context: Context) -> None:
    """Ids are kept as they are written, so one that is spelled in two ways makes two members."""
    spellings: dict[str, str] = {}
    for name in names:
        key = re.sub(r"^0+|\s|\.$", "", unicodedata.normalize("NFKC", name).casefold())
        if (twin := spellings.setdefault(key, name)) != name:
            context.warn(
                f"{twin!r} and {name!r} are read as two ids; spell them alike if they are one"
            )


def warn_of_code_page(table: Table, names: Iterable[str], context: Context) -> None:
    """Code pages can only be guessed, and a wrong guess changes a name but no number."""
    if context.hints.encoding or table.encoding[:3] in ("", "utf"):
        return
    if name := next((name for name in names if not name.isascii()), None):
        context.warn(
            f"{table.name} is not Unicode, and is read as {table.encoding}; if {name[:60]!r} is"
            " misspelled, give --encoding, such as cp1250, cp1251 or cp1254"
        )


def match_fields(headers: Sequence[str], fields: Mapping[str, Words]) -> dict[str, int]:
    """Headers that are a field's word come first, then those that contain one."""
    columns: dict[str, int] = {}
    # A vague header yields to one that is not.
    order = sorted(range(len(headers)), key=lambda c: headers[c].lower() in _VAGUE)
    for test in (Words.are, Words.find):
        for name, words in fields.items():
            free = (c for c in order if c not in columns.values())
            column = next(
                (c for c in free if len(headers[c]) < 60 and test(words, headers[c])), None
            )
            if name not in columns and column is not None:
                columns[name] = column
    return columns


def _without_totals(table: Table) -> Table:
    """Leave out comments, code fences, and a last row of totals."""
    if not table:
        return table
    keep = ~table.columns[0].test(lambda text: text.startswith(("# ", "```")))
    keep[-1] &= not TOTAL.are(next(filter(None, table.row(len(table) - 1)), ""))
    return table if np.all(keep) else table.take(keep)
