"""A statement as rows of exact values, which every form lays out in its own way."""

from collections.abc import Iterator
from decimal import Decimal

from peerwatt.core.readings import Quality
from peerwatt.core.units import MICRO
from peerwatt.oracle.statements.figures import ITEMS, Statement

Row = dict[str, str | int | Decimal | None]

_PRICES = ("buy_price", "sell_price", "supply_kwh", "demand_kwh")
_METERED = ("import_kwh", "export_kwh")
SUMMED = (
    *_METERED,
    *(column for _, *columns in ITEMS for column in columns if column),
    "net_cost",
    "baseline_cost",
)
SLOT_COLUMNS = (
    *("start", "reading", "corrected", *_PRICES, "local_price"),
    *(*SUMMED, "revision", "transaction"),
)


def exact(millionths: int) -> Decimal:
    return Decimal(int(millionths)).scaleb(-6)


def item_rows(statement: Statement) -> Iterator[Row]:
    """Energy and money by kind. Charges that did not arise are left out."""
    for label, energy, money in ITEMS:
        if energy or any(bill.columns[money].any() for bill in statement.bills):
            kwh, amount = statement.total(energy) if energy else 0, statement.total(money)
            sign = -1 if energy in ("sold_kwh", "grid_export_kwh") else 1
            yield {
                "item": label,
                "kwh": exact(kwh) if energy else None,
                "mean_price": _price(sign * amount, kwh),
                "amount": exact(amount),
            }


def round_rows(statement: Statement) -> Iterator[Row]:
    for bill in statement.bills:
        corrected = bill.columns["corrected"].any()
        yield {
            "start": statement.calendar.start(bill.span.first).isoformat(),
            "mechanism": bill.record.terms.mechanism,
            "status": bill.status,
            "net_cost": exact(bill.total("net_cost")),
            "baseline_cost": exact(bill.total("baseline_cost")),
            "correction": exact(bill.total("net_cost") - bill.first_cost) if corrected else None,
            "revision": bill.revision.number,
            "transactions": " ".join(bill.revision.transactions),
        }


def slot_rows(statement: Statement) -> Iterator[Row]:
    """With the keys `SLOT_COLUMNS`. A missing reading is blank, never zero."""
    for bill in statement.bills:
        columns = {name: values.tolist() for name, values in bill.columns.items()}
        for i, transaction in enumerate(bill.transactions()):
            at = {name: values[i] for name, values in columns.items()}
            quality = Quality(at["quality"])
            row: Row = {
                "start": statement.calendar.start(bill.span.first + i).isoformat(),
                "reading": quality.name.lower(),
                "corrected": "yes" if at["corrected"] else None,
                **{name: exact(at[name]) for name in _PRICES},
                "local_price": _price(
                    at["bought_amount"] - at["sold_amount"], at["bought_kwh"] + at["sold_kwh"]
                ),
                **{name: exact(at[name]) for name in SUMMED},
                "revision": bill.revision.number,
                "transaction": transaction,
            }
            yield row | dict.fromkeys(_METERED if quality is Quality.MISSING else ())


def _price(amount: int, energy: int) -> Decimal | None:
    return exact((2 * amount * MICRO + energy) // (2 * energy)) if energy else None
