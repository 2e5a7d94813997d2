"""Prices from the supply-demand ratio, with the largest seller as each slot's hub.

After Muntasir et al. 2023, doi:10.3390/en16031549. The ratio is their SDR, and the hub their
outstanding prosumer.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray, cost, mul_div
from peerwatt.core.clearing import Clearing
from peerwatt.core.flows import blocks
from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets.grid import grid_amounts, grid_costs, grid_lines, with_fees


def clear(readings: Readings, tariff: Tariff, buyers: BoolArray | None = None) -> Clearing:
    """Clear every slot. `buyers` marks the members who may buy locally; by default, all."""
    tariff = tariff.window(readings.span)
    members = len(readings.members)
    alone = np.zeros(members, np.int64)

    def parts() -> Iterator[Lines]:
        for span in blocks(readings.span, members):
            rows, rates = span.within(readings.span), tariff.window(span)
            net = readings.imported[rows] - readings.exported[rows]
            amounts = grid_amounts(net, rates)
            alone[:] += grid_costs(net, amounts, rates)
            yield with_fees(_energy_lines(net, amounts, rates, buyers), rates, members)

    most = readings.imported.size * (1 + bool(tariff.local_fee) + bool(tariff.grid_fee))
    return Clearing(readings.members, Lines.collect(parts(), most), alone)


def consumers(readings: Readings) -> BoolArray:
    """The members who never export or generate: the buyers of the paper's case study."""
    return np.asarray(~(readings.exported.any(axis=0) | readings.produced.any(axis=0)))


def prices(supply: IntArray, demand: IntArray, tariff: Tariff) -> tuple[FloatArray, FloatArray]:
    """The sellers' and the buyers' price in each slot (Eq. 13 and 15), in millionths.

    These are for display. Bills come from exact totals, never from a rounded price.
    """
    ratio = np.divide(supply, demand, out=np.ones(tariff.span.count), where=demand > 0)
    return prices_at(np.minimum(ratio, 1), tariff)


def prices_at(ratio: FloatArray, tariff: Tariff) -> tuple[FloatArray, FloatArray]:
    """The same for a given ratio of supply to demand, from 0 to 1."""
    buy, sell = tariff.buy.astype(np.float64), tariff.sell.astype(np.float64)
    scarce = (ratio < 1) & (sell > 0) & (sell <= buy)
    selling = np.divide(buy * sell, (buy - sell) * ratio + sell, out=sell.copy(), where=scarce)
    return selling, np.where(sell <= buy, ratio * selling + (1 - ratio) * buy, buy)


def hubs(lines: Lines) -> dict[int, int]:
    """The hub of each slot that has one."""
    lines = lines.of_kind(Kind.HUB)
    # Buyers come last, and they pay the hub.
    return dict(zip(lines.slot.tolist(), lines.payee.tolist(), strict=True))


def _energy_lines(
    net: IntArray, amounts: IntArray, tariff: Tariff, buyers: BoolArray | None
) -> Lines:
    """The market's lines, and grid lines for the energy that is kept out of it."""
    is_open = tariff.sell <= tariff.buy
    if buyers is None and is_open.all():
        return _market_lines(net, amounts, tariff)
    local = net if buyers is None else np.where(buyers, net, np.minimum(net, 0))
    local = local * is_open[:, None]
    return Lines.join([_market_lines(local, amounts, tariff), grid_lines(net - local, tariff)])


def _market_lines(net: IntArray, amounts: IntArray, tariff: Tariff) -> Lines:
    """A line for each cell: with the grid, or through a hub in the slots that have both sides.

    `amounts` holds what each cell is worth at the grid's prices, and is overwritten.
    """
    energy = np.abs(net)
    short, both = net.sum(axis=1), energy.sum(axis=1)
    supply, demand = (both - short) // 2, (both + short) // 2
    parties = np.array([np.full(net.shape[1], GRID), np.arange(net.shape[1])], np.int32)
    importing = np.sign(demand)
    kind = np.full(net.shape, Kind.GRID, np.uint8)
    tables: list[Any] = [parties[importing], parties[1 - importing], energy, amounts, kind]

    on = np.flatnonzero((supply > 0) & (demand > 0))
    traded = _through_hub(net[on], supply[on], demand[on], tariff.buy[on], tariff.sell[on])
    for table, rows in zip(tables, traded, strict=True):
        table[on] = rows

    slots = np.arange(tariff.span.first, tariff.span.end, dtype=np.int32)
    slot = np.broadcast_to(slots[:, None], net.shape)
    lines = Lines(slot.ravel(), *(table.ravel() for table in tables))
    return lines if lines.energy.min(initial=1) else lines[lines.energy > 0]


def _through_hub(
    net: IntArray, supply: IntArray, demand: IntArray, buy: IntArray, sell: IntArray
) -> tuple[NDArray[Any], ...]:
    """Tables of payer, payee, energy, amount and kind."""
    short = demand - supply
    balance = cost(np.abs(short), np.where(short > 0, buy, sell))
    revenue = _revenue(supply, demand, buy, sell)
    bill = revenue + np.sign(short) * balance  # Eq. 14
    member, queue = _line_up(net)
    hub, buying = member[:, :1], queue > 0
    step = (member - hub) * buying  # buyers pay the hub, and the hub pays sellers
    payer, payee = hub + step, member - step
    energy, kind = np.abs(queue), np.full(net.shape, Kind.HUB, np.uint8)
    amount = _split(queue, buying, supply, demand, revenue, bill)
    # The hub needs no line to itself, so its cell holds its balance with the grid.
    payer[short < 0, 0], payee[short > 0, 0] = GRID, GRID
    energy[:, 0], amount[:, 0], kind[:, 0] = np.abs(short), balance, Kind.HUB_GRID
    return payer, payee, energy, amount, kind


def _line_up(net: IntArray) -> tuple[NDArray[np.int32], IntArray]:
    """Each slot's members from largest surplus to largest deficit, and their energy."""
    # Sorting energy and member as one word is several times faster than an argsort.
    bits = net.shape[1].bit_length()
    keys = net << bits
    keys |= np.arange(net.shape[1])
    keys.sort(axis=1)
    return keys.astype(np.int32) & (1 << bits) - 1, keys >> bits


def _revenue(supply: IntArray, demand: IntArray, buy: IntArray, sell: IntArray) -> IntArray:
    """What all sellers get: supply times Eq. 13, rounded once. It needs Python's integers."""
    revenue = cost(supply, sell)
    scarce = np.flatnonzero((supply < demand) & (sell > 0))
    supply, demand, buy, sell = (x[scarce].astype(object) for x in (supply, demand, buy, sell))
    divisor = ((buy - sell) * supply + sell * demand) * MICRO
    revenue[scarce] = (supply * buy * sell * demand + divisor // 2) // divisor
    return revenue


def _split(
    queue: IntArray,
    buying: BoolArray,
    supply: IntArray,
    demand: IntArray,
    revenue: IntArray,
    bill: IntArray,
) -> IntArray:
    """Split the revenue among sellers and the bill among buyers, exactly and in one pass.

    Along the queue, the supply that is still to come falls to zero, and then the demand so far
    rises. The worth of that energy is rounded, and each member's amount is the step in it.
    The hub gets what is left, so its own cell is to be overwritten.
    """
    first_buyer = buying.argmax(axis=1)
    lengths = np.column_stack([first_buyer, queue.shape[1] - first_buyer]).ravel()

    def by_side(sellers: IntArray, buyers: IntArray) -> IntArray:
        return np.repeat(np.column_stack([sellers, buyers]), lengths)  # faster than np.where

    energy = np.cumsum(queue, axis=1)
    energy += supply[:, None]
    worth = mul_div(energy.ravel(), by_side(-revenue, bill), by_side(supply, demand))
    worth[1:] -= worth[:-1]
    return worth.reshape(queue.shape)
