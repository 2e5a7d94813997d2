import pytest

from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, BOB, BOND, trade
from tests.contracts.support import refused


@pytest.fixture(autouse=True)
def reserve(house, operator):
    house.fundReserve(5 * MICRO, sender=operator)


def test_the_reserve_pays_for_a_debtor_until_they_do(community, house, operator):
    community.settle(trade(ALICE, BOB, 10))
    assert house.debtOf(ALICE) == 2 * MICRO
    community.withdraw(BOB, 2)
    assert house.freeReserve() == 3 * MICRO

    community.deposit(ALICE, 2)
    house.withdrawReserve(operator, 5 * MICRO, sender=operator)
    assert (house.reserve(), community.token.balanceOf(house)) == (0, BOND)


def test_what_backs_a_debt(community, house, operator):
    community.settle(trade(ALICE, BOB, 10))
    with refused("ExceedsWithdrawable", withdrawable=3 * MICRO):
        house.withdrawReserve(operator, 4 * MICRO, sender=operator)


def test_what_backs_a_debt_to_come(community, house, operator):
    community.commit(trade(ALICE, BOB, 10))
    with refused("ExceedsWithdrawable", withdrawable=3 * MICRO):
        house.withdrawReserve(operator, 4 * MICRO, sender=operator)


def test_deposits_are_no_part_of_it(community, house, operator):
    community.deposit(ALICE, 10)
    with refused("ExceedsWithdrawable", withdrawable=5 * MICRO):
        house.withdrawReserve(operator, 6 * MICRO, sender=operator)


def test_not_the_operator(house, oracle):
    with refused("NotOperator"):
        house.withdrawReserve(oracle, 1, sender=oracle)


def test_funding_with_nothing(house, operator):
    with refused("BadAmount"):
        house.fundReserve(0, sender=operator)
