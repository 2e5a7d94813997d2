import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from tests.chain.community import ALICE, BOB, CAROL, ROUND, WINDOW, trade
from tests.contracts.support import events, refused

SALE = trade(BOB, ALICE, 10)


@pytest.fixture
def pending(community):
    community.deposit(BOB, 10)
    community.commit(SALE)
    return community


def test_after_the_window_the_money_is_final(pending, house):
    pending.chain.warp(WINDOW)
    receipt = pending.release()
    assert events(receipt, house.RoundReleased, "round", "revision") == [(ROUND, 1)]
    assert pending.withdrawable(ALICE, BOB) == [2, 8]
    assert (pending.state()["phase"], house.openRounds()) == (Phase.RELEASED, 0)


def test_in_pages_no_seller_is_paid_from_other_deposits(pending):
    pending.deposit(CAROL, 5)
    pending.chain.warp(WINDOW)
    pending.release(count=ALICE + 1)
    assert pending.state()["phase"] == Phase.RELEASING
    assert pending.withdrawable(ALICE, BOB, CAROL) == [0, 8, 5]
    pending.release(count=99)
    assert pending.withdrawable(ALICE, BOB, CAROL) == [2, 8, 5]


def test_inside_the_window(pending):
    pending.chain.warp(WINDOW - 100)
    with refused("TooEarly"):
        pending.release()


def test_inside_the_window_of_a_correction(pending):
    pending.chain.warp(WINDOW)
    pending.commit(trade(BOB, ALICE, 20))
    with refused("TooEarly"):
        pending.release()


def test_twice(pending):
    pending.chain.warp(WINDOW)
    pending.release()
    with refused("WrongPhase"):
        pending.release()


def test_a_held_round(pending):
    pending.hold()
    pending.chain.warp(WINDOW)
    with refused("WrongPhase"):
        pending.release()


def test_a_plan(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(SALE, delivered=False)
    community.chain.warp(WINDOW)
    with refused("WrongPhase"):
        community.release()


@pytest.mark.parametrize("vector", ["released", "posted"])
def test_other_totals(pending, vector):
    pending.chain.warp(WINDOW)
    pending.note(ROUND, **{vector: pending.revision(trade(ALICE, BOB, 10)).totals})
    with refused("WrongTotals"):
        pending.release()
