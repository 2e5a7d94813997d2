from dataclasses import replace

import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.core.calendar import Span
from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, BOB, CAROL, DAVE, ROUND, TARIFF, key_for, trade
from tests.contracts.support import events, refused

SALE = trade(ALICE, BOB, 10)


def settled(receipt, house):
    return events(receipt, house.MemberSettled, "id", "revision", "netCost")


def test_each_account_with_a_line_gets_one_event(community, house):
    receipt = community.commit(SALE, trade(BOB, CAROL, 10))
    assert settled(receipt, house) == [(ALICE, 1, 2 * MICRO), (BOB, 1, 0), (CAROL, 1, -2 * MICRO)]
    assert events(receipt, house.RoundPosted, "windowStart") == [(receipt.timestamp,)]
    assert community.state()["phase"] == Phase.PENDING


def test_in_pages(community):
    community.close(*community.send(SALE))
    community.post(count=ALICE + 1)
    assert community.balances(ALICE, BOB) == [-2, 0]
    assert community.state()["phase"] == Phase.POSTING
    community.post(count=99)
    assert community.balances(ALICE, BOB) == [-2, 2]
    assert community.state()["phase"] == Phase.PENDING


def test_the_window_waits_for_the_end_of_the_round(community):
    first = community.chain.now() // 3_600 + 24
    community.publish(replace(TARIFF, span=Span(first, 4)))
    community.commit(round_=first)
    assert community.state(first)["since"] == (first + 4) * 3_600


def test_a_correction_replaces_a_pending_revision(community, house):
    community.commit(SALE)
    receipt = community.commit(trade(CAROL, BOB, 5))
    assert settled(receipt, house) == [(ALICE, 2, 0), (BOB, 2, -MICRO), (CAROL, 2, MICRO)]
    assert community.balances(ALICE, BOB, CAROL) == [0, 1, -1]
    assert house.openRounds() == 1


def test_a_correction_of_a_released_round_moves_only_the_difference(community, house):
    community.deposit(ALICE, 10)
    community.settle(SALE)
    receipt = community.commit(trade(ALICE, BOB, 12))
    assert settled(receipt, house) == [(ALICE, 2, 2_400_000), (BOB, 2, -2_400_000)]
    assert house.accountOf(ALICE)["pendingDebit"] == 400_000
    assert community.withdrawable(ALICE, BOB) == [7.6, 2]


def test_a_correction_may_bring_in_a_new_member(community, registry, operator):
    community.settle(SALE)
    registry.register(*community.application(key_for("late")), sender=operator)
    community.accounts += 1
    community.settle(trade(DAVE + 1, BOB, 10))
    assert community.balances(ALICE, BOB, DAVE + 1) == [0, 2, -2]


def test_before_close(community):
    community.send(SALE)
    with refused("WrongPhase"):
        community.post()


def test_twice(community):
    community.commit(SALE)
    with refused("WrongPhase"):
        community.post()


@pytest.mark.parametrize("vector", ["released", "posted", "next"])
def test_other_totals(community, vector):
    community.close(*community.send(SALE))
    community.note(ROUND, **{vector: community.revision(trade(BOB, ALICE, 10)).totals})
    with refused("WrongTotals"):
        community.post()
