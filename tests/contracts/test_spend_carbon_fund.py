import pytest

from peerwatt.core.units import MICRO
from tests.chain.community import CARBON_FUND
from tests.contracts.support import events, refused


@pytest.fixture(autouse=True)
def fund(community):
    community.deposit(CARBON_FUND, 3)


def test_spending_names_the_offset(community, house, operator, stranger):
    receipt = house.spendCarbonFund(stranger, MICRO, "certificate 17", sender=operator)
    assert events(receipt, house.CarbonFundSpent, "amount", "offset") == [(MICRO, "certificate 17")]
    assert community.balances(CARBON_FUND) == [2]
    assert community.token.balanceOf(stranger) == MICRO


def test_no_reference(house, operator):
    with refused("NoOffsetReference"):
        house.spendCarbonFund(operator, MICRO, "", sender=operator)


def test_not_the_holder(house, stranger):
    with refused("NotAccountHolder"):
        house.spendCarbonFund(stranger, MICRO, "certificate 17", sender=stranger)


def test_more_than_the_fund(house, operator):
    with refused("ExceedsWithdrawable", withdrawable=3 * MICRO):
        house.spendCarbonFund(operator, 4 * MICRO, "certificate 17", sender=operator)
