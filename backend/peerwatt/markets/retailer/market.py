"""Both stages, from a scenario to a clearing."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.errors import InputError
from peerwatt.markets.retailer import report
from peerwatt.markets.retailer.areas import choose_areas, positions
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.delivery import bills_alone, shortfalls
from peerwatt.markets.retailer.model import Weights
from peerwatt.markets.retailer.prices import Pricing, price_rules
from peerwatt.markets.retailer.schedule import round_schedule
from peerwatt.markets.retailer.search import PROVEN_GAP, Found, Infeasible, Search
from peerwatt.markets.retailer.shortage import explain_shortage
from peerwatt.markets.retailer.terms import parse_terms
from peerwatt.markets.scenario import Scenario

Neighbours = Literal["auto", "all"]

MAX_CELLS = 100_000  # members times slots


def clear(
    scenario: Scenario,
    *,
    neighbours: Neighbours = "auto",
    weight: float = 0.5,
    retail_pricing: Pricing = "real-time",
    peer_pricing: Pricing = "real-time",
) -> Clearing:
    """Choose service areas, prices and flows. `weight` is the retailer's share of the objective."""
    return Market(scenario, neighbours, retail_pricing, peer_pricing).clear(weight)


def tradeoff(
    scenario: Scenario,
    weights: Iterable[float],
    *,
    neighbours: Neighbours = "auto",
    retail_pricing: Pricing = "real-time",
    peer_pricing: Pricing = "real-time",
) -> Iterator[Clearing]:
    """What `clear` gives at each weight, with the work that they share done once."""
    return map(Market(scenario, neighbours, retail_pricing, peer_pricing).clear, weights)


class Market:
    """A scenario with its service areas and price rules, ready to clear at any weight."""

    def __init__(
        self, scenario: Scenario, neighbours: Neighbours, retail: Pricing, peer: Pricing
    ) -> None:
        if neighbours not in ("auto", "all"):
            raise InputError(f"neighbours is {neighbours!r}; expected auto or all")
        if len(scenario.members) * scenario.span.count > MAX_CELLS:
            raise InputError(
                f"{len(scenario.members):,} members over {scenario.span.count} slots are too many; "
                f"the retailer's limit is {MAX_CELLS:,} members times slots, so use longer slots"
            )
        self.scenario = scenario
        self.rules = price_rules(scenario, parse_terms(scenario), retail, peer)
        self.households = Community.of(scenario)
        self.places = positions(scenario)
        if neighbours == "all" or self.places is None:
            self.areas, self.linked = None, self.households.with_pool()
        else:
            self.areas = choose_areas(self.households, self.places)
            self.linked = replace(self.households, seller=self.areas.seller, buyer=self.areas.buyer)
        nodes, self._node = self.linked.with_consumers_merged()
        self._search = Search(nodes, self.rules)

    @cached_property
    def most_profit(self) -> Found:
        return self._best(Weights(1, 0))

    @cached_property
    def least_cost(self) -> Found:
        return self._best(Weights(0, 1))

    def weights(self, weight: float) -> Weights:
        """The LP-metric measures each side's loss relative to the best that it could have."""
        if not 0 <= weight <= 1:
            raise InputError(f"the weight is {weight}; expected a number from 0 to 1")
        least = self._search.least_scale
        return Weights(
            weight and weight / max(abs(self.most_profit.point.profit), least),
            1 - weight and (1 - weight) / max(abs(self.least_cost.point.cost), least),
        )

    def clear(self, weight: float) -> Clearing:
        found, quality = self._solve(weight)
        scenario, terms, households = self.scenario, self.rules.terms, self.households
        tariff = self.rules.tariff(found.point.prices, scenario.span)
        schedule = round_schedule(
            households, self._node, self._search.flows, found.point.values, tariff
        )
        alone = bills_alone(households, terms, tariff)
        owed = shortfalls(schedule, alone, tariff)
        profit, cost = schedule.outcome(households, terms, tariff)
        totals = {
            "retailer_profit": profit,
            "prosumer_cost": cost,
            "compensation": report.whole(owed.sum()),
            **quality,
            "neighbours": "auto" if self.areas else "all",
            "areas_gap": round(self.areas.gap, 6) if self.areas else None,
            "energy_by_origin": report.energy_by_origin(schedule, terms, tariff),
            "raised_threshold_slots": self.rules.raised_thresholds,
        }
        return Clearing(
            members=scenario.ids,
            lines=schedule.lines(tariff),
            baseline=alone,
            tariff=tariff,
            totals=totals,
            per_member=report.per_member(scenario, schedule.running_costs(households), owed),
            detail=report.detail(scenario, self.linked, self.places, schedule, tariff, owed),
        )

    def _solve(self, weight: float) -> tuple[Found, Json]:
        """The best point, and what can be said of it."""
        weights, gaps, quality = self.weights(weight), [], {}
        if weight > 0:
            found = self.most_profit
            gaps.append((found.bound - found.point.profit) * weights.retailer / weight)
            quality["best_retailer_profit"] = found.point.profit
            quality["retailer_profit_bound"] = found.bound
        if weight < 1:
            found = self.least_cost
            gaps.append((found.bound + found.point.cost) * weights.prosumers / (1 - weight))
            quality["best_prosumer_cost"] = found.point.cost
            quality["prosumer_cost_bound"] = -found.bound
        if 0 < weight < 1:
            found = self._best(weights, (self.most_profit, self.least_cost))
            gaps.append(found.bound - found.point.worth(weights))
        rounded = {key: round(value, 6) + 0.0 for key, value in quality.items()}
        proven = bool(np.max(gaps) <= PROVEN_GAP)
        return found, {"proven_optimal": proven, "gap": round(gaps[-1], 6), **rounded}

    def _best(self, weights: Weights, ideals: tuple[Found, ...] = ()) -> Found:
        try:
            return self._search.best(weights, [ideal.point for ideal in ideals])
        except Infeasible:
            raise explain_shortage(self.scenario, self.linked, self.rules) from None
