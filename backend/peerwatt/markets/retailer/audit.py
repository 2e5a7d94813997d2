"""Checks a published plan against its scenario.

Solvers on two machines may choose different plans of the same worth, so a plan is judged by its
feasibility and its objective, not by being the one found here.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray, cost
from peerwatt.core.clearing import Json
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets.retailer import report
from peerwatt.markets.retailer.areas import loss
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.delivery import bills_alone, shortfalls
from peerwatt.markets.retailer.market import Market, Neighbours
from peerwatt.markets.retailer.prices import PriceRules, Pricing, highest_peer_price
from peerwatt.markets.retailer.schedule import Schedule
from peerwatt.markets.retailer.terms import millionths, slot_name
from peerwatt.markets.scenario import Scenario

OBJECTIVE_TOLERANCE = 0.01  # of the LP-metric

_SLACK = 1000  # millionths of a kWh, or of money
_SCHEDULED = ("demand", "generation", "charge", "discharge", "import", "export")


def verify(
    scenario: Scenario,
    plan: Lines,
    tariff: Tariff,
    detail: Json,
    *,
    neighbours: Neighbours = "auto",
    weight: float = 0.5,
    retail_pricing: Pricing = "real-time",
    peer_pricing: Pricing = "real-time",
) -> list[str]:
    """What is wrong with a plan; nothing if it is feasible and within 1 % of a fresh solve."""
    market = Market(scenario, neighbours, retail_pricing, peer_pricing)
    span, trades = scenario.span, plan.of_kind(Kind.PEER)
    if tariff.span != span or tariff.local is None:
        return ["the tariff does not give retail, feed-in and peer prices for the round's slots"]
    parties = np.concatenate([trades.payer, trades.payee])
    if np.any((trades.slot < span.first) | (trades.slot >= span.end) | (trades.energy <= 0)) or (
        np.any((parties < 0) | (parties >= len(scenario.members)))
    ):
        return ["a peer line has no energy, or lies outside the round or its members"]
    try:
        tables = _tables(scenario, detail)
        schedule = Schedule(trades, *(tables[f"{key}_kwh"] for key in _SCHEDULED))
        faults = [
            *_price_faults(scenario, market.rules, tariff, tariff.local),
            *_line_faults(market, plan, schedule, tariff, tariff.local, detail),
            *_schedule_faults(market, schedule, tariff, tables),
        ]
        stated = millionths(np.array([detail["compensation"].get(n, 0) for n in scenario.ids]))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        return [f"the schedules, areas or compensation are malformed: {error!r}"]
    return faults or list(_worth_faults(market, schedule, tariff, stated, weight))


def _tables(scenario: Scenario, detail: Json) -> dict[str, IntArray]:
    tables = {}
    for key in (*_SCHEDULED, "level", "net", "peer"):
        table = np.array([detail["schedules"][n][f"{key}_kwh"] for n in scenario.ids], float).T
        if table.shape[:-1] != (scenario.span.count,) or not np.all(np.abs(table) < 1e9):
            raise ValueError(f"{key}_kwh is not one number for each slot")
        tables[f"{key}_kwh"] = millionths(table)
    return tables


def _named(scenario: Scenario, broken: dict[str, BoolArray]) -> Iterator[str]:
    """The first place at which each rule is broken."""
    for fault, where in broken.items():
        if where.any():
            row, *member = np.argwhere(where)[0].tolist()
            who = f", member {scenario.ids[member[0]]!r}" if member else ""
            yield f"{slot_name(scenario.calendar, scenario.span, row)}{who}: {fault}"


def _price_faults(
    scenario: Scenario, rules: PriceRules, tariff: Tariff, peer: IntArray
) -> Iterator[str]:
    terms, retail, premium = rules.terms, tariff.buy, tariff.sell - rules.terms.min_feed_in

    def varies(prices: IntArray, groups: IntArray) -> BoolArray:
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        return np.asarray(prices != prices[first[group]])

    if (tariff.local_fee, tariff.grid_fee) != (terms.luos, terms.duos):
        yield "the network fees are not the scenario's"
    broken = {
        "the retail price is below wholesale_buy": retail < terms.wholesale_buy,
        "the retail price is above max_price": retail > terms.max_price,
        "the feed-in price is below min_feed_in": premium < 0,
        "the feed-in price varies": premium != premium[0],
        "the peer price is below the feed-in price": peer < tariff.sell,
        "the peer price lacks its discount": peer > highest_peer_price(retail, terms),
        "the retail price varies within its period": varies(retail, rules.retail),
        "the peer price varies within its period": varies(peer, rules.peer),
    }
    yield from _named(scenario, broken)


def _line_faults(
    market: Market, plan: Lines, schedule: Schedule, tariff: Tariff, peer: IntArray, detail: Json
) -> Iterator[str]:
    trades, ids = schedule.trades, market.scenario.ids
    if np.any(trades.amount != cost(trades.energy, peer[trades.slot - tariff.span.first])):
        yield "a peer line is not at the peer price"
    if sorted(plan.rows()) != sorted(schedule.plan(tariff).rows()):
        yield "the plan's other lines are not the local fee on its peer energy"
    number = {name: i for i, name in enumerate(ids)}
    links = {(number[s], number[b]) for s, buyers in detail["areas"].items() for b in buyers}
    sales = set(
        zip(trades.slot.tolist(), trades.payee.tolist(), trades.payer.tolist(), strict=True)
    )
    if stray := sorted({sale[1:] for sale in sales} - links):
        yield f"member {ids[stray[0][0]]!r} sells to {ids[stray[0][1]]!r}, outside their area"
    if any((slot, buyer, seller) in sales for slot, seller, buyer in sales):
        yield "two members sell to each other in one slot"
    if detail["areas"] != report.areas(ids, market.linked):
        seller, buyer = np.array(sorted(links), np.int64).reshape(-1, 2).T
        if not _as_good(market, replace(market.households, seller=seller, buyer=buyer)):
            yield "the service areas are worse than those of a fresh solve"


def _as_good(market: Market, linked: Community) -> bool:
    if market.areas is None or market.places is None:
        return False
    return loss(linked, market.places) <= loss(market.linked, market.places) + OBJECTIVE_TOLERANCE


def _schedule_faults(
    market: Market, schedule: Schedule, tariff: Tariff, tables: dict[str, IntArray]
) -> Iterator[str]:
    scenario, households, s = market.scenario, market.households, schedule
    storage, level = households.storage, report.levels(scenario, s) * MICRO
    bought, sold = taken_and_given(s.trades, tariff.span, households.size)
    allowed = market.rules.allowance(tariff.buy / MICRO)[:, None] * s.demand
    lowest = np.vstack([np.tile(storage.reserve, (len(level) - 1, 1)), storage.initial])
    stores = storage.power > 0
    parts = [s.generation, s.charge, s.discharge, s.imported, s.exported]
    excesses = {
        "demand is not the scenario's": abs(s.demand - households.demand * MICRO),
        "an amount is negative": -np.min(parts, axis=0),
        "more is generated than is available": s.generation - households.generation * MICRO,
        "the battery's power is exceeded": np.maximum(s.charge, s.discharge)
        - storage.power * MICRO,
        "the battery charges and discharges at once": np.minimum(s.charge, s.discharge),
        "the battery is too full": (level - storage.capacity * MICRO) * stores,
        "the battery is too empty": (lowest * MICRO - level) * stores,
        "the energy does not balance": abs(s.net - bought + sold - s.imported + s.exported),
        "bought energy is passed on": sold + s.exported - s.generation - s.discharge,
        "more is bought than the retail price allows": s.imported - allowed,
    }
    for key, table in report.columns(scenario, s).items():
        excesses[f"{key} does not follow from the plan"] = abs(tables[key] - table)
    yield from _named(scenario, {fault: excess > _SLACK for fault, excess in excesses.items()})


def _worth_faults(
    market: Market, schedule: Schedule, tariff: Tariff, stated: IntArray, weight: float
) -> Iterator[str]:
    households, terms = market.households, market.rules.terms
    owed = shortfalls(schedule, bills_alone(households, terms, tariff), tariff)
    for i in np.flatnonzero(abs(owed - stated) > _SLACK + owed // 1000):
        yield (
            f"member {market.scenario.ids[i]!r} is promised a compensation of "
            f"{report.whole(stated[i])}, but is owed {report.whole(owed[i])}"
        )
    profit, spent = schedule.outcome(households, terms, tariff)
    fresh = market.clear(weight).totals
    lost = market.weights(weight).value(
        fresh["retailer_profit"] - profit, fresh["prosumer_cost"] - spent
    )
    if lost > OBJECTIVE_TOLERANCE:
        yield (
            f"the plan is {lost:.1%} worse than a fresh solve: profit {profit} against "
            f"{fresh['retailer_profit']}, prosumer cost {spent} against {fresh['prosumer_cost']}"
        )
