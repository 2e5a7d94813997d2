from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Kind
from peerwatt.core.tariff import Tariff
from peerwatt.markets import sharing
from tests.markets.communities import check_ledger, communities, kwh, metered, slot_by_slot


def share(net, key, shares=None, price=200_000):
    readings = metered(kwh(net))
    tariff = replace(Tariff.flat(readings.span, 300_000, 100_000), local=np.full(len(net), price))
    result = sharing.clear(readings, tariff, key, None if shares is None else kwh(shares))
    return result, check_ledger(result.lines, readings, tariff)


@pytest.mark.parametrize(
    ("key", "shares", "bought"),
    [
        ("dynamic", None, [0.5, 2.5, 3]),
        ("static", None, [1, 2, 2]),
        ("redistribute", None, [1, 2.5, 2.5]),
        ("static", [0.5, 0.3, 0.2, 0, 0], [1, 1.8, 1.2]),
        ("redistribute", [0.5, 0.3, 0.2, 0, 0], [1, 3, 2]),
        ("redistribute", [0.5, 0.45, 0.05, 0, 0], [1, 4.5, 0.5]),
        ("redistribute", [0.5, 0.5, 0, 0, 0], [1, 5, 0]),
        ("redistribute", [0.25, 0.25, 0, 0, 0], [1, 2, 0]),
        ("table", [[0, 0.1, 0.9, 0, 0]], [0, 0.6, 5.4]),
    ],
)
def test_keys(key, shares, bought):
    _, energy = share([[1, 5, 6, -2, -4]], key, shares)
    assert energy.bought[0, :3].tolist() == kwh(bought).tolist()
    assert energy.sold[0, 4] == pytest.approx(2 * energy.sold[0, 3], abs=2)


def test_a_table_changes_from_slot_to_slot():
    _, energy = share([[4, 4, -2]] * 2, "table", [[1, 0, 0], [0.25, 0.75, 0]])
    assert energy.bought.tolist() == kwh([[2, 0, 0], [0.5, 1.5, 0]]).tolist()


@given(
    communities(fees=True),
    st.sampled_from(["dynamic", "static", "redistribute", "table"]),
    st.data(),
)
def test_energy_is_conserved_and_nobody_loses(community, key, data):
    readings, tariff = community
    members, shares = len(readings.members), None
    if key == "table":
        shares = data.draw(arrays(np.int64, readings.net.shape, elements=st.integers(0, 142_857)))
    result = sharing.clear(readings, tariff, key, shares)
    energy = check_ledger(result.lines, readings, tariff)
    assert (energy.bought <= readings.imported).all()
    assert (energy.sold <= readings.exported).all()
    if key in ("dynamic", "redistribute"):
        most = np.minimum(readings.imported.sum(axis=1), readings.exported.sum(axis=1))
        assert (energy.bought.sum(axis=1) == most * (tariff.sell <= tariff.buy)).all()
    for member in range(members):
        own = (result.lines.payer == member) | (result.lines.payee == member)
        rounding = (own.sum() + 2 * readings.span.count) / 2
        assert result.lines.net_costs(members)[member] <= result.baseline[member] + rounding


@given(communities(fees=True), st.sampled_from(["dynamic", "static", "redistribute"]))
def test_a_period_clears_as_its_slots_do(community, key):
    readings, tariff = community
    whole = sharing.clear(readings, tariff, key).lines.rows()
    assert whole == slot_by_slot(lambda one: sharing.clear(one, tariff, key), readings)


@pytest.mark.parametrize(("price", "paid"), [(200_000, 200_000), (0, 100_000), (10**6, 300_000)])
def test_the_price_is_held_inside_the_band(price, paid):
    result, _ = share([[1, -1]], "dynamic", price=price)
    assert [row[1:] for row in result.lines.rows()] == [(0, 1, 1_000_000, paid, Kind.PEER)]


@pytest.mark.parametrize(
    ("key", "shares", "message"),
    [
        ("static", [0.6, 0.5], "add up to 110 %"),
        ("static", [-0.1, 0.5], "below zero"),
        ("table", None, "--shares"),
        ("dynamic", [0.5, 0.5], "follows demand"),
        ("equal", None, "expected one of"),
    ],
)
def test_bad_keys_are_refused(key, shares, message):
    with pytest.raises(InputError, match=message):
        share([[1, -1]], key, shares)
