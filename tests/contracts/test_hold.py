from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from tests.chain.community import ALICE, BOB, BOND, ROUND, WINDOW, trade
from tests.contracts.support import events, refused

SALE = trade(ALICE, BOB, 10)


def test_the_operator_holds_a_round_and_nobody_is_rewarded(community, house):
    community.commit(SALE)
    receipt = community.hold()
    assert events(receipt, house.RoundHeld, "revision", "challenger", "reward") == [(1, 0, 0)]
    assert (community.state()["phase"], house.bond()) == (Phase.HELD, BOND)


def test_a_plan_can_be_held_until_it_is_delivered(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(SALE, delivered=False)
    community.chain.warp(2 * WINDOW)
    community.hold()
    assert community.state()["phase"] == Phase.HELD


def test_not_the_operator(community, house, oracle):
    community.commit(SALE)
    with refused("NotOperator"):
        house.hold(ROUND, sender=oracle)


def test_only_the_arbiter_upholds(community, house, operator):
    community.commit(SALE)
    with refused("NotArbiter"):
        house.uphold(ROUND, ALICE, sender=operator)


def test_before_it_is_posted(community):
    community.close(*community.send(SALE))
    with refused("NotChallengeable"):
        community.hold()


def test_after_the_window(community):
    community.commit(SALE)
    community.chain.warp(WINDOW)
    with refused("NotChallengeable"):
        community.hold()
