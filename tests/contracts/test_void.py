from peerwatt.chain.contracts import Phase
from peerwatt.chain.hashing import ZERO_HASH
from peerwatt.chain.terms import Rule
from tests.chain.community import ABANDON_TIME, ALICE, BOB, trade
from tests.contracts.support import events, refused

SALE = trade(ALICE, BOB, 10)


def abandon(community):
    community.chain.warp(ABANDON_TIME)
    receipt = community.void()
    community.post()
    return receipt


def test_a_held_round_gives_the_deposits_back_and_can_be_settled_later(community, house):
    community.deposit(ALICE, 10)
    community.commit(SALE)
    community.hold()
    abandon(community)
    assert community.withdrawable(ALICE, BOB) == [10, 0]
    state = community.state()
    assert (state["phase"], state["partsHash"]) == (Phase.RELEASED, ZERO_HASH)
    assert house.openRounds() == 0

    community.settle(SALE)
    assert community.withdrawable(ALICE, BOB) == [8, 2]


def test_a_plan_that_is_never_delivered(community):
    community.deposit(ALICE, 10)
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(SALE, delivered=False)
    abandon(community)
    assert community.withdrawable(ALICE) == community.balances(ALICE) == [10]


def test_a_held_correction_goes_back_to_the_released_revision(community, house):
    community.settle(SALE)
    community.commit(trade(ALICE, BOB, 99))
    community.hold()
    receipt = abandon(community)
    assert events(receipt, house.RoundVoided, "revision", "restoredRevision") == [(2, 1)]
    assert (community.state()["revision"], community.balances(ALICE, BOB)) == (1, [-2, 2])


def test_while_the_oracle_still_has_time(community):
    community.commit(SALE)
    community.hold()
    community.chain.warp(ABANDON_TIME - 100)
    with refused("TooEarly"):
        community.void()


def test_an_unchallenged_delivery(community):
    community.commit(SALE)
    with refused("WrongPhase"):
        abandon(community)


def test_a_round_that_was_never_sent(community):
    with refused("WrongPhase"):
        community.void()
