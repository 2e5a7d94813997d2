from dataclasses import replace

import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import Kind
from tests.chain.community import ALICE, CARBON_FUND, CAROL, ROUND, TARIFF, line, orders, trade
from tests.contracts.support import events, refused

PLAN = (
    trade(ALICE, CAROL, 2, price=0.3),
    trade(ALICE, CAROL, 1, price=0.2),
    line(CAROL, CARBON_FUND, 3, 0.12, Kind.CARBON_TAX),
    trade(CAROL, ALICE, 1, slot=ROUND + 1),
)
EXCEEDED = {
    "past the quantity": orders(ALICE, ("buy", 2.999999, 0.3)),
    "above the bid": orders(ALICE, ("buy", 5, 0.2), ("buy", 2, 0.299997)),
    "the other side": orders(ALICE, ("sell", 3, 0.1)),
    "cancelled": orders(ALICE),
    "below the ask and half the tax": orders(CAROL, ("sell", 3, 0.25)),
}
KEPT = {
    "dearest bid first": orders(ALICE, ("buy", 5, 0.2), ("buy", 2, 0.3)),
    "cheapest asks first": orders(CAROL, ("sell", 9, 0.28), ("sell", 1, 0.18)),
}


@pytest.fixture
def planned(community):
    community.publish(replace(TARIFF, carbon_tax=40_000), Rule.CLEARS_AHEAD | Rule.SIGNED_ORDERS)
    community.commit(*PLAN, delivered=False)
    return community


@pytest.mark.parametrize("case", EXCEEDED)
def test_upheld(planned, case):
    receipt = planned.challenge(EXCEEDED[case])
    upheld = events(receipt, planned.arbiter.ChallengeUpheld, "member", "ground")
    assert upheld == [(EXCEEDED[case].member, 2)]


def test_an_order_serves_only_its_own_slot(planned):
    planned.challenge(KEPT["dearest bid first"], exhibit=planned.exhibit(ROUND + 1))
    assert planned.state()["phase"] == Phase.HELD


def test_also_after_delivery(planned):
    planned.commit(*PLAN)
    planned.challenge(EXCEEDED["cancelled"])
    assert planned.state()["phase"] == Phase.HELD


@pytest.mark.parametrize("case", KEPT)
def test_refused(planned, case):
    with refused("BillIsRight"):
        planned.challenge(KEPT[case])


def test_orders_that_were_replaced(planned):
    planned.supersede(orders(ALICE), orders(ALICE, ("buy", 3, 0.3), version=1))
    with refused("MessageSuperseded"):
        planned.challenge(orders(ALICE))


def test_orders_signed_by_the_meter(planned):
    with refused("BadSignature"):
        planned.challenge(orders(ALICE), planned.proof(orders(ALICE), signer=planned.meter(ALICE)))


def test_another_mechanism(community):
    community.commit(PLAN[0])
    with refused("RuleDoesNotApply"):
        community.challenge(orders(ALICE))
