import pytest

from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, BOB, BOND, DAVE, Community, trade
from tests.contracts.support import events, refused

# Code that answers 1 to any call with arguments, so that a transfer succeeds and brings nothing.
EMPTY_HANDED_TOKEN = "0x36600410600a575f5ffd5b60015f5260205ff3"


def test_anyone_pays_into_an_account(community, house):
    receipt = community.deposit(ALICE, 12.5)
    assert events(receipt, house.Deposited, "id", "amount") == [(ALICE, 12_500_000)]
    assert community.balances(ALICE) == community.withdrawable(ALICE) == [12.5]
    assert community.token.balanceOf(house) == BOND + 12_500_000


def test_a_debt_is_paid_off_first(community, house):
    community.settle(trade(ALICE, BOB, 10))
    community.deposit(ALICE, 5)
    assert (house.debtOf(ALICE), house.accountOf(ALICE)["deposited"]) == (0, 3 * MICRO)


@pytest.mark.parametrize("decimals", [2, 6, 18])
def test_tokens_of_any_decimals_come_in_and_go_out(ape_chain, decimals):
    community = Community(ape_chain, 2, decimals=decimals)
    community.publish()
    community.deposit(ALICE, 10)
    community.settle(trade(ALICE, BOB, 6.275))
    assert community.withdrawable(ALICE, BOB) == [8.745, 1.255]

    community.withdraw(BOB, 1.25)
    assert community.token.balanceOf(community.person(BOB).address) == 125 * 10 ** (decimals - 2)
    if decimals == 2:
        with refused("BadAmount"):
            community.withdraw(BOB, 0.005)
        with refused("BadAmount"):
            community.deposit(BOB, 0.005)


def test_unknown_account(community):
    with refused("UnknownParty"):
        community.deposit(DAVE + 1, 1)


def test_nothing(community):
    with refused("BadAmount"):
        community.deposit(ALICE, 0)


def test_more_than_an_account_holds(house, operator):
    house.deposit(ALICE, 2**62, sender=operator)
    with refused("BadAmount"):
        house.deposit(ALICE, 1, sender=operator)


def test_without_an_allowance(house, stranger):
    with refused("ERC20InsufficientAllowance"):
        house.deposit(ALICE, 1, sender=stranger)


def test_a_token_that_delivers_less(community, chain):
    chain.provider.set_code(community.token.address, EMPTY_HANDED_TOKEN)
    with refused("TokenShortfall"):
        community.deposit(ALICE, 1)
