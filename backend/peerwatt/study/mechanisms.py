"""A day under each mechanism, from the forecast to the lines that the meters settle."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from peerwatt.core.arithmetic import IntArray, cost
from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.orders import OrderBook
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets import auction, bargain, bidding, retailer, sdr, sharing
from peerwatt.markets.bargain.mechanism import Weights
from peerwatt.markets.grid import baseline, deviation_lines, with_fees
from peerwatt.study.day import Conduct, Day


@dataclass(frozen=True, eq=False)
class Settled:
    lines: Lines
    conduct: Conduct
    alone: Conduct  # what the same members would do with no market
    price_gain: IntArray | int = 0  # what other grid prices would save them even then
    totals: dict[str, int] = field(default_factory=dict)
    proven: bool = True


def _grid(day: Day) -> Settled:
    return _delivered(day, Lines.empty(), day.unscheduled, day.unscheduled)


def _sdr(day: Day) -> Settled:
    conduct = day.unscheduled
    return Settled(sdr.clear(conduct.metered, day.tariff).lines, conduct, conduct)


def _sharing(day: Day) -> Settled:
    conduct, key = day.unscheduled, cast(sharing.Key, day.assumed.sharing_key)
    return Settled(sharing.clear(conduct.metered, day.tariff, key).lines, conduct, conduct)


def _auction(day: Day, *, uniform: bool) -> Settled:
    plan = auction.match(orders(day), uniform=uniform, tariff=day.tariff).lines
    return _delivered(day, plan, day.unscheduled, day.unscheduled)


def orders(day: Day) -> OrderBook:
    seed, margin = day.assumed.seed, day.assumed.bid_margin
    return bidding.bids(day.unscheduled.planned, day.tariff, day.fossil, seed, margin)


def _bargain(day: Day) -> Settled:
    clearing = bargain.clear(day.scenario(), weights=cast(Weights, day.assumed.bargain_weights))
    plan = clearing.lines.of_kind(Kind.PEER, Kind.PAYMENT)
    settled = _delivered(day, plan, day.following(clearing.detail["schedules"]), day.alone)
    return replace(settled, proven=clearing.totals["proven_optimal"])


def _retailer(day: Day) -> Settled:
    """The retailer cannot move load, so members shift theirs as they would alone."""
    if not (day.foreseen.imported.any() or day.foreseen.produced.any()):
        return replace(_grid(day), totals={"retailer_profit": 0})  # there is nothing to price
    tariff, alone = day.tariff, day.alone
    # The retailer bears the network's fees, so its limits are the grid's prices with them.
    limits = replace(tariff, buy=tariff.buy + tariff.grid_fee, sell=tariff.sell - tariff.grid_fee)
    terms = retailer.default_terms(limits, day.readings.calendar) | {
        "wholesale_buy": (day.wholesale / MICRO).tolist(),
        "wholesale_sell": (tariff.sell / MICRO).tolist(),
    }
    scenario = replace(day.scenario(alone.planned_demand), retailer=terms)
    clearing = retailer.clear(scenario, neighbours="all", weight=day.assumed.retailer_weight)
    assert clearing.tariff is not None
    conduct = day.following(clearing.detail["schedules"])
    plan = clearing.lines.of_kind(Kind.PEER, Kind.LOCAL_FEE)
    rest = retailer.deliver(plan, conduct.metered, clearing.tariff, clearing.detail)
    lines = Lines.join([plan, rest]).by_slot()

    net = conduct.metered.net.sum(axis=1)
    upstream = cost(net, np.where(net > 0, day.wholesale, tariff.sell)).sum()
    profit = -int(lines.net_costs(len(day.owned))[GRID] + upstream)
    offered = Tariff(tariff.span, clearing.tariff.buy, clearing.tariff.sell)
    price_gain = baseline(alone.metered.net, tariff) - baseline(alone.metered.net, offered)
    proven = clearing.totals["proven_optimal"]
    return Settled(lines, conduct, alone, price_gain, {"retailer_profit": profit}, proven)


def _delivered(day: Day, plan: Lines, conduct: Conduct, alone: Conduct) -> Settled:
    """The plan stands, and what the meters show beside it settles with the grid."""
    lines = Lines.join([plan, deviation_lines(plan, conduct.metered, day.tariff)]).by_slot()
    return Settled(with_fees(lines, day.tariff, len(day.owned)), conduct, alone)


MECHANISMS: dict[str, Callable[[Day], Settled]] = {
    "grid": _grid,
    "sdr": _sdr,
    "sharing": _sharing,
    "auction": partial(_auction, uniform=False),
    "pool": partial(_auction, uniform=True),
    "bargain": _bargain,
    "retailer": _retailer,
}
