"""The energy challenge, and what all challenges share: the exhibit, the hold and the reward."""

from dataclasses import replace

import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.packing import pack_lines
from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import Kind
from tests.chain.community import (
    ALICE,
    BOB,
    BOND,
    NETWORK,
    REWARD,
    ROUND,
    TARIFF,
    exports,
    imports,
    line,
    readings,
    trade,
)
from tests.contracts.support import events, refused

BILL = (trade(ALICE, BOB, 4), imports(ALICE, 6), imports(ALICE, 1, slot=ROUND + 1))
LESS = readings(ALICE, 9.999999)


def fee(kwh):
    return line(ALICE, NETWORK, kwh, 0, Kind.GRID_FEE)


@pytest.fixture
def billed(community):
    community.commit(*BILL)
    return community


def test_inflated_energy_holds_the_round_until_it_is_corrected(billed, house):
    receipt = billed.challenge(readings(ALICE, 4))
    upheld = events(receipt, billed.arbiter.ChallengeUpheld, "round", "member", "slot", "ground")
    assert upheld == [(ROUND, ALICE, ROUND, 0)]
    assert (billed.state()["phase"], house.bond()) == (Phase.HELD, BOND - REWARD)
    assert house.accountOf(ALICE)["settled"] == REWARD

    billed.settle(trade(ALICE, BOB, 4))
    assert billed.withdrawable(ALICE, BOB) == [4.2, 0.8]


def test_a_dropped_reading(billed):
    billed.challenge(readings(BOB, -4, -1), exhibit=billed.exhibit(ROUND + 1))
    assert billed.state()["phase"] == Phase.HELD


def test_the_reward_is_what_is_left_of_the_bond(community, house, oracle):
    house.withdrawBond(oracle, BOND - REWARD - 7, sender=oracle)
    community.commit(*BILL)
    second = community.send(*BILL)
    community.challenge(LESS)
    community.close(*second)
    community.post()
    assert events(community.challenge(LESS), house.RoundHeld, "reward") == [(7,)]


PADDINGS = {
    "import and export": (Rule.SDR_PRICES, [imports(ALICE, 15), exports(ALICE, 5)]),
    "buying and selling": (Rule(0), [trade(ALICE, BOB, 15), trade(BOB, ALICE, 5)]),
    "a fee on more than flowed": (Rule(0), [imports(ALICE, 10), fee(11)]),
    "the same after a plan": (Rule.CLEARS_AHEAD, [imports(ALICE, 10), fee(11)]),
}


@pytest.mark.parametrize("case", PADDINGS)
def test_lines_that_cancel_in_energy_but_not_in_money(community, case):
    rules, lines = PADDINGS[case]
    community.publish(TARIFF, rules)
    if rules & Rule.CLEARS_AHEAD:
        community.commit(delivered=False)
    community.commit(*lines)
    community.challenge(readings(ALICE, 10))
    assert community.state()["phase"] == Phase.HELD


@pytest.mark.parametrize(
    "message", [readings(ALICE, 10, 1), readings(BOB, -4)], ids=["buyer", "seller"]
)
def test_a_false_challenge_changes_nothing(billed, house, message):
    with refused("BillIsRight"):
        billed.challenge(message)
    assert (billed.state()["phase"], house.bond()) == (Phase.PENDING, BOND)


def test_selling_back_what_a_plan_bought_is_right(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(BILL[0], delivered=False)
    community.commit(BILL[0], exports(ALICE, 3), fee(3))
    with refused("BillIsRight"):
        community.challenge(readings(ALICE, 1))


def test_a_plan_has_no_metered_energy(community):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.commit(BILL[0], delivered=False)
    with refused("RuleDoesNotApply"):
        community.challenge(LESS)


def test_a_slot_after_leaving(billed, registry, operator):
    registry.endMembership(ALICE, ROUND + 1, sender=operator)
    with refused("NotAMember"):
        billed.challenge(readings(ALICE, 10, 5), exhibit=billed.exhibit(ROUND + 1))


def test_other_lines(billed):
    part = replace(billed.rounds[ROUND].parts[0], data=pack_lines(imports(ALICE, 99)))
    *place, _, hashes = billed.exhibit()
    with refused("NotTheCommittedLines"):
        billed.challenge(LESS, exhibit=(*place, part.data, hashes))


def test_the_lines_of_a_replaced_revision(billed):
    old = billed.exhibit()
    billed.commit(imports(ALICE, 9.999999))
    with refused("NotTheCommittedLines"):
        billed.challenge(LESS, exhibit=old)


@pytest.mark.parametrize("slot", [ROUND - 1, ROUND + 4])
def test_a_slot_outside_the_part(billed, slot):
    with refused("NotTheCommittedLines"):
        billed.challenge(
            readings(ALICE, 1, first=slot), exhibit=(ROUND, slot, *billed.exhibit()[2:])
        )
