import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Span
from tests.chain.community import (
    ALICE,
    BOB,
    CUTOFF,
    DAVE,
    GRID,
    ROUND,
    WINDOW,
    exports,
    imports,
    key_for,
    trade,
)
from tests.contracts.support import events, refused

SALE = trade(ALICE, BOB, 10)


@pytest.fixture
def planned(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(SALE, delivered=False)
    return community


def test_the_draft_becomes_the_revision_in_force(community, house):
    draft = community.send(SALE)
    receipt = community.close(*draft)
    closed = events(receipt, house.RoundClosed, "revision", "delivered", "cutoff", "totals")
    assert closed == [(1, True, CUTOFF, draft[2])]
    assert community.state()["phase"] == Phase.POSTING
    assert (house.openRounds(), house.draft()["revision"]) == (1, 0)


def test_a_seller_who_delivers_nothing_pays_for_the_replacement(planned):
    assert planned.balances(ALICE, BOB) == [-2, 2]
    planned.settle(SALE, imports(BOB, 10), exports(ALICE, 1))
    assert planned.balances(ALICE, BOB, GRID) == [-1.9, -1, 2.9]


def test_a_held_plan_can_be_replaced(planned):
    planned.hold()
    planned.commit(trade(ALICE, BOB, 5), delivered=False)
    planned.settle(trade(ALICE, BOB, 5))
    assert planned.balances(ALICE, BOB) == [-1, 1]


def test_leaving_does_not_stop_the_delivery_of_a_plan(planned, registry, operator):
    registry.endMembership(BOB, ROUND, sender=operator)
    planned.commit(SALE, imports(ALICE, 10))
    assert planned.balances(ALICE, BOB) == [-5, 2]


def test_a_delivery_that_bills_one_who_left_before_the_plan(community, registry, operator):
    registry.endMembership(DAVE, ROUND, sender=operator)
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(SALE, delivered=False)
    with refused("UnknownParty"):
        community.commit(SALE, imports(DAVE, 1))


def test_a_member_who_had_left(community, registry, operator):
    registry.endMembership(BOB, ROUND, sender=operator)
    with refused("UnknownParty"):
        community.commit(SALE)


def test_a_member_who_had_not_joined(community, registry, operator):
    registry.register(*community.application(key_for("late"), joined=ROUND + 4), sender=operator)
    community.accounts += 1
    with refused("UnknownParty"):
        community.commit(imports(DAVE + 1, 1))


def test_a_delivery_that_changes_the_plan(planned):
    with refused("PlanChanged"):
        planned.commit(trade(ALICE, BOB, 10, price=0.25))


def test_a_delivery_with_no_plan(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    with refused("PlanChanged"):
        community.commit(imports(ALICE, 1))


def test_not_the_oracle(community, house, operator):
    *arguments, _ = community.send(SALE)
    with refused("NotOracle"):
        house.close(*arguments, sender=operator)


def test_twice(community):
    draft = community.send(SALE)
    community.close(*draft)
    with refused("NoSuchDraft"):
        community.close(*draft)


def test_slots_still_to_come(community):
    community.open()
    community.append(b"", Span(ROUND, 3))
    with refused("SlotOutOfOrder"):
        community.close(ROUND, 1, community.revision().totals, ())


def test_other_totals(community):
    community.send(SALE)
    with refused("WrongTotals"):
        community.close(ROUND, 1, community.revision(trade(ALICE, BOB, 11)).totals, ())


def test_while_the_last_revision_is_being_posted(community):
    community.close(*community.send(SALE))
    with refused("WrongPhase"):
        community.commit()


def test_while_the_last_revision_is_being_released(community):
    community.commit(SALE)
    community.chain.warp(WINDOW)
    community.release(count=1)
    with refused("WrongPhase"):
        community.commit()
