from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.core.ledger import GRID, NETWORK, Kind
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_ENERGY, MICRO, ROUNDING_BOUND
from peerwatt.markets import sdr
from tests.markets.communities import FIRST, check_ledger, communities, kwh, metered, slot_by_slot


def exact_prices(supply, demand, buy, sell):
    """Eq. 13 and 15 in fractions."""
    if sell > buy:
        return sell, buy
    if supply >= demand:
        return sell, sell
    ratio = Fraction(supply, demand)
    selling = buy * sell / ((buy - sell) * ratio + sell) if sell > 0 else sell
    return selling, ratio * selling + (1 - ratio) * buy


def check_costs(readings, tariff, buyers):
    lines = sdr.clear(readings, tariff, buyers).lines
    check_ledger(lines, readings, tariff)
    for row, net in enumerate(readings.net.tolist()):
        buy, sell = int(tariff.buy[row]), int(tariff.sell[row])
        supply = sum(-n for n in net if n < 0)
        demand = sum(n for n, local in zip(net, buyers, strict=True) if n > 0 and local)
        selling, buying = exact_prices(supply, demand, buy, sell)
        costs = lines[lines.slot == FIRST + row].net_costs(len(net)).tolist()
        for n, local, paid in zip(net, buyers, costs, strict=False):
            price = selling if n < 0 else buying if local else buy
            assert abs(paid - Fraction(n * price) / MICRO) < ROUNDING_BOUND


@settings(max_examples=300)
@given(communities(), st.lists(st.sampled_from([True, True, False]), min_size=7, max_size=7))
def test_each_cost_is_within_the_bound_of_the_exact_formulas(community, buyers):
    readings, tariff = community
    check_costs(readings, tariff, np.array(buyers[: len(readings.members)]))


def test_the_largest_readings_are_priced_exactly():
    net = np.random.default_rng(1).integers(-MAX_ENERGY // 2, MAX_ENERGY, (3, 300))
    readings = metered(net)
    check_costs(readings, Tariff.flat(readings.span, 6_340_001, 3_999_999), np.ones(300, bool))


@given(communities(fees=True))
def test_nobody_pays_more_than_with_the_grid_alone(community):
    readings, tariff = community
    result = sdr.clear(readings, tariff)
    check_ledger(result.lines, readings, tariff)
    costs = result.lines.net_costs(len(readings.members))[: len(readings.members)]
    per_slot = 3 if tariff.grid_fee else 2
    assert (costs <= result.baseline + per_slot * readings.span.count).all()


@given(communities(fees=True))
def test_a_period_clears_as_its_slots_do(community):
    readings, tariff = community
    whole = sdr.clear(readings, tariff).lines.rows()
    assert whole == slot_by_slot(lambda one: sdr.clear(one, tariff), readings)


def test_a_period_of_several_blocks_clears_as_its_slots_do():
    net = np.random.default_rng(2).integers(-900, 2000, (90, 1500))
    net[::3] = np.abs(net[::3])
    readings, buyers = metered(net), np.arange(1500) % 5 > 0
    tariff = Tariff(readings.span, 300_000 + np.arange(90), 80_000 - np.arange(90), local_fee=7000)
    whole = sdr.clear(readings, tariff, buyers).lines.rows()
    assert whole == slot_by_slot(lambda one: sdr.clear(one, tariff, buyers), readings)


def test_the_largest_seller_is_the_hub_and_small_buyers_come_first():
    readings = metered(kwh([[5, -1, -3, 3], [1, 2, 0, 0], [0, 0, 0, 0], [-2, 2, 0, 0]]))
    lines = sdr.clear(readings, Tariff.flat(readings.span, 300_000, 100_000)).lines
    assert [row[1:] for row in lines.rows()] == [
        (2, GRID, 4_000_000, 1_200_000, Kind.HUB_GRID),
        (2, 1, 1_000_000, 150_000, Kind.HUB),
        (3, 2, 3_000_000, 675_000, Kind.HUB),
        (0, 2, 5_000_000, 1_125_000, Kind.HUB),
        (0, GRID, 1_000_000, 300_000, Kind.GRID),
        (1, GRID, 2_000_000, 600_000, Kind.GRID),
        (1, 0, 2_000_000, 200_000, Kind.HUB),
    ]
    assert sdr.hubs(lines) == {FIRST: 2, FIRST + 3: 0}


@pytest.mark.parametrize("net", [[1, 2], [-1, -2], [-1, 0]])
def test_a_slot_with_one_side_has_only_grid_lines(net):
    readings = metered(kwh([net]))
    result = sdr.clear(readings, Tariff.flat(readings.span, 300_000, 100_000))
    assert set(result.lines.kind) == {Kind.GRID}
    assert (result.lines.net_costs(2)[:2] == result.baseline).all()


def test_the_hub_pays_no_fee_for_passing_energy_on():
    readings = metered(kwh([[-3, -1, 8]]))
    tariff = replace(
        Tariff.flat(readings.span, 300_000, 100_000), local_fee=10_000, grid_fee=50_000
    )
    lines = sdr.clear(readings, tariff).lines
    assert [row[1:] for row in lines[lines.payee == NETWORK].rows()] == [
        (2, NETWORK, 4_000_000, 40_000, Kind.LOCAL_FEE),
        (2, NETWORK, 4_000_000, 200_000, Kind.GRID_FEE),
    ]


@given(communities())
def test_displayed_prices_follow_the_formulas(community):
    readings, tariff = community
    supply, demand = readings.exported.sum(axis=1), readings.imported.sum(axis=1)
    shown = np.transpose(sdr.prices(supply, demand, tariff))
    inputs = np.transpose([supply, demand, tariff.buy, tariff.sell]).tolist()
    exact = np.array([exact_prices(*slot) for slot in inputs], float)
    assert shown == pytest.approx(exact, rel=1e-9, abs=1e-6)
