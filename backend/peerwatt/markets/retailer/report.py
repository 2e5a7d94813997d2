"""A clearing's figures as JSON, in kWh and whole currency units."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.clearing import Json
from peerwatt.core.flows import taken_and_given
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.schedule import Schedule
from peerwatt.markets.retailer.terms import Terms, millionths
from peerwatt.markets.scenario import Scenario


def whole(values: ArrayLike) -> Any:
    return (np.asarray(values) / MICRO).tolist()


def energy_by_origin(schedule: Schedule, terms: Terms, tariff: Tariff) -> Json:
    """Where the energy for demand came from. Demand and charging draw on the same mix."""
    bought, _ = taken_and_given(schedule.trades, tariff.span, schedule.demand.shape[1])
    used = schedule.demand + schedule.charge
    own = used - bought - schedule.imported
    stored = schedule.discharge / np.maximum(schedule.discharge + schedule.generation, 1)
    upstream = schedule.wholesale(terms)[0] / np.maximum(schedule.imported.sum(axis=1), 1)
    origins = {
        "own_generation_kwh": own * (1 - stored),
        "own_battery_kwh": own * stored,
        "peers_kwh": bought,
        "resold_feed_in_kwh": schedule.imported * (1 - upstream[:, None]),
        "wholesale_kwh": schedule.imported * upstream[:, None],
    }
    for_demand = schedule.demand / np.maximum(used, 1)
    return {key: whole(max(round((kwh * for_demand).sum()), 0)) for key, kwh in origins.items()}


def per_member(scenario: Scenario, running_costs: FloatArray, owed: IntArray) -> dict[str, Json]:
    return {
        name: {"running_cost": round(float(running_costs[i]), 6), "compensation": whole(owed[i])}
        for i, name in enumerate(scenario.ids)
    }


def levels(scenario: Scenario, schedule: Schedule) -> FloatArray:
    """Each battery's level at the end of each slot, in kWh."""
    result, hours = np.zeros(schedule.demand.shape), scenario.calendar.slot_hours
    for i, member in enumerate(scenario.members):
        if member.battery:
            charge, discharge = schedule.charge[:, i] / MICRO, schedule.discharge[:, i] / MICRO
            result[:, i] = member.battery.levels(charge, discharge, hours)
    return result


def columns(scenario: Scenario, schedule: Schedule) -> dict[str, IntArray]:
    bought, sold = taken_and_given(schedule.trades, scenario.span, len(scenario.members))
    return {
        "demand_kwh": schedule.demand,
        "generation_kwh": schedule.generation,
        "charge_kwh": schedule.charge,
        "discharge_kwh": schedule.discharge,
        "level_kwh": millionths(np.maximum(levels(scenario, schedule), 0)),
        "net_kwh": schedule.net,
        "peer_kwh": bought - sold,
        "import_kwh": schedule.imported,
        "export_kwh": schedule.exported,
    }


def areas(ids: tuple[str, ...], linked: Community) -> dict[str, list[str]]:
    sellers = np.flatnonzero(linked.prosumer).tolist()
    if linked.pooled:
        return {ids[i]: [*ids[:i], *ids[i + 1 :]] for i in sellers}
    return {ids[i]: [ids[j] for j in linked.buyer[linked.seller == i]] for i in sellers}


def prices(tariff: Tariff) -> Json:
    assert tariff.local is not None
    return {
        "retail": whole(tariff.buy),
        "peer": whole(tariff.local),
        "feed_in": whole(tariff.sell),
        "duos": whole(tariff.grid_fee),
        "luos": whole(tariff.local_fee),
    }


def detail(
    scenario: Scenario,
    linked: Community,
    places: FloatArray | None,
    schedule: Schedule,
    tariff: Tariff,
    owed: IntArray,
) -> Json:
    ids, tables = scenario.ids, columns(scenario, schedule)
    return {
        "prices": prices(tariff),
        "areas": areas(ids, linked),
        "positions_km": {}
        if places is None
        else dict(zip(ids, places.round(6).tolist(), strict=True)),
        "compensation": {ids[i]: whole(owed[i]) for i in np.flatnonzero(owed)},
        "schedules": {
            name: {key: whole(table[:, i]) for key, table in tables.items()}
            for i, name in enumerate(ids)
        },
    }
