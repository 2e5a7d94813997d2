"""Order books from files. A bad row is refused alone, as an exchange would refuse one order."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.calendar import SLOT_LENGTHS, Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.members import Source
from peerwatt.core.orders import OrderBook
from peerwatt.core.units import MAX_ENERGY, MAX_PRICE, MICRO
from peerwatt.meters.context import Context
from peerwatt.meters.formats.vocabulary import UNITS, unit_in
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.tables.dates import read_stamps
from peerwatt.meters.tables.numbers import read_numbers
from peerwatt.meters.tables.records import name_fault, read_records, warn_of_twins
from peerwatt.meters.tables.table import Table
from peerwatt.meters.tables.time_columns import (
    HOUR_NUMBER,
    TimeColumns,
    find_time_columns,
    is_time_header,
)
from peerwatt.meters.tables.timeline import TIME_CURE, Timeline
from peerwatt.meters.tables.words import Words
from peerwatt.meters.tables.zones import choose_zone
from peerwatt.meters.terms import MEMBER, PRICE, SOURCE, price_places, source_of

_FIELDS = {
    "price": PRICE,
    "source": SOURCE,
    "side": Words(
        """side (order_)?type direction action buy_sell bid_ask role seite richtung typ sens lado
        tipo"""
    ),
    "quantity": Words(
        """[km]?wh quantity qty energy volume amount size menge energie hoeveelheid quantit[ea]
        cantidad"""
    ),
    "member": MEMBER + Words("^id$ ^name$"),
}
_SELL = Words("sell* s ask offer supply verkauf* angebot verko* vente vend* venta salg salj")
_BUY = Words(
    "buy* b bid demand purchase kauf* nachfrage ko(op|pen) achat compra* acquisto kjop kop"
)


@dataclass(frozen=True, eq=False)
class OrderFile:
    book: OrderBook
    calendar: Calendar
    timed: bool  # without a time column, every order is for slot 0
    rows: IntArray  # each order's row in the file
    refused: list[str]
    warnings: list[str] = field(default_factory=list)


def read_orders(path: Path, calendar: Calendar | None = None, hints: Hints = NO_HINTS) -> OrderFile:
    context = Context(hints, calendar)
    needs = [{"member", "side", "quantity", "price"}]
    table, columns = read_records(path, context, _FIELDS, needs, "member,side,kwh,price")
    table, times = _find_times(table, columns)
    for column, cells in enumerate(table.columns):  # a source under a header such as "Type"
        kinds = {source_of(text) for text in cells.sample()}
        if kinds and None not in kinds and column not in columns.values():
            columns.setdefault("source", column)
    sieve = _Sieve(table)
    sieve.drop(
        table.columns[columns["member"]].test(name_fault), columns["member"], "expected an id"
    )
    sides = table.columns[columns["side"]]
    is_sell = sides.test(_SELL.are)
    sieve.drop(~is_sell & ~sides.test(_BUY.are), columns["side"], "expected buy or sell")
    energy, price = _amounts(sieve, columns["quantity"], columns["price"], hints)
    if "source" in columns:
        unknown = table.columns[columns["source"]].test(lambda t: t and source_of(t) is None)
        sieve.drop(unknown & is_sell, columns["source"], "expected renewable or fossil")
    seconds = _seconds(sieve, times, context) if times else None
    refused, kept = sieve.reasons(), sieve.kept
    if refused and not kept.any():
        more = f" (and {len(refused) - 1:,} more rows)" if len(refused) > 1 else ""
        raise InputError(f"no order can be used: {refused[0]}{more}")
    calendar = calendar or _calendar(table, seconds, context)
    table = table.take(kept)
    names = table.columns[columns["member"]].labels()
    members = tuple(sorted(names.texts))
    warn_of_twins(members, context)
    index = {name: position for position, name in enumerate(members)}
    member = np.array([index[name] for name in names.texts], np.int64)[names.codes]
    slot = np.zeros(len(table), np.int64)
    if seconds is not None:
        slot = (seconds - calendar.offset) // calendar.slot_seconds
    fossil = _fossil(table, columns.get("source"), members, member)
    book = OrderBook(members, fossil, member, slot, is_sell[kept], energy[kept], price[kept])
    rows = table.lines.astype(np.int64)
    return OrderFile(book, calendar, times is not None, rows, refused, context.warnings)


class _Sieve:
    """The rows that are still good, and the first fault of each other one."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.kept = np.ones(len(table), bool)
        self._faults: dict[int, str] = {}

    def drop(self, wrong: BoolArray, column: int, cure: str) -> None:
        for row in np.flatnonzero(wrong & self.kept).tolist():
            self._faults[row] = self.table.fault(row, column, cure)
        self.kept &= ~wrong

    def reasons(self) -> list[str]:
        return [self._faults[row] for row in sorted(self._faults)]


def _find_times(table: Table, columns: dict[str, int]) -> tuple[Table, TimeColumns | None]:
    table, times = find_time_columns(table, dict.fromkeys(columns.values(), "ignore"))
    for column, header in enumerate(table.headers):
        cells = table.columns[column]
        unread = (
            times is None
            and column not in columns.values()
            and (is_time_header(header) or HOUR_NUMBER.are(header))
        )
        if unread and len(cells.texts) > 1:
            row = int(cells.test(bool).argmax())
            raise InputError(table.fault(row, column, f"{TIME_CURE}, or no such column"))
    return table, times


def _amounts(sieve: _Sieve, quantity: int, price: int, hints: Hints) -> tuple[IntArray, IntArray]:
    table = sieve.table
    quantities, prices = read_numbers(table, [quantity, price], hints.decimal)
    stated = UNITS.get(quantities.unit) or unit_in(table.headers[quantity])
    unit = stated or UNITS[hints.unit or "kwh"]
    if unit.is_power or quantities.unit not in ("", *UNITS):
        raise InputError(
            f"{table.name}: {table.title(quantity)} is in {quantities.unit or unit.name};"
            " expected energy, in kWh, Wh or MWh"
        )
    energy = quantities.scaled(unit.places)
    limit = prices.scaled(price_places(table.headers[price]))
    sieve.drop(quantities.blank() | quantities.unreadable(), quantity, "expected a number")
    sieve.drop(energy <= 0, quantity, "expected a quantity above zero")
    sieve.drop(energy > MAX_ENERGY, quantity, f"expected at most {MAX_ENERGY // MICRO:,} kWh")
    sieve.drop(prices.blank() | prices.unreadable(), price, "expected a number")
    sieve.drop(np.abs(limit) > MAX_PRICE, price, f"expected at most ±{MAX_PRICE // MICRO:,}")
    return energy, limit


def _seconds(sieve: _Sieve, times: TimeColumns, context: Context) -> IntArray:
    """A moment within the slot of each order that is kept."""
    for column in (times.main, times.clock):
        if column is not None:
            sieve.drop(~read_stamps(sieve.table, column, context).valid, column, TIME_CURE)
    if not sieve.kept.any():
        return np.zeros(0, np.int64)
    times = replace(times, end=None, end_clock=None, at_end=bool(times.at_end))
    timeline = Timeline(sieve.table.take(sieve.kept), times, context)
    ambiguous, wrong = timeline.ambiguous(), np.zeros(len(sieve.table), bool)
    wrong[sieve.kept] = ambiguous
    sieve.drop(wrong, times.main, "the clocks change then, so add the offset, such as +01:00")
    return timeline.moments(np.flatnonzero(~ambiguous))[0] - timeline.at_end


def _calendar(table: Table, seconds: IntArray | None, context: Context) -> Calendar:
    zone = choose_zone(context)
    if context.hints.slot_minutes or seconds is None:
        return Calendar(context.hints.slot_minutes or 60, zone)
    for calendar in (Calendar(minutes, zone) for minutes in reversed(SLOT_LENGTHS)):
        into = (seconds - calendar.offset) % calendar.slot_seconds
        if ((into == 0) | (into == calendar.slot_seconds - 1)).all():
            return calendar
    raise InputError(f"{table.name} has times that start no slot; give --slot-minutes")


def _fossil(
    table: Table, column: int | None, members: tuple[str, ...], member: IntArray
) -> BoolArray:
    fossil = np.zeros(len(members), bool)
    if column is not None:
        cells = table.columns[column]
        fossil[member[cells.test(lambda text: source_of(text) is Source.FOSSIL)]] = True
        both = fossil[member] & cells.test(lambda text: source_of(text) is Source.RENEWABLE)
        name = members[member[both.argmax()]] if both.any() else ""
        table.refuse(
            both, column, f"{name} is fossil in another row, so give each member one source"
        )
    return fossil
