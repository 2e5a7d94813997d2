from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import CARBON_FUND, Kind
from peerwatt.core.orders import OrderBook
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_ENERGY, MAX_PRICE, MICRO
from peerwatt.markets import auction
from peerwatt.markets.auction import Outcome

SELL, BUY = True, False
FOSSIL = np.arange(12) % 2 == 1


def book_of(orders):
    """From (member, slot, is_sell, kWh, price in millionths). Odd members burn fuel."""
    member, slot, is_sell, energy, price = np.array(orders, np.int64).reshape(-1, 5).T
    names = tuple(f"m{i}" for i in range(len(FOSSIL)))
    return OrderBook(names, FOSSIL, member, slot, is_sell == 1, energy * MICRO, price)


def orders(slots=1, members=12):
    # Prices a few millionths apart give ties, and make half an odd tax matter.
    columns = (st.integers(0, members - 1), st.integers(0, slots - 1), st.booleans())
    return st.lists(st.tuples(*columns, st.integers(1, 9), st.integers(-3, 6)), max_size=24)


taxes = st.integers(0, 5)


def ranked(book, tax):
    return book.price + tax / 2 * (book.is_sell & FOSSIL[book.member])


def by_linear_programs(book, tax, standing, most_energy_first):
    """(kWh, surplus in millionths), from one variable for each pair that may trade."""
    price = ranked(book, tax)
    asks, bids = (np.flatnonzero(standing & side) for side in (book.is_sell, ~book.is_sell))
    pairs = [(a, b) for a in asks for b in bids if price[a] <= price[b]]
    if not pairs:
        return 0, 0
    limits = {
        "A_ub": [[i in p for p in pairs] for i in range(len(book))],
        "b_ub": book.energy / MICRO,
    }
    gain, ones = np.array([price[b] - price[a] for a, b in pairs]), np.ones(len(pairs))
    first, second = (ones, gain) if most_energy_first else (gain, ones)
    best = linprog(-first, **limits).fun
    traded = linprog(-second, **limits, A_eq=[first], b_eq=[-best]).x
    return traded.sum(), traded @ gain


@settings(max_examples=200)
@given(orders(), taxes, st.booleans())
def test_volume_and_surplus_agree_with_two_linear_programs(rows, tax, uniform):
    book = book_of([(m, slot, side, 2 * kwh, price) for m, slot, side, kwh, price in rows])
    result = auction.match(book, uniform=uniform, carbon_tax=tax)
    expected = by_linear_programs(book, tax, result.outcome != Outcome.SELF_TRADE, not uniform)
    assert (result.volume.sum() / MICRO, result.surplus) == pytest.approx(expected, abs=1e-5)


@settings(max_examples=200)
@given(orders(slots=2), taxes, st.booleans())
def test_lines_keep_every_limit_and_pay_the_tax(rows, tax, uniform):
    book = book_of(rows)
    result = auction.match(book, uniform=uniform, carbon_tax=tax)
    assert ((result.filled >= 0) & (result.filled <= book.energy)).all()
    assert ((result.outcome == Outcome.FILLED) == (result.filled == book.energy)).all()
    assert ((result.outcome > Outcome.PARTLY_FILLED) == (result.filled == 0)).all()
    filled, limits, delivered = Counter(), {}, Counter()
    for (member, slot, side, *_), fill, price in zip(
        rows, result.filled, ranked(book, tax), strict=True
    ):
        if fill:
            filled[member, slot, side] += fill
            limits.setdefault((member, slot, side), []).append(price)
    for slot, buyer, seller, energy, amount, _ in result.lines.of_kind(Kind.PEER).rows():
        price = amount * MICRO / energy
        assert buyer != seller
        assert min(limits[seller, slot, SELL]) <= price <= max(limits[buyer, slot, BUY])
        if uniform:
            assert price == result.price[result.slots == slot]
            assert max(limits[seller, slot, SELL]) <= price <= min(limits[buyer, slot, BUY])
        else:
            assert price in limits[buyer, slot, BUY]
        delivered.update({(buyer, slot, BUY): energy, (seller, slot, SELL): energy})
    assert delivered == filled
    assert result.lines.of_kind(Kind.CARBON_TAX).rows() == sorted(
        (slot, member, CARBON_FUND, energy, energy * tax // MICRO, Kind.CARBON_TAX)
        for (member, slot, is_sell), energy in filled.items()
        if tax and is_sell and FOSSIL[member]
    )


@given(orders(slots=3), taxes, st.booleans())
def test_a_day_clears_as_its_slots_do(rows, tax, uniform):
    def lines(rows):
        return auction.match(book_of(rows), uniform=uniform, carbon_tax=tax).lines.rows()

    assert lines(rows) == [row for s in range(3) for row in lines([r for r in rows if r[1] == s])]


@settings(max_examples=200)
@given(orders(slots=2, members=2), taxes)
def test_only_an_order_that_crosses_an_earlier_standing_one_is_a_self_trade(rows, tax):
    book, standing = book_of(rows), []
    outcomes = auction.match(book, carbon_tax=tax).outcome
    for (member, slot, is_sell, *_), price, outcome in zip(
        rows, ranked(book, tax), outcomes, strict=True
    ):
        others = [p for key, p in standing if key == (member, slot, not is_sell)]
        crosses = any(price <= p if is_sell else price >= p for p in others)
        assert (outcome == Outcome.SELF_TRADE) == crosses
        if not crosses:
            standing.append(((member, slot, is_sell), price))


def test_bad_orders_are_refused_singly():
    expected = {
        (0, 5, SELL, 3, 100): Outcome.PARTLY_FILLED,
        (2, 5, BUY, -1, 200): Outcome.BAD_QUANTITY,
        (2, 5, BUY, 1, 301): Outcome.OUTSIDE_BAND,
        (2, 5, SELL, 1, 99): Outcome.OUTSIDE_BAND,
        (2, 4, BUY, 1, 200): Outcome.OUTSIDE_PERIOD,
        (2, 7, BUY, 1, 200): Outcome.OUTSIDE_PERIOD,
        (2, 5, BUY, MAX_ENERGY, 200): Outcome.TOO_LARGE,
        (2, 5, BUY, 10**6, MAX_PRICE): Outcome.TOO_LARGE,
        (0, 5, BUY, 1, 100): Outcome.SELF_TRADE,
        (2, 5, BUY, 2, 300): Outcome.FILLED,
        (4, 5, SELL, 1, 300): Outcome.UNMATCHED,
        (4, 6, SELL, 1, 300): Outcome.NO_COUNTERPARTY,
    }
    result = auction.clear(book_of(list(expected)), tariff=Tariff.flat(Span(5, 2), 300, 100))
    told = [(order["outcome"], order["reason"]) for order in result.detail["orders"]]
    assert told == [(outcome.label, outcome.reason) for outcome in expected.values()]
    assert result.lines.rows() == [(5, 2, 0, 2 * MICRO, 600, Kind.PEER)]


@pytest.mark.parametrize(("uniform", "filled"), [(False, [1, 0, 1]), (True, [1, 1, 0])])
def test_which_of_two_equal_bids_is_served(uniform, filled):
    book = book_of([(0, 0, SELL, 1, 1), (2, 0, BUY, 1, 5), (4, 0, BUY, 1, 5)])
    assert (auction.match(book, uniform=uniform).filled // MICRO).tolist() == filled


def test_slots_and_prices_at_the_ends_of_their_range():
    rows = [(0, 0, SELL, 1, -MAX_PRICE), (2, 2**23, BUY, 1, 5), (4, 0, BUY, 1, MAX_PRICE)]
    assert auction.match(book_of(rows)).lines.rows() == [(0, 4, 0, MICRO, MAX_PRICE, Kind.PEER)]


def test_totals_and_the_tax_of_a_tariff():
    book = book_of([(0, 0, SELL, 1, MICRO), (1, 0, SELL, 2, MICRO), (2, 0, BUY, 4, 3 * MICRO)])
    tariff = replace(Tariff.flat(Span(0, 1), 4 * MICRO, 0), carbon_tax=MICRO)
    totals = auction.clear(book, uniform=True, co2_per_kwh=0.5, tariff=tariff).summary()["totals"]
    expected = {"surplus": 5, "shift_kwh": 1, "fossil_kwh": 2, "renewable_kwh": 1, "co2_kg": 1}
    assert totals.items() >= (expected | {"price": 3, "carbon_tax": 2}).items()


def test_an_empty_book_has_no_price():
    result = auction.clear(book_of([]), uniform=True, carbon_tax=1)
    assert (len(result.lines), result.totals["price"], result.totals["surplus"]) == (0, None, 0)


@pytest.mark.parametrize("bad", [{"carbon_tax": -1}, {"co2_per_kwh": float("nan")}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError):
        auction.clear(book_of([]), **bad)


def test_curves_are_shifted_merged_and_nameless():
    rows = [(1, 0, SELL, 3, 2), (2, 0, BUY, 1, 1), (4, 0, BUY, 1, 4), (6, 0, BUY, 1, 4)]
    book = book_of([(*row[:4], row[4] * MICRO) for row in [*rows, (8, 1, BUY, 5, 9)]])

    def steps(side, uniform):
        return [tuple(step.values()) for step in auction.curves(book, 0, MICRO, uniform)[side]]

    assert steps("supply", uniform=False) == [(1, 4, 2.5)]
    assert steps("demand", uniform=False) == [(0, 1, 1), (1, 3, 4)]
    assert steps("supply", uniform=True) == [(0, 3, 2.5)]
    assert steps("demand", uniform=True) == [(0, 2, 4), (2, 3, 1)]
    assert auction.curves(book, 9, 0, True)["supply"] == []
