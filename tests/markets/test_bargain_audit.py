import copy
import json
from dataclasses import replace

import pytest

from peerwatt.core.ledger import Kind, Lines
from peerwatt.markets.bargain import clear, verify
from peerwatt.markets.bargain.outcome import PLAN_KINDS
from peerwatt.markets.scenario import parse_scenario
from tests.markets.scenarios import example

DAY = parse_scenario(example())


def plan(scenario=DAY, **rules):
    clearing = clear(scenario, **rules)
    return clearing.lines.of_kind(*PLAN_KINDS), json.loads(json.dumps(clearing.detail))


@pytest.fixture(scope="module")
def honest():
    return plan()


def found(findings, *words):
    return any(all(word in finding for word in words) for finding in findings)


def test_an_honest_plan_has_no_findings(honest):
    assert verify(DAY, *honest) == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand_kwh": 9}, "demand_kwh is 9.000000 kWh; it should be at most"),
        ({"generation_kwh": 9}, "generation_kwh is 9"),
        ({"charge_kwh": 9}, "charge_kwh is 9"),
        ({"charge_kwh": 1, "discharge_kwh": 1}, "charge and discharge at once"),
        ({"level_kwh": 3.21}, "level_kwh after charge and discharge"),
        ({"net_kwh": 9}, "net_kwh is 9"),
        ({"peer_kwh": 9}, "peer_kwh is 9"),
    ],
)
def test_a_broken_limit_names_member_and_slot(honest, changes, words):
    lines, detail = honest[0], copy.deepcopy(honest[1])
    for key, value in changes.items():
        detail["schedules"]["consumer4"][key][5] = value
    assert found(verify(DAY, lines, detail), "'consumer4', slot 2025-03-03T05:00+08:00", words)


@pytest.mark.parametrize(
    ("kind", "words"), [(Kind.PEER, "the peer lines come to"), (Kind.PAYMENT, "bargaining gives")]
)
def test_a_changed_amount_is_found(honest, kind, words):
    lines, detail = honest
    amount = lines.amount.copy()
    amount[(lines.kind == kind).argmax()] += 100_000
    assert found(verify(DAY, replace(lines, amount=amount), detail), words)


def test_a_line_of_another_kind_is_found(honest):
    extra = Lines.of(DAY.span.first, -1, 0, 0, 5, Kind.COMPENSATION)
    findings = verify(DAY, Lines.join([honest[0], extra]), honest[1])
    assert found(findings, "'prosumer1'", "compensation line")


def test_other_weights_and_caps_are_found(honest):
    assert found(verify(DAY, *honest, weights="energy"), "bargaining gives")
    assert found(verify(DAY, *honest, caps={"consumer5": 50_000_000}), "above the cap of 50")


def test_a_possible_but_poor_schedule_is_found():
    apart = replace(DAY, tariff=replace(DAY.tariff, local_fee=10**8))
    findings = verify(DAY, *plan(apart))
    assert found(findings, "a fresh solve reaches 214.41")
    assert found(findings, "'consumer4'", "left out")


def test_missing_schedules_are_a_finding(honest):
    detail = copy.deepcopy(honest[1])
    del detail["schedules"]["consumer4"]
    assert found(verify(DAY, honest[0], detail), "consumer4 is missing")
