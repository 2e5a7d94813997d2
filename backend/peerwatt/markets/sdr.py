"""Prices from the supply-demand ratio, with the largest seller as each slot's hub.

After Muntasir et al. 2023, doi:10.3390/en16031549. The ratio is their SDR, and the hub their
outstanding prosumer.
"""

import numpy as np

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray, apportion, cost
from peerwatt.core.clearing import Clearing
from peerwatt.core.flows import blocks
from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets.grid import baseline, grid_lines, with_fees


def clear(readings: Readings, tariff: Tariff, buyers: BoolArray | None = None) -> Clearing:
    """Clear every slot. `buyers` marks the members who may buy locally; by default, all."""
    tariff = tariff.window(readings.span)
    net, members = readings.net, len(readings.members)
    parts = []
    for span in blocks(readings.span, members):
        part, prices = net[span.within(readings.span)], tariff.window(span)
        local = part if buyers is None else np.where(buyers, part, np.minimum(part, 0))
        trades = (local.min(axis=1) < 0) & (local.max(axis=1) > 0) & (prices.sell <= prices.buy)
        local = local * trades[:, None]
        lines = Lines.join([_hub_lines(local, prices), grid_lines(part - local, prices)])
        parts.append(with_fees(lines, prices, members))
    return Clearing(readings.members, Lines.join(parts), baseline(net, tariff))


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


def _revenue(supply: IntArray, demand: IntArray, tariff: Tariff) -> IntArray:
    revenue = cost(supply, tariff.sell)
    scarce = np.flatnonzero((supply < demand) & (tariff.sell > 0))
    s, d, buy, sell = (x[scarce].astype(object) for x in (supply, demand, tariff.buy, tariff.sell))
    divisor = ((buy - sell) * s + sell * d) * MICRO
    revenue[scarce] = (s * buy * sell * d + divisor // 2) // divisor
    return revenue


def _hub_lines(net: IntArray, tariff: Tariff) -> Lines:
    member = np.argsort(net, axis=1, kind="stable")
    net = np.take_along_axis(net, member, axis=1)
    surplus, deficit = np.maximum(-net, 0), np.maximum(net, 0)
    supply, demand = surplus.sum(axis=1), deficit.sum(axis=1)
    short = demand - supply
    balance = cost(np.abs(short), np.where(short > 0, tariff.buy, tariff.sell))
    revenue = _revenue(supply, demand, tariff)
    amount = apportion(revenue, surplus) + apportion(revenue + np.sign(short) * balance, deficit)
    hub = member[:, :1]
    payer, payee = np.where(net > 0, member, hub), np.where(net > 0, hub, member)
    energy, kind = np.abs(net), np.full(net.shape, Kind.HUB)
    payer[short <= 0, 0], payee[short > 0, 0] = GRID, GRID
    energy[:, 0], amount[:, 0], kind[:, 0] = np.abs(short), balance, Kind.HUB_GRID
    used = energy > 0
    slot = tariff.span.first + np.nonzero(used)[0]
    return Lines.of(slot, payer[used], payee[used], energy[used], amount[used], kind[used])
