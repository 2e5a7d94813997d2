import pytest

from peerwatt.core.calendar import SLOT_LIMIT
from tests.chain.community import ALICE, BOB, DAVE, GRID, ROUND, key_for
from tests.contracts.support import events, refused


def test_a_member_leaves_from_a_slot_to_come_and_keeps_their_money(community, registry):
    community.deposit(ALICE, 7)
    slot = community.chain.now() // 3_600 + 74
    receipt = registry.endMembership(ALICE, slot, sender=community.person(ALICE).sender)
    assert events(receipt, registry.MemberLeft, "id", "slot") == [(ALICE, slot)]
    assert registry.endedInBlock(ALICE) == receipt.block_number
    assert community.withdrawable(ALICE) == [7]


def test_the_operator_may_backdate(registry, operator):
    registry.endMembership(ALICE, ROUND, sender=operator)
    assert registry.memberOf(ALICE)[1] == ROUND


def test_a_member_must_give_three_days_notice(community, registry):
    slot = community.chain.now() // 3_600 + 71
    with refused("BadLeavingSlot"):
        registry.endMembership(ALICE, slot, sender=community.person(ALICE).sender)


def test_before_joining(community, registry, operator):
    registry.register(*community.application(key_for("newcomer"), joined=ROUND), sender=operator)
    with refused("BadLeavingSlot"):
        registry.endMembership(DAVE + 1, ROUND - 1, sender=operator)


def test_past_the_last_slot(registry, operator):
    with refused("BadLeavingSlot"):
        registry.endMembership(ALICE, SLOT_LIMIT, sender=operator)


def test_another_member(community, registry):
    with refused("NotAllowed"):
        registry.endMembership(ALICE, SLOT_LIMIT - 1, sender=community.person(BOB).sender)


def test_twice(registry, operator):
    registry.endMembership(ALICE, ROUND, sender=operator)
    with refused("AlreadyLeft"):
        registry.endMembership(ALICE, ROUND + 1, sender=operator)


@pytest.mark.parametrize("account", [GRID, DAVE + 1])
def test_not_a_member(registry, operator, account):
    with refused("UnknownMember"):
        registry.endMembership(account, ROUND, sender=operator)
