import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import Kind
from tests.chain.community import ALICE, BOB, CAROL, ROUND, forecast, imports, line, trade
from tests.contracts.support import events, refused

PLAN = (trade(ALICE, BOB, 10), line(ALICE, BOB, 0, 1, Kind.PAYMENT))


@pytest.fixture
def planned(community):
    community.publish(rules=Rule.CLEARS_AHEAD | Rule.PAYMENT_CAP)
    community.commit(*PLAN, delivered=False)
    return community


def test_a_side_payment_past_the_cap(planned):
    receipt = planned.challenge(forecast(ALICE, 2.999999))
    assert events(receipt, planned.arbiter.ChallengeUpheld, "member", "ground") == [(ALICE, 3)]
    assert planned.state()["phase"] == Phase.HELD


@pytest.mark.parametrize(("member", "cap"), [(ALICE, 3), (BOB, 0), (CAROL, 0)])
def test_within_the_cap(planned, member, cap):
    with refused("BillIsRight"):
        planned.challenge(forecast(member, cap))


def test_after_delivery_the_cap_is_on_the_plan_alone(planned):
    plan = planned.rounds[ROUND].posted
    planned.commit(*PLAN, imports(ALICE, 10))
    with refused("WrongTotals"):
        planned.challenge(forecast(ALICE, 3))
    with refused("BillIsRight"):
        planned.challenge(forecast(ALICE, 3), exhibit=plan)
    planned.challenge(forecast(ALICE, 2), exhibit=plan)
    assert planned.state()["phase"] == Phase.HELD


def test_a_cap_that_was_raised(planned):
    planned.supersede(forecast(ALICE, 1), forecast(ALICE, 3, version=1))
    with refused("MessageSuperseded"):
        planned.challenge(forecast(ALICE, 1))


def test_another_mechanism(community):
    community.commit(*PLAN)
    with refused("RuleDoesNotApply"):
        community.challenge(forecast(ALICE, 0))
