"""A statement as a printable page, as CSV and as a workbook."""

import csv
import io
from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from peerwatt.core.readings import Quality
from peerwatt.oracle.statements.figures import Statement
from peerwatt.oracle.statements.tables import (
    SLOT_COLUMNS,
    SUMMED,
    Row,
    exact,
    item_rows,
    round_rows,
    slot_rows,
)

Form = Literal["html", "csv", "xlsx"]

# The media type of each.
FORMS: dict[Form, str] = {
    "html": "text/html; charset=utf-8",
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MAX_COLUMN_WIDTH = 70


def render(statement: Statement, form: Form) -> bytes:
    return {"html": _html, "csv": _csv, "xlsx": _xlsx}[form](statement)


def _facts(statement: Statement) -> Row:
    calendar, period, member = statement.calendar, statement.period, statement.member
    return {
        "community": statement.community.name,
        "member": member.id,
        "name": member.name,
        "number": member.number,
        "from": f"{calendar.start(period.first):%Y-%m-%d %H:%M}" if period.count else "",
        "to": f"{calendar.start(period.end):%Y-%m-%d %H:%M}" if period.count else "",
        "zone": calendar.zone,
        "currency": statement.community.currency,
        "net_cost": exact(statement.total("net_cost")),
        "baseline_cost": exact(statement.total("baseline_cost")),
        "saving": exact(statement.saving),
        "estimated_slots": statement.count(Quality.ESTIMATED),
        "missing_slots": statement.count(Quality.MISSING),
        "corrected_slots": statement.total("corrected"),
        "unsettled_slots": statement.unsettled_slots,
        "contract": statement.contract,
    }


def _html(statement: Statement) -> bytes:
    def number(value: Decimal | None, places: int = 6) -> str:
        if value is None:
            return ""
        rounded = value.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP) + 0
        return f"{rounded:,}".replace("-", "−")

    templates = Environment(
        loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["number"] = number
    slots = list(slot_rows(statement))
    page = templates.get_template("statement.html").render(
        facts=_facts(statement),
        items=list(item_rows(statement)),
        rounds=list(round_rows(statement)),
        slots=slots,
        used={name for name in SUMMED if any(row[name] for row in slots)},
        mechanisms={bill.record.terms.mechanism for bill in statement.bills},
    )
    return page.encode()


def _csv(statement: Statement) -> bytes:
    """A row for each slot and one of totals, so that the file stays a plain table."""

    def as_text(text: str) -> str:
        return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text

    who = {"member": as_text(statement.member.id), "name": as_text(statement.member.name)}
    totals = {name: exact(statement.total(name)) for name in SUMMED}
    file = io.StringIO()
    writer = csv.DictWriter(file, [*who, *SLOT_COLUMNS, "saving"])
    writer.writeheader()
    writer.writerows(who | row for row in slot_rows(statement))
    writer.writerow(who | totals | {"start": "total", "saving": exact(statement.saving)})
    return file.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles accents


def _xlsx(statement: Statement) -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    facts = [[name, value] for name, value in _facts(statement).items()]
    _add_sheet(book, "Summary", facts, has_header=False)
    for title, rows in (("By kind", item_rows), ("Rounds", round_rows), ("Slots", slot_rows)):
        _add_sheet(book, title, _with_header(rows(statement)))
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _with_header(rows: Iterable[Row]) -> list[Sequence[object]]:
    table = list(rows)
    return [list(table[0]), *(list(row.values()) for row in table)] if table else []


def _add_sheet(
    book: Any, title: str, rows: Sequence[Sequence[object]], has_header: bool = True
) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        text.data_type = "s"  # else one that starts with = becomes a formula
        return text

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2" if has_header else None
    for number, column in enumerate(zip(*rows[:50], strict=True), 1):
        width = min(max(len(str(value)) for value in column) + 2, _MAX_COLUMN_WIDTH)
        sheet.column_dimensions[get_column_letter(number)].width = width
    for row in rows:
        sheet.append([cell(value) for value in row])
