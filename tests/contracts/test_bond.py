from tests.chain.community import ALICE, BOB, BOND, trade
from tests.contracts.support import refused


def test_the_bond_is_free_once_every_round_is_released(community, house, oracle):
    community.settle(trade(ALICE, BOB, 10))
    house.withdrawBond(oracle, BOND, sender=oracle)
    assert (house.bond(), community.token.balanceOf(oracle)) == (0, BOND)


def test_the_bond_backs_no_debt(community):
    community.settle(trade(ALICE, BOB, 10))
    assert community.withdrawable(BOB) == [0]


def test_while_a_round_is_being_sent(community, house, oracle):
    community.open()
    with refused("BondInUse"):
        house.withdrawBond(oracle, 1, sender=oracle)


def test_while_a_round_can_be_challenged(community, house, oracle):
    community.commit(trade(ALICE, BOB, 10))
    with refused("BondInUse"):
        house.withdrawBond(oracle, 1, sender=oracle)


def test_more_than_the_bond(community, house, oracle):
    community.deposit(ALICE, 10)
    with refused("ExceedsWithdrawable", withdrawable=BOND):
        house.withdrawBond(oracle, BOND + 1, sender=oracle)


def test_not_the_oracle(house, operator):
    with refused("NotOracle"):
        house.withdrawBond(operator, 1, sender=operator)


def test_funding_with_nothing(house, operator):
    with refused("BadAmount"):
        house.fundBond(0, sender=operator)
