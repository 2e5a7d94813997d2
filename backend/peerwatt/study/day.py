"""One community's day: what its members foresee, what they plan, and what their meters show."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.clearing import Json
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets.bargain.central import Central
from peerwatt.markets.bargain.terms import Terms
from peerwatt.markets.bidding import forecast
from peerwatt.markets.scenario import Household, Scenario
from peerwatt.study.assets import Assets
from peerwatt.study.assumptions import Assumptions


@dataclass(frozen=True, eq=False)
class Conduct:
    """What members do. Tables are (slots, members), and costs have a value for each member."""

    planned: Readings
    metered: Readings
    planned_demand: IntArray
    generation: IntArray
    wear: IntArray
    discomfort: IntArray


@dataclass(frozen=True, eq=False)
class Day:
    """All that a worker needs. `tariff.local` is the sharing price."""

    readings: Readings
    tariff: Tariff
    wholesale: IntArray
    owned: tuple[Assets, ...]
    assumed: Assumptions

    @cached_property
    def assets(self) -> list[Assets]:
        """Nothing can be scheduled across a missing reading, so such a member's assets rest."""
        whole = self.readings.known.all(axis=0)
        return [
            own if complete else Assets(fossil=own.fossil)
            for own, complete in zip(self.owned, whole, strict=True)
        ]

    @property
    def fossil(self) -> BoolArray:
        return np.array([own.fossil for own in self.owned])

    @cached_property
    def foreseen(self) -> Readings:
        return forecast(self.readings, self.assumed.forecast_error, self.assumed.seed)

    @cached_property
    def as_metered(self) -> Conduct:
        nothing = np.zeros(len(self.owned), np.int64)
        demand, generation = _split(self.foreseen)[0], _split(self.readings)[1]
        return Conduct(self.foreseen, self.readings, demand, generation, nothing, nothing)

    @cached_property
    def alone(self) -> Conduct:
        """Each member's best answer to the grid's prices. Below zero, that is to curtail."""
        terms = Terms.of(self.tariff, self.readings.calendar.slot_hours)
        curtails = min(terms.buy.min(), terms.sell.min()) < 0
        if not curtails and not any(own.flexible for own in self.assets):
            return self.as_metered
        schedules = Central(terms).alone(self.scenario().members)
        named = zip(self.readings.members, schedules, strict=True)
        return self.following({name: own.as_json(0 * own.net) for name, own in named})

    @property
    def unscheduled(self) -> Conduct:
        """What members bring to a market that schedules nothing for them."""
        return self.alone if any(own.flexible for own in self.owned) else self.as_metered

    def scenario(self, fixed_demand: IntArray | None = None) -> Scenario:
        demand, generation = _split(self.foreseen)
        assets = self.assets
        if fixed_demand is not None:
            demand, assets = fixed_demand, [replace(own, shift=0.0) for own in assets]
        members: list[Household] = [
            own.household(name, demand[:, i] / MICRO, generation[:, i] / MICRO)
            for i, (name, own) in enumerate(zip(self.readings.members, assets, strict=True))
        ]
        return Scenario(self.readings.calendar, self.readings.span, tuple(members), self.tariff)

    def following(self, schedules: Mapping[str, Json]) -> Conduct:
        """Members charge, shift and curtail the kWh that they planned, whatever the day brings."""

        def table(key: str) -> IntArray:
            kwh = np.array([schedules[name][key] for name in self.readings.members]).T
            return np.asarray(np.rint(kwh * MICRO), np.int64)

        demand, charge, discharge = map(table, ("demand_kwh", "charge_kwh", "discharge_kwh"))
        ideal, available = _split(self.foreseen)
        generation = _split(self.readings)[1]
        curtailed = np.minimum(available - table("generation_kwh"), generation)
        net = self.readings.net + demand - ideal + charge - discharge + curtailed
        wear_costs = [own.battery.wear_cost if own.battery else 0.0 for own in self.assets]
        return Conduct(
            planned=_showing(self.readings, table("net_kwh")),
            metered=_showing(self.readings, net),
            planned_demand=demand,
            generation=generation - curtailed,
            wear=np.rint((charge + discharge).sum(axis=0) * wear_costs).astype(np.int64),
            discomfort=self._discomfort(demand, ideal),
        )

    def _discomfort(self, demand: IntArray, ideal: IntArray) -> IntArray:
        hours = self.readings.calendar.slot_hours
        worth = [
            own.flexibility(len(demand)).worth(demand[:, i] / MICRO, ideal[:, i] / MICRO, hours)
            for i, own in enumerate(self.assets)
        ]
        return np.asarray(np.maximum(np.rint(-np.array(worth) * MICRO), 0), np.int64)


def _split(readings: Readings) -> tuple[IntArray, IntArray]:
    """Demand and generation. Nobody exports more than they generate, whatever a file says."""
    generation = np.maximum(readings.produced, -readings.net)
    return readings.net + generation, generation


def _showing(readings: Readings, net: IntArray) -> Readings:
    net = net * readings.known
    return replace(
        readings, imported=np.maximum(net, 0), exported=np.maximum(-net, 0), generation=None
    )
