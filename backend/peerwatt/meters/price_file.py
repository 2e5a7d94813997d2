"""A series of prices from a table, such as an exchange's day-ahead prices."""

from pathlib import Path

import numpy as np

from peerwatt.core.calendar import Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.prices import PriceSeries
from peerwatt.core.units import MAX_PRICE, MICRO
from peerwatt.meters.context import Context
from peerwatt.meters.hints import Hints
from peerwatt.meters.tables.layout import Layout, find_only_layout, given_roles
from peerwatt.meters.tables.numbers import is_numeric, read_numbers
from peerwatt.meters.tables.timeline import Timeline
from peerwatt.meters.tables.words import Words
from peerwatt.meters.terms import PRICE, price_places

_SIDES = {
    "buy": Words("buy* import* purchase retail *bezug* kauf* afname inkoop achat compra acquisto"),
    "sell": Words(
        "sell* export* feed_in fit *einspeis* verkauf* teruglever* inje[ck]* vente venta vendita"
    ),
    "local": Words("local peer community lokal* gemeinschaft*"),
}
_ROLES = {"import": "buy", "export": "sell"}


def read_price_file(path: Path, side: str, calendar: Calendar, hints: Hints) -> PriceSeries:
    context = Context(hints.for_side_file(), calendar)
    layout = find_only_layout(path, context)
    table, column = layout.table, _price_column(layout, side, context)
    [numbers] = read_numbers(table, [column], hints.decimal)
    price = numbers.scaled(_places(layout, column))
    table.refuse(numbers.unreadable(), column, "expected a price such as 0.25")
    table.refuse(np.abs(price) > MAX_PRICE, column, f"expected at most ±{MAX_PRICE // MICRO:,}")
    times = Timeline(table, layout.times, context).intervals(np.arange(len(table)))
    rows = np.flatnonzero(times.exists & ~numbers.blank())
    if not len(rows):
        raise InputError(f"{table.name} has no prices under {table.title(column)!r}; fill them in")
    rows = times.in_order(rows, price, table, "prices")
    context.log_warnings()
    return PriceSeries(table.name, times.start[rows], times.end[rows], price[rows])


def _price_column(layout: Layout, side: str, context: Context) -> int:
    table, roles = layout.table, given_roles(layout.table, context)
    if layout.value is not None:
        return layout.value
    sides: dict[int, str | None] = {}
    for column, header in enumerate(table.headers):
        role = roles.get(column, ("",))[0]
        named = next((name for name, words in _SIDES.items() if words.find(header)), None)
        priced = named or PRICE.find(header) or is_numeric(table.columns[column])
        if priced and role != "ignore" and column not in layout.times.used:
            sides[column] = _ROLES.get(role, named)
    plain = [column for column, named in sides.items() if named is None]
    found = (
        [column for column, named in sides.items() if named == side]
        or [column for column in plain if PRICE.find(table.headers[column])]
        or plain
    )
    found = [column for column in found if is_numeric(table.columns[column])] or found
    if len(found) != 1:
        titles = table.titles(found or sides)
        raise InputError(
            f"{table.name} has {'several columns' if found else 'no column'} for the {side} price"
            f" among {titles or 'its headers'}; call the one that is meant {side!r}"
        )
    return found[0]


def _places(layout: Layout, column: int) -> int:
    """The unit is in the header, or else in a column of its own or the title."""
    header = layout.table.headers[column]
    remarks = [cells.texts[0] for cells in layout.table.columns if len(cells.texts) == 1]
    remarks += [cell for row in layout.preamble for cell in row]
    stated = [text for text in (header, *remarks) if "wh" in text.lower()]
    return price_places(f"{header} {stated[0]}" if stated else header)
