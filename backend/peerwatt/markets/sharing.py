"""Energy sharing: local energy is sold at one agreed price, and split by an allocation key."""

from typing import Literal, get_args

import numpy as np

from peerwatt.core.arithmetic import IntArray, apportion, cost, mul_div, pair_off
from peerwatt.core.clearing import Clearing
from peerwatt.core.errors import InputError
from peerwatt.core.flows import blocks
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, format_micro
from peerwatt.markets.grid import baseline, grid_lines, with_fees

Key = Literal["dynamic", "static", "redistribute", "table"]


def clear(readings: Readings, tariff: Tariff, key: Key, shares: IntArray | None = None) -> Clearing:
    """Share each slot's surplus at the price `tariff.local`.

    `shares` are millionths of the whole, as (members,) or (slots, members). Without them,
    `static` and `redistribute` give an equal share to everyone who has a deficit in the slot.
    """
    table = _share_table(readings, key, shares)
    tariff = tariff.window(readings.span)
    if tariff.local is None:
        raise InputError("sharing needs the agreed price of local energy; give --price")
    price = agreed_prices(tariff.local, tariff)
    net, members = readings.net, len(readings.members)
    parts = []
    for span in blocks(readings.span, members):
        rows, prices = span.within(readings.span), tariff.window(span)
        deficit, surplus = np.maximum(net[rows], 0), np.maximum(-net[rows], 0)
        supply = np.where(prices.sell <= prices.buy, surplus.sum(axis=1), 0)
        bought = _allocate(supply, deficit, key, None if table is None else table[rows])
        sold = apportion(bought.sum(axis=1), surplus)
        shared = _peer_lines(sold, bought, price[rows], span.first)
        rest = grid_lines(net[rows] - bought + sold, prices)
        parts.append(with_fees(Lines.join([shared, rest]), prices, members))
    return Clearing(readings.members, Lines.join(parts), baseline(net, tariff))


def agreed_prices(local: IntArray, tariff: Tariff) -> IntArray:
    """The agreed price, held inside each slot's band so that neither side loses by sharing."""
    return np.minimum(np.maximum(local, tariff.sell), tariff.buy)


def _share_table(readings: Readings, key: Key, shares: IntArray | None) -> IntArray | None:
    if key not in get_args(Key):
        raise InputError(f"the key is {key!r}; expected one of {', '.join(get_args(Key))}")
    if shares is None:
        if key == "table":
            raise InputError("the key 'table' needs a share for each slot; give --shares FILE")
        return None
    if key == "dynamic":
        raise InputError("the key 'dynamic' follows demand; drop --shares or choose another --key")
    table = np.broadcast_to(shares, readings.imported.shape)
    whole = table.sum(axis=1)
    for row in np.flatnonzero((whole > MICRO) | (table < 0).any(axis=1))[:1]:
        start = readings.calendar.start(readings.span.first + row)
        raise InputError(
            f"the shares at {start:%Y-%m-%d %H:%M} add up to {format_micro(whole[row] * 100)} %; "
            "expected at most 100 %, and no share below zero"
        )
    return table


def _allocate(supply: IntArray, deficit: IntArray, key: Key, shares: IntArray | None) -> IntArray:
    """The local energy that each member gets in each slot."""
    if key == "dynamic":
        return apportion(np.minimum(supply, deficit.sum(axis=1)), deficit)
    if shares is None:
        shares = np.sign(deficit)
    else:
        supply = mul_div(supply, shares.sum(axis=1), MICRO)
    bought = np.minimum(apportion(supply, shares), deficit)
    if key == "redistribute":
        _redistribute(supply, deficit, shares, bought)
    return bought


def _redistribute(supply: IntArray, deficit: IntArray, shares: IntArray, bought: IntArray) -> None:
    """Add what is unused to `bought`. Each round uses all of it, or satisfies one more member."""
    rows = np.arange(len(supply))
    while len(rows):
        unused = supply[rows] - bought[rows].sum(axis=1)
        wanting = np.where(bought[rows] < deficit[rows], shares[rows], 0)
        bought[rows] = np.minimum(bought[rows] + apportion(unused, wanting), deficit[rows])
        rows = rows[(unused > 0) & wanting.any(axis=1)]


def _peer_lines(sold: IntArray, bought: IntArray, price: IntArray, first_slot: int) -> Lines:
    # Both tables have the same sum in each slot, so no pair reaches across two slots.
    selling, buying, energy = pair_off(sold.ravel(), bought.ravel())
    row, seller = np.divmod(selling, sold.shape[1])
    buyer = buying - row * sold.shape[1]
    return Lines.of(first_slot + row, buyer, seller, energy, cost(energy, price[row]), Kind.PEER)
