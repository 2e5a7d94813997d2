import pytest

from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, BOB, CARBON_FUND, CAROL, WINDOW, trade
from tests.contracts.support import events, refused


@pytest.fixture
def funded(community):
    community.deposit(ALICE, 10)
    return community


def test_a_member_withdraws_to_any_address(funded, house, stranger):
    receipt = house.withdraw(ALICE, stranger, 4 * MICRO, sender=funded.person(ALICE).sender)
    assert events(receipt, house.Withdrawn, "id", "amount") == [(ALICE, 4 * MICRO)]
    assert funded.token.balanceOf(stranger) == 4 * MICRO
    assert funded.balances(ALICE) == [6]


def test_a_half_sent_round_neither_holds_nor_pays(funded):
    funded.send(trade(ALICE, BOB, 10))
    assert funded.withdrawable(ALICE, BOB) == [10, 0]
    funded.withdraw(ALICE, 10)


def test_anyone_can_finish_a_round_that_the_oracle_left_half_posted(funded):
    funded.close(*funded.send(trade(ALICE, BOB, 10)))
    funded.post(count=ALICE + 1)
    funded.withdraw(ALICE, 8)

    funded.post()
    funded.chain.warp(WINDOW)
    funded.release()
    funded.withdraw(BOB, 2)
    assert funded.balances(ALICE, BOB) == [0, 0]


def test_unpaid_debts_delay_earnings_but_not_deposits(funded):
    funded.deposit(CAROL, 1)
    funded.settle(trade(CAROL, ALICE, 10), trade(CAROL, BOB, 10))
    assert funded.balances(ALICE, BOB, CAROL) == [12, 2, -3]
    assert funded.withdrawable(ALICE, BOB, CAROL) == [10.5, 0.5, 0]

    funded.deposit(CAROL, 3)
    assert funded.withdrawable(ALICE, BOB, CAROL) == [12, 2, 0]


def test_more_than_the_balance(funded):
    with refused("ExceedsWithdrawable", withdrawable=10 * MICRO):
        funded.withdraw(ALICE, 10.000001)


def test_what_a_pending_round_will_take(funded):
    funded.commit(trade(ALICE, BOB, 10))
    with refused("ExceedsWithdrawable", withdrawable=8 * MICRO):
        funded.withdraw(ALICE, 9)


def test_what_a_pending_round_will_bring(funded):
    funded.commit(trade(ALICE, BOB, 10))
    with refused("ExceedsWithdrawable", withdrawable=0):
        funded.withdraw(BOB, 1)


@pytest.mark.parametrize("role", ["operator", "oracle", "stranger"])
def test_not_the_holder(funded, house, role):
    sender = getattr(funded, role).sender
    with refused("NotAccountHolder"):
        house.withdraw(ALICE, sender, 1, sender=sender)


def test_nothing(funded):
    with refused("BadAmount"):
        funded.withdraw(ALICE, 0)


def test_from_the_carbon_fund(community):
    community.deposit(CARBON_FUND, 1)
    with refused("NoOffsetReference"):
        community.withdraw(CARBON_FUND, 1)
