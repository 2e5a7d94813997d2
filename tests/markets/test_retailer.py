"""Both stages of the retailer's market."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from peerwatt.core.errors import InputError
from peerwatt.core.tariff import Tariff
from peerwatt.markets import retailer
from peerwatt.markets.scenario import parse_scenario
from scripts.bench import retailer_scip
from tests.markets.retailer_cases import check, random_scenario, street
from tests.paths import EXAMPLES

PRICINGS = ("fixed", "time-of-use", "real-time")


def clear(data, **options):
    clearing = retailer.clear(parse_scenario(data), **options)
    check(data, clearing, *(options.get(f"{k}_pricing", "real-time") for k in ("retail", "peer")))
    return clearing


def example(size):
    return json.loads((EXAMPLES / f"retailer_{size}.json").read_text())


def test_the_reference_profit_is_found_and_proven():
    totals = clear(example(5), neighbours="all", weight=1).totals
    assert totals["retailer_profit"] == approx(21.101, abs=0.002)
    assert totals["proven_optimal"]
    assert totals["raised_threshold_slots"] == [20, 21]


def test_the_papers_size_keeps_every_constraint():
    data = example(145)
    clearing = clear(data)
    totals = clearing.totals
    assert totals["retailer_profit"] < totals["best_retailer_profit"]
    assert totals["best_retailer_profit"] <= totals["retailer_profit_bound"]
    assert totals["prosumer_cost"] > totals["best_prosumer_cost"] > totals["prosumer_cost_bound"]
    served = {name for area in clearing.detail["areas"].values() for name in area}
    assert served == {member["id"] for member in data["members"]}


@pytest.mark.parametrize(
    ("seed", "neighbours", "pricing"),
    [
        (1, "auto", ("real-time", "real-time")),
        (2, "all", ("real-time", "real-time")),
        (6, "all", ("real-time", "fixed")),
        (9, "auto", ("fixed", "time-of-use")),  # a battery is tempted to run both ways
        (12, "all", ("time-of-use", "time-of-use")),
        (27, "auto", ("fixed", "fixed")),  # peers trade only once their price is high
    ],
)
def test_scip_finds_nothing_much_better_and_nothing_past_the_bound(seed, neighbours, pricing):
    data = random_scenario(seed)
    options = {"neighbours": neighbours, "retail_pricing": pricing[0], "peer_pricing": pricing[1]}
    clearings = retailer.tradeoff(parse_scenario(data), [0, 0.5, 1], **options)
    for weight, clearing in zip([0, 0.5, 1], clearings, strict=True):
        check(data, clearing, *pricing)
        totals = clearing.totals
        weights = (
            weight and weight / abs(totals["best_retailer_profit"]),
            1 - weight and (1 - weight) / abs(totals["best_prosumer_cost"]),
        )
        ours = weights[0] * totals["retailer_profit"] - weights[1] * totals["prosumer_cost"]
        limits = {"nodes": 10, "gap": 0.002}
        scip = retailer_scip.solve(data, clearing.detail["areas"], weights, limits, pricing)
        assert scip.value - 0.01 <= ours <= scip.bound + 1e-4
        assert scip.value <= ours + totals["gap"] + 1e-4


def test_the_bound_from_an_outline_holds_for_the_households(monkeypatch):
    data = random_scenario(3, members=7)
    exact = clear(data).totals
    monkeypatch.setattr("peerwatt.markets.retailer.search._SMALL_CELLS", 0)
    outlined = clear(data).totals
    assert outlined["retailer_profit_bound"] >= exact["best_retailer_profit"]
    assert outlined["prosumer_cost_bound"] <= exact["best_prosumer_cost"]
    assert outlined["best_retailer_profit"] == approx(exact["best_retailer_profit"], rel=0.01)


def test_a_price_worked_by_hand():
    # The margin (p - 0.1) times the sales 1 - (p - 0.2) / 0.2 peaks at 0.25.
    data = street(
        {"demand_kwh": [0], "generation_kwh": [5]},
        {"demand_kwh": [1]},
        wholesale_sell=0,
        elasticity=-1,
        min_feed_in=0.1,
    )
    clearing = clear(data, weight=1)
    assert clearing.detail["prices"]["retail"] == approx([0.25], abs=1e-3)
    assert clearing.totals["retailer_profit"] == approx(0.15 * 0.75, abs=1e-5)


def test_a_trace_gives_what_clear_gives_and_moves_one_way():
    data, weights = random_scenario(4), [1, 0.75, 0.5, 0]
    trace = list(retailer.tradeoff(parse_scenario(data), weights))
    assert trace[2].lines.rows() == clear(data).lines.rows()
    for key in ("retailer_profit", "prosumer_cost"):
        assert np.all(np.diff([clearing.totals[key] for clearing in trace]) < 1e-3)


def test_the_currency_does_not_matter():
    data = random_scenario(2)
    dollars = clear(data).totals
    for key in set(data["retailer"]) - {"elasticity", "min_peer_discount", "time_of_use"}:
        data["retailer"][key] = (np.array(data["retailer"][key]) * 40_000).round(6).tolist()
    for member in data["members"]:
        member["generation_cost"] = member.get("generation_cost", 0) * 40_000
        if "battery" in member:
            member["battery"]["wear_cost"] *= 40_000
    rials = retailer.clear(parse_scenario(data)).totals
    for key in ("retailer_profit", "prosumer_cost"):
        assert rials[key] / 40_000 == approx(dollars[key], abs=0.01)


def areas_loss(data, links):
    """Stage 1's LP-metric, with the energy by a maximum flow."""
    members, n = data["members"], len(data["members"])
    places = np.array([m["position_km"] for m in members])
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    sellers = [i for i, m in enumerate(members) if "generation_kwh" in m]
    shortest = sum(min(distance[i, j] for i in sellers if i != j) for j in range(n))
    delivered = most = 0
    for t in range(len(members[0]["demand_kwh"])):
        graph = np.zeros((2 * n + 2, 2 * n + 2), np.int32)
        graph[-2, sellers] = [round(members[i]["generation_kwh"][t] * 1000) for i in sellers]
        graph[n : 2 * n, -1] = [round(m["demand_kwh"][t] * 1000) for m in members]
        for i, j in [*links, *zip(sellers, sellers, strict=True)]:
            graph[i, n + j] = 10**6
        delivered += maximum_flow(csr_array(graph), 2 * n, 2 * n + 1).flow_value
        most += min(graph[-2].sum(), graph[:, -1].sum())
    return sum(distance[link] for link in links) / shortest - delivered / most


@pytest.mark.parametrize("seed", range(4))
def test_the_areas_are_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    homes = [
        {"demand_kwh": rng.integers(1, 9, 2).tolist(), "position_km": rng.random(2).tolist()}
        for _ in range(5)
    ]
    homes[0]["generation_kwh"], homes[1]["generation_kwh"] = [30, 9], [1, 12]
    data = street(*homes)
    areas = clear(data, weight=1).detail["areas"]
    chosen = [(int(seller[1]), int(buyer[1])) for seller in areas for buyer in areas[seller]]
    best = min(
        areas_loss(data, [(0, 1), (1, 0), *((i, j + 2) for j in range(3) for i in choice[j])])
        for choice in product([[0], [1], [0, 1]], repeat=3)
    )
    assert areas_loss(data, chosen) == approx(best, abs=0.003)


def test_latitude_and_longitude_become_kilometres_across_the_date_line():
    homes = [
        {"demand_kwh": [1], "latitude": 60, "longitude": longitude, "generation_kwh": [made]}
        for longitude, made in [(179.99, 9), (-179.99, 0), (-179.9, 9)]
    ]
    detail = clear(street(*homes)).detail
    assert detail["positions_km"]["h1"] == approx([1.112, 0], abs=0.001)
    assert detail["areas"] == {"h0": ["h1", "h2"], "h2": ["h0"]}


def test_flats_in_one_house_and_members_without_a_position():
    homes = [
        {"demand_kwh": [1], "generation_kwh": [i % 2], "position_km": [0, 0]} for i in range(4)
    ]
    assert sum(map(len, clear(street(*homes)).detail["areas"].values())) == 4
    del homes[0]["position_km"]
    assert clear(street(*homes)).totals["neighbours"] == "all"
    with pytest.raises(InputError, match="'h1' has position_km but member 'h0' has latitude"):
        clear(street(homes[0] | {"latitude": 1, "longitude": 2}, *homes[1:]))


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (
            {"wholesale_buy": [0.1, 0.6]},
            {},
            r"slot 1 \(.* 01:00\): wholesale_buy needs at least 0.6",
        ),
        (
            {"min_feed_in": 0.48, "min_peer_discount": 0.2},
            {},
            "slot 0 .* min_feed_in .* least 0.6,",
        ),
        (
            {"wholesale_buy": [0.3, 0.1], "max_price": [0.5, 0.2]},
            {"retail_pricing": "fixed"},
            "slot 1 .* shares a price .* max_price is 0.2; .* real-time",
        ),
        ({"elasticity": 0.3}, {}, "retailer.elasticity is 0.3; expected a number from -10 to 0"),
        ({"max_prize": 1}, {}, "did you mean max_price"),
        ({"time_of_use": ["peak", 2]}, {}, r"retailer.time_of_use\[1\] is 2"),
        ({"time_of_use": "peak"}, {}, "not a list of 2 names"),
        ({}, {"weight": float("nan")}, "weight is nan"),
        ({}, {"peer_pricing": "hourly"}, "expected one of fixed"),
        ({}, {"neighbours": "some"}, "expected auto or all"),
    ],
)
def test_what_cannot_clear_is_named(terms, options, message):
    with pytest.raises(InputError, match=message):
        clear(street({"demand_kwh": [1, 1]}, **terms), **options)


@pytest.mark.parametrize("others", [0, 200])
def test_a_battery_that_may_not_be_kept_charged_is_named(others):
    battery = {"capacity_kwh": 5, "initial_kwh": 4, "power_kw": 2, "self_discharge": 0.1}
    homes = [{"demand_kwh": [1, 1], "battery": battery}]
    homes += [{"demand_kwh": [1, 1], "battery": battery | {"self_discharge": 0}}] * others
    with pytest.raises(InputError, match=r"'h0': in slot 1 .* kWh below its initial_kwh of 4"):
        clear(street(*homes, base_price=0.1))


def test_a_battery_cannot_be_kept_charged_through_a_neighbours():
    battery = {"capacity_kwh": 5, "initial_kwh": 4, "power_kw": 2}
    leaking = {"demand_kwh": [0], "battery": battery | {"self_discharge": 0.01}}
    with pytest.raises(InputError, match=r"'h1': in slot 0 .* 0.04 kWh below"):
        clear(street({"demand_kwh": [9], "battery": battery}, leaking, elasticity=-1))


@st.composite
def plain_rounds(draw):
    """What a study or a live round brings: forecasts, and a grid tariff of any sign."""
    slots = draw(st.integers(1, 4))
    series = st.lists(st.just(0) | st.integers(0, 5 * 10**6), min_size=slots, max_size=slots)
    homes = []
    for _ in range(draw(st.integers(1, 4))):
        home = {
            key: [kwh / 1e6 for kwh in draw(series)] for key in ("demand_kwh", "generation_kwh")
        }
        if draw(st.booleans()):
            home["position_km"] = [draw(st.integers(0, 2)), 0]
        if draw(st.integers(0, 3)) == 0:
            home["battery"] = {"capacity_kwh": 4, "power_kw": 2, "efficiency": 0.9}
        homes.append(home)
    data = street(*homes)
    scenario = parse_scenario(data)
    sell = np.array(draw(series)) // 20 - draw(st.sampled_from([0, 150_000]))
    buy = sell + np.array(draw(series)) // 10
    tariff = Tariff(
        scenario.span, buy, sell, None, 0, *draw(st.sampled_from([(0, 0), (900, 9000)]))
    )
    return data | {"retailer": retailer.default_terms(tariff, scenario.calendar)}, tariff


@settings(max_examples=40)
@given(plain_rounds(), st.sampled_from([0, 0.5, 1]))
def test_default_terms_always_clear_within_the_grids_prices(round_, weight):
    data, grid = round_
    clearing = clear(json.loads(json.dumps(data)), weight=weight)
    assert np.all(clearing.tariff.buy <= grid.buy)
    assert np.all(clearing.tariff.sell >= grid.sell)
    json.dumps(clearing.summary() | clearing.detail, allow_nan=False)


@pytest.mark.parametrize("pricing", PRICINGS)
def test_default_terms_on_a_25_hour_day(pricing):
    homes = {"demand_kwh": [1] * 25}, {"demand_kwh": [1] * 25, "generation_kwh": [2] * 25}
    data = street(*homes) | {"start": "2025-10-26T00:00", "timezone": "Europe/Vienna"}
    scenario = parse_scenario(data)
    tariff = Tariff(
        scenario.span, np.linspace(200_000, 400_000, 25).astype(int), np.full(25, 80_000)
    )
    data["retailer"] = retailer.default_terms(tariff, scenario.calendar)
    options = {"retail_pricing": pricing, "peer_pricing": pricing}
    prices = retailer.clear(parse_scenario(data), weight=0, **options).detail["prices"]["retail"]
    # The night ends at 08:00, which is nine hours into this day.
    assert (prices[8] == prices[0], prices[9] == prices[8]) == (
        pricing != "real-time",
        pricing == "fixed",
    )


def test_default_terms_refuse_a_feed_in_price_above_the_grids():
    scenario = parse_scenario(street({"demand_kwh": [1, 1]}))
    tariff = Tariff(scenario.span, np.array([9, -1]), np.array([5, 5]))
    with pytest.raises(InputError, match=r"slot 1 .* above the grid price"):
        retailer.default_terms(tariff, scenario.calendar)
