"""A retailer's plan after clearing: delivery, compensation, audit, and the commands."""

import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from peerwatt.core.ledger import GRID, NETWORK, Kind, Lines
from peerwatt.core.readings import Quality, Readings
from peerwatt.markets import retailer
from peerwatt.markets.scenario import parse_scenario
from tests.markets.retailer_cases import random_scenario, street


class Round:
    def __init__(self, data, **options):
        self.scenario, self.options = parse_scenario(data), options
        self.clearing = retailer.clear(self.scenario, **options)
        self.plan = self.clearing.lines.of_kind(Kind.PEER, Kind.LOCAL_FEE)
        self.tariff, self.detail = (
            self.clearing.tariff,
            json.loads(json.dumps(self.clearing.detail)),
        )
        planned = [self.detail["schedules"][name]["net_kwh"] for name in self.scenario.ids]
        self.net = np.rint(np.transpose(planned) * 1e6).astype(np.int64)

    def deliver(self, net, quality=Quality.ACTUAL):
        scenario, quality = self.scenario, np.full(net.shape, quality, np.uint8)
        sides = np.maximum(net, 0), np.maximum(-net, 0)
        readings = Readings(scenario.calendar, scenario.span, scenario.ids, *sides, quality)
        return retailer.deliver(self.plan, readings, self.tariff, self.detail)

    def bills(self, added):
        return Lines.join([self.plan, added]).net_costs(self.net.shape[1])[: self.net.shape[1]]

    def verify(self, **changes):
        given = {"plan": self.plan, "tariff": self.tariff, "detail": self.detail}
        return retailer.verify(self.scenario, **(given | self.options | changes))


@pytest.fixture(scope="module")
def curtailed():
    """The retailer has h0 switch off their panels and buy at 0.5 instead."""
    return Round(street({"demand_kwh": [2, 1], "generation_kwh": [2, 0]}, duos=0.2), weight=1)


@pytest.fixture(scope="module")
def mixed():
    return Round(random_scenario(9, members=5), weight=0.7)


def test_a_member_who_keeps_to_the_plan_pays_what_they_would_alone(curtailed):
    assert curtailed.clearing.summary()["members"]["h0"]["net_cost"] == 1.5
    assert curtailed.clearing.baseline.tolist() == [500_000]
    added = curtailed.deliver(curtailed.net)
    last = curtailed.scenario.span.end - 1
    assert added.of_kind(Kind.COMPENSATION).rows() == [(last, GRID, 0, 0, 10**6, Kind.COMPENSATION)]
    assert added.net_costs(1)[NETWORK] == -600_000
    assert curtailed.bills(added).tolist() == [500_000]


@pytest.mark.parametrize(
    ("kwh", "compensation"),
    [([0, 1], 0), ([1, 1], 0.5), ([0, 3], 0), ([5, 1], 1)],
    ids=["panels left on", "half on", "left on and more used later", "more used"],
)
def test_leaving_the_schedule_earns_no_compensation(curtailed, kwh, compensation):
    added = curtailed.deliver(np.array(kwh)[:, None] * 10**6)
    assert added.of_kind(Kind.COMPENSATION).amount.sum() == compensation * 1e6


def test_missing_readings_are_neither_billed_nor_compensated(curtailed):
    assert len(curtailed.deliver(0 * curtailed.net, Quality.MISSING)) == 0


def test_on_schedule_nobody_is_worse_off(mixed):
    assert mixed.detail["compensation"]
    assert np.all(mixed.bills(mixed.deliver(mixed.net)) <= mixed.clearing.baseline + 100)


@given(arrays(np.int64, (6, 5), elements=st.integers(-3 * 10**6, 3 * 10**6)))
def test_any_readings_settle_one_way_and_never_raise_compensation(mixed, deviation):
    net = mixed.net + deviation
    added = mixed.deliver(net)
    settled, seen = np.zeros_like(net), set()
    for slot, payer, payee, energy, _, kind in Lines.join([mixed.plan, added]).rows():
        for member, sign in ((payer, 1), (payee, -1)):
            if member >= 0:
                settled[slot - mixed.scenario.span.first, member] += sign * energy
        if kind == Kind.GRID:
            assert (slot, max(payer, payee)) not in seen
            seen.add((slot, max(payer, payee)))
    assert np.array_equal(settled, net)
    for _, _, member, _, amount, _ in added.of_kind(Kind.COMPENSATION).rows():
        assert amount <= round(mixed.detail["compensation"][f"h{member}"] * 1e6)
        assert mixed.bills(added)[member] >= mixed.clearing.baseline[member]


def test_an_honest_plan_verifies_in_any_order(mixed):
    assert mixed.verify() == []
    assert mixed.verify(plan=mixed.plan[::-1]) == []


def test_a_plan_for_another_weight_is_feasible_but_not_the_best(mixed):
    [fault] = mixed.verify(weight=0)
    assert "worse than a fresh solve" in fault


@pytest.mark.parametrize(
    ("field", "change", "fault"),
    [
        ("buy", 10**6, "above max_price"),
        ("buy", -(10**6), "below wholesale_buy"),
        ("buy", 90_000, "more is bought than the retail price allows"),
        ("sell", -(10**6), "below min_feed_in"),
        ("sell", np.arange(6), "feed-in price varies"),
        ("local", 10**5, "lacks its discount"),
        ("local", -5, "not at the peer price"),
        ("grid_fee", 1, "network fees"),
    ],
)
def test_altered_prices_are_found(mixed, field, change, fault):
    tariff = replace(mixed.tariff, **{field: getattr(mixed.tariff, field) + change})
    assert fault in "\n".join(mixed.verify(tariff=tariff))


@pytest.mark.parametrize(
    ("key", "value", "fault"),
    [
        ("generation_kwh", 50, "more is generated"),
        ("demand_kwh", 50, "not the scenario's"),
        ("charge_kwh", 50, "power is exceeded"),
        ("import_kwh", -1, "negative"),
        ("export_kwh", 50, "passed on"),
        ("net_kwh", 50, "slot 2 (2025-06-01 02:00), member 'h0': net_kwh does not follow"),
        ("level_kwh", None, "malformed"),
    ],
)
def test_altered_schedules_are_found(mixed, key, value, fault):
    detail = deepcopy(mixed.detail)
    detail["schedules"]["h0"][key][2] = value
    assert fault in "\n".join(mixed.verify(detail=detail))


def test_altered_lines_areas_and_promises_are_found(mixed):
    ids, first = mixed.scenario.ids, mixed.scenario.span.first
    everyone = {seller: [n for n in ids if n != seller] for seller in mixed.detail["areas"]}
    gift = Lines.of(first, 0, 1, 0, 5, Kind.PAYMENT)
    for changes, fault in [
        ({"plan": mixed.plan[1:]}, "does not balance"),
        ({"plan": Lines.join([mixed.plan, gift])}, "other lines"),
        ({"plan": replace(mixed.plan, slot=mixed.plan.slot + 9)}, "outside the round"),
        ({"detail": mixed.detail | {"areas": {}}}, "outside their area"),
        ({"detail": mixed.detail | {"areas": everyone}}, "areas are worse"),
        ({"detail": mixed.detail | {"compensation": {"h1": 9}}}, "'h1' is promised"),
        ({"detail": {}}, "malformed"),
        ({"retail_pricing": "fixed"}, "varies within its period"),
    ]:
        assert fault in "\n".join(mixed.verify(**changes))


@pytest.fixture
def file(tmp_path):
    def write(data):
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(data))
        return path

    return write


def test_clear_prints_prices_members_and_quality(cli, file):
    path = file(random_scenario(1))
    result = cli("clear", "retailer", path, "--weight", 1, "--json").json
    assert set(result) >= {"totals", "members", "schedules", "areas", "positions_km", "prices"}
    assert set(result["members"]["h0"]) >= {"net_cost", "baseline_cost", "compensation"}
    text = cli("clear", "retailer", path, "--weight", 1).out
    assert f"{result['prices']['retail'][0]:.6f}" in text
    assert "proven optimal" in text


def test_the_nine_combinations_skip_those_without_a_price(cli, file):
    data = street({"demand_kwh": [1, 1]}, wholesale_buy=[0.3, 0.1], max_price=[0.5, 0.2])
    run = cli("retailer", "scenarios", file(data), "--json")
    assert [row.get("retailer_profit") for row in run.json["scenarios"]] == [None] * 6 + [0.3] * 3
    assert "fixed retail, fixed peer: no retail price fits slot 1" in run.err
    assert "'h0' has no position" in run.err
    assert len(cli("retailer", "scenarios", file(data)).out.splitlines()) == 11


def test_the_tradeoff_runs_from_the_prosumers_best_to_the_retailers(cli, file):
    rows = cli("retailer", "tradeoff", file(random_scenario(1)), "--steps", 2, "--json").json
    first, middle, last = rows["tradeoff"]
    assert (first["weight"], middle["weight"], last["weight"]) == (0, 0.5, 1)
    assert first["prosumer_cost"] == approx(middle["best_prosumer_cost"], abs=1e-3)
    assert last["retailer_profit"] == approx(middle["best_retailer_profit"], abs=1e-3)


@pytest.mark.parametrize("command", ["clear retailer", "retailer scenarios", "retailer tradeoff"])
def test_errors_name_the_file(cli, file, command):
    path = file(street({"demand_kwh": [1]}) | {"retailer": None})
    run = cli(*command.split(), path)
    assert (run.code, run.out) == (2, "")
    assert f"{path}: retailer is missing" in run.err
