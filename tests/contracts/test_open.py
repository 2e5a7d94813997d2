import pytest

from peerwatt.chain.hashing import ZERO_HASH
from peerwatt.chain.terms import Rule
from tests.chain.community import ALICE, BOB, BOND, DAVE, REWARD, ROUND, trade
from tests.contracts.support import refused


def test_a_draft_begins(house, oracle):
    house.open(ROUND, 1, True, b"r" * 32, 99, sender=oracle)
    fields = ("round", "revision", "nextSlot", "accounts", "inputsRoot", "cutoff")
    draft = house.draft()
    assert [draft[field] for field in fields] == [ROUND, 1, ROUND, DAVE + 1, b"r" * 32, 99]


def test_a_half_sent_draft_leaves_no_trace(community):
    community.send(trade(ALICE, BOB, 99))
    community.commit(trade(ALICE, BOB, 10))
    assert (community.state()["revision"], community.balances(ALICE)) == (2, [-2])


def test_not_the_oracle(house, operator):
    with refused("NotOracle"):
        house.open(ROUND, 1, True, ZERO_HASH, 0, sender=operator)


def test_no_terms(community):
    with refused("NoTerms"):
        community.open(ROUND + 1)


@pytest.mark.parametrize("revision", [1, 3], ids=["replayed", "skipping one"])
def test_wrong_revision(community, house, oracle, revision):
    community.open()
    with refused("WrongRevision"):
        house.open(ROUND, revision, True, ZERO_HASH, 0, sender=oracle)


def test_a_bond_that_could_not_pay_a_challenger(community, house, oracle):
    house.withdrawBond(oracle, BOND - REWARD + 1, sender=oracle)
    with refused("BondTooLow"):
        community.open()


def test_a_plan_where_nothing_clears_ahead(community):
    with refused("PlanNotAllowed"):
        community.open(delivered=False)


def test_a_second_plan(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(delivered=False)
    with refused("PlanNotAllowed"):
        community.open(delivered=False)
