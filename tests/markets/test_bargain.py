import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.core.errors import InputError
from peerwatt.core.flows import flows
from peerwatt.core.ledger import Kind
from peerwatt.markets.bargain import applied_tariff, clear, verify
from peerwatt.markets.bargain.outcome import PLAN_KINDS
from peerwatt.markets.scenario import parse_scenario
from tests.markets.scenarios import example, random_json, scenario, scenario_json
from tests.paths import EXAMPLES, ROOT

SELLER = {"id": "sun", "demand_kwh": [0], "generation_kwh": [4]}
SMALL = {"id": "flat", "demand_kwh": [1]}
LARGE = {"id": "shop", "demand_kwh": [3]}
CASES = json.loads((ROOT / "tests/data/reference_cases.json").read_text())


def column(clearing, key):
    return [row[key] for row in clearing.summary()["members"].values()]


def plan_costs(clearing):
    count = len(clearing.members)
    return clearing.lines.of_kind(*PLAN_KINDS).net_costs(count)[:count]


def check_physics(data, plan):
    hours, slack = data["slot_minutes"] / 60, 1e-4
    for member in data["members"]:
        s = {key: np.array(values) for key, values in plan[member["id"]].items()}
        demand, charge, discharge = s["demand_kwh"], s["charge_kwh"], s["discharge_kwh"]
        ideal, flexibility = np.array(member["demand_kwh"]), member.get("flexibility", {})
        assert min(demand.min(), charge.min(), discharge.min(), s["generation_kwh"].min()) >= 0
        assert np.all(demand >= flexibility.get("min_ratio", 1) * ideal - slack)
        assert np.all(demand <= flexibility.get("max_ratio", 1) * ideal + slack)
        assert demand.sum() >= flexibility.get("min_total_ratio", 1) * ideal.sum() - slack
        assert np.all(s["generation_kwh"] <= np.array(member.get("generation_kwh", 0)) + slack)
        assert s["net_kwh"] == pytest.approx(demand + charge - discharge - s["generation_kwh"])
        assert not np.any(charge * discharge)
        battery = member.get("battery")
        assert max(charge.max(), discharge.max()) <= slack + (
            battery["power_kw"] * hours if battery else 0
        )
        if battery:
            level = battery["initial_kwh"]
            for into, out, shown in zip(charge, discharge, s["level_kwh"], strict=True):
                level *= (1 - battery["self_discharge"]) ** hours
                level += into * battery["efficiency"] - out / battery["efficiency"]
                assert shown == pytest.approx(level, abs=slack)
                assert battery["min_kwh"] - slack <= level <= battery["capacity_kwh"] + slack
            assert level >= battery["initial_kwh"] - slack


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(["equal", "energy"]), st.booleans())
def test_limits_hold_and_nobody_loses(seed, weights, capped):
    data = random_json(seed)
    caps = {"m0": 0, "m1": 300_000} if capped else {}
    given_ = parse_scenario(data)
    clearing = clear(given_, weights=weights, caps=caps)
    plan = clearing.detail["schedules"]
    check_physics(data, plan)
    assert min(column(clearing, "gain")) >= 0
    assert sum(round(payment * 1e6) for payment in column(clearing, "payment")) == 0
    assert np.all(plan_costs(clearing)[: len(caps)] <= list(caps.values()))
    net = np.array([schedule["net_kwh"] for schedule in plan.values()]).T
    assert np.array_equal(flows(clearing.lines, given_.span, 4).net, np.rint(net * 1e6))
    peers = clearing.lines.of_kind(Kind.PEER)
    assert np.all((given_.tariff.sell <= given_.tariff.buy)[peers.slot - given_.span.first])
    lines = clearing.lines.of_kind(*PLAN_KINDS)
    assert verify(given_, lines, clearing.detail, weights=weights, caps=caps) == []


@pytest.mark.parametrize("case", [c for c in CASES if c["args"].startswith("bargain")])
def test_reference_cases(cli, case):
    result = cli("clear", "bargain", EXAMPLES / case["args"].split()[1], "--json").json
    for key, value in case["expect"]["totals"].items():
        assert result["totals"][key] == pytest.approx(value, abs=case["tolerance"])
    for name, row in case["expect"]["members"].items():
        assert result["members"][name]["gain"] == pytest.approx(row["gain"], abs=case["tolerance"])
    assert result["schedules"].keys() == result["members"].keys()


def test_equal_weights_give_equal_gains():
    clearing = clear(scenario(SELLER, SMALL, LARGE, buy=0.4))
    assert column(clearing, "gain") == [0.4, 0.4, 0.4]
    assert column(clearing, "payment") == [-0.8, 0, 0.8]
    assert column(clearing, "pays") == [{}, {}, {"sun": 0.8}]
    assert column(clearing, "baseline_cost") == [-0.4, 0.4, 1.2]


def test_energy_weights_give_gains_by_energy_traded():
    clearing = clear(scenario(SELLER, SMALL, LARGE, buy=0.4), weights="energy")
    assert column(clearing, "gain") == [0.6, 0.15, 0.45]


@pytest.mark.parametrize("solver", ["central", "admm"])
def test_a_member_who_adds_nothing_pays_and_receives_nothing(solver):
    empty = {"id": "empty", "demand_kwh": [0]}
    idle = {"id": "idle", "demand_kwh": [0], "battery": {"capacity_kwh": 5, "power_kw": 5}}
    clearing = clear(scenario(SELLER, LARGE, empty, idle), solver=solver)
    assert column(clearing, "gain") == pytest.approx([0.3, 0.3, 0, 0], abs=1e-5)
    assert max(clearing.lines.payer.max(), clearing.lines.payee.max()) == 1


def test_with_nothing_to_gain_everyone_stays_alone():
    battery = {"capacity_kwh": 4, "initial_kwh": 2, "power_kw": 2}
    members = [{"id": n, "demand_kwh": [1, 2, 1], "battery": battery} for n in "ab"]
    clearing = clear(scenario(*members, {"id": "c", "demand_kwh": [3, 1, 1]}))
    assert len(clearing.lines.of_kind(*PLAN_KINDS)) == 0


def test_a_cap_moves_cost_to_the_others():
    clearing = clear(scenario(SELLER, SMALL, LARGE, buy=0.4), caps={"shop": 600_000})
    assert plan_costs(clearing)[2] == 600_000
    assert column(clearing, "gain") == [0.3, 0.3, 0.6]


@pytest.mark.parametrize("solver", ["central", "admm"])
def test_a_cap_that_nobody_can_carry_leaves_its_member_alone(solver):
    clearing = clear(scenario(SELLER, SMALL, LARGE, sell=0.25), caps={"shop": 0}, solver=solver)
    assert column(clearing, "gain") == pytest.approx([0.025, 0.025, 0], abs=1e-5)
    assert column(clearing, "grid_import_kwh")[2] == 3


@pytest.mark.parametrize("caps", [{"nobody": 1}, {"flat": -1}])
def test_a_cap_that_cannot_apply_is_refused(caps):
    with pytest.raises(InputError, match=next(iter(caps))):
        clear(scenario(SELLER, SMALL), caps=caps)


def test_fees_are_charged_and_can_stop_a_trade(cli, tmp_path):
    path = tmp_path / "day.json"
    path.write_text(json.dumps(scenario_json(SELLER, LARGE, local_fee=0.25)))

    def totals(*flags):
        result = cli("clear", "bargain", path, "--json", *flags).json["totals"]
        return result["traded_kwh"], result["network_fees"]

    assert totals() == (0, 0)
    assert totals("--local-fee", "0.05") == (3, 0.15)
    assert totals("--grid-fee", "0.04") == (3, 0.79)


def test_a_fee_keeps_a_battery_from_serving_a_neighbour():
    store = {"capacity_kwh": 1, "power_kw": 1, "wear_cost": 0.05}
    members = {"id": "a", "demand_kwh": [0, 0], "battery": store}, {"id": "b", "demand_kwh": [0, 1]}
    for fee, discharged in ((0.05, 1), (0.15, 0)):
        plan = clear(scenario(*members, buy=[0.2, 0.4], local_fee=fee)).detail["schedules"]
        assert plan["a"]["discharge_kwh"][1] == pytest.approx(discharged, abs=1e-5)


def test_demand_meets_the_true_logarithmic_optimum():
    flexibility = {"min_total_ratio": 0, "utility": 0.9, "discomfort": 0.1}
    clearing = clear(scenario({"id": "a", "demand_kwh": [2], "flexibility": flexibility}))
    [demand] = clearing.detail["schedules"]["a"]["demand_kwh"]
    assert 0.9 / (1 + demand) - 0.1 * math.tan(demand / 2 - 2) == pytest.approx(0.3, abs=1e-5)


def test_halving_the_slots_changes_nothing():
    hourly, halved = example(), example() | {"slot_minutes": 30}
    halved["tariff"] = {key: np.repeat(v, 2).tolist() for key, v in hourly["tariff"].items()}
    for member in halved["members"]:
        member["flexibility"]["utility"] = np.repeat(member["flexibility"]["utility"], 2).tolist()
        for key in ("demand_kwh", "generation_kwh"):
            member[key] = (np.repeat(member[key], 2) / 2).tolist()
    first, second = (clear(parse_scenario(data)).totals["welfare"] for data in (hourly, halved))
    assert second == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize("solver", ["central", "admm"])
def test_at_a_negative_price_a_full_battery_empties_first_and_then_fills(solver):
    battery = {"capacity_kwh": 4, "initial_kwh": 4, "power_kw": 2, "efficiency": 0.5}
    member = {"id": "a", "demand_kwh": [1, 1], "battery": battery}
    clearing = clear(scenario(member, SMALL | {"demand_kwh": 1}, buy=-1, sell=-1.2), solver=solver)
    plan = clearing.detail["schedules"]["a"]
    assert plan["discharge_kwh"] == pytest.approx([0.5, 0], abs=1e-4)
    assert plan["charge_kwh"] == pytest.approx([0, 2], abs=1e-4)
    assert not clearing.totals["proven_optimal"]


def test_where_feed_in_tops_the_grid_price_each_member_deals_one_way_with_the_grid():
    roof = {"id": "roof", "demand_kwh": [3], "generation_kwh": [4]}
    clearing = clear(scenario(SELLER, roof, buy=-0.1, sell=0.2))
    assert column(clearing, "net_cost") == [-0.8, -0.3]
    assert set(clearing.lines.kind) == {Kind.GRID}


def test_rewards_pay_for_shifted_and_reduced_demand():
    rewards = {"window": [1, 0], "shifted": 0.5, "reduced": 0.1, "max_shifted_kwh": 0.6}
    flexibility = {"min_total_ratio": 0.5}
    member = {"id": "a", "demand_kwh": [2, 2], "flexibility": flexibility, "rewards": rewards}
    clearing = clear(scenario(member))
    assert clearing.detail["schedules"]["a"]["demand_kwh"] == pytest.approx([1, 2.6])
    assert clearing.lines.of_kind(Kind.REWARD).amount.tolist() == [340_000]


def test_prices_follow_demand_over_supply():
    member = {"id": "a", "demand_kwh": [9, 1, 1, 0], "generation_kwh": [4, 100, 0, 0]}
    given_ = scenario(member, sell=[0.1, 0.1, -0.1, 0.1], price_response={"sensitivity": 0.5})
    assert applied_tariff(given_).sell.tolist() == [150_000, 50_000, -50_000, 100_000]
    clearing = clear(given_)
    assert clearing.tariff.buy.tolist() == [450_000, 150_000, 600_000, 300_000]
    assert clearing.lines.amount[0] == 5 * 450_000


def test_the_command_names_the_file_of_a_bad_scenario(cli):
    run = cli("clear", "bargain", EXAMPLES / "retailer_5.json")
    assert run.code == 2
    assert "retailer_5.json: the scenario has no tariff" in run.err


def test_the_table_shows_who_pays_whom(cli):
    lines = cli("clear", "bargain", EXAMPLES / "bargain_5.json").out.splitlines()
    assert lines[-1].split()[:2] == ["consumer5", "prosumer3"]
