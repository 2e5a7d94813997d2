"""The order and form of parts. `test_append_lines` has the checks of each line."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.chain.packing import add_totals, pack_lines, pack_prices
from peerwatt.chain.terms import METERED_KINDS, Rule
from peerwatt.core.calendar import Span
from peerwatt.core.ledger import Kind
from peerwatt.core.units import MAX_AMOUNT
from tests.chain.community import ALICE, BOB, GRID, ROUND, TARIFF, run, trade
from tests.contracts.support import events, refused

FIRST_HALF, SECOND_HALF = Span(ROUND, 2), Span(ROUND + 2, 2)
EARLY, LATE = trade(ALICE, BOB, 10), trade(BOB, ALICE, 1, slot=ROUND + 3)
SOUND = run(Kind.PEER, ALICE, (BOB, 10, 2))


@pytest.fixture
def opened(community):
    community.open()
    return community


def test_a_round_arrives_in_parts(opened, house):
    opened.append(pack_lines(EARLY), FIRST_HALF)
    so_far = add_totals(b"", EARLY, opened.accounts)
    receipt = opened.append(pack_lines(LATE), SECOND_HALF, so_far)
    logged = events(receipt, house.LinesAppended, "firstSlot", "endSlot", "lines")
    assert logged == [(ROUND + 2, ROUND + 4, pack_lines(LATE))]
    assert opened.balances(ALICE) == [0]

    opened.close(ROUND, 1, add_totals(so_far, LATE, opened.accounts), ())
    opened.post()
    assert opened.balances(ALICE, BOB) == [-1.8, 1.8]


def test_not_the_oracle(opened):
    with refused("NotOracle"):
        opened.append(SOUND, by=opened.operator)


@pytest.mark.parametrize("number", [0, 1])
def test_no_draft(community, number):
    with refused("NoSuchDraft"):
        community.append(SOUND, number=number)


def test_another_revision(opened):
    with refused("NoSuchDraft"):
        opened.append(SOUND, number=2)


def test_another_round(opened):
    opened.publish(replace(TARIFF, span=Span(ROUND + 4, 4)))
    with refused("NoSuchDraft"):
        opened.append(b"", round_=ROUND + 4)


@pytest.mark.parametrize(
    "span", [SECOND_HALF, Span(ROUND, 0), Span(ROUND, 5)], ids=["a gap", "empty", "past the end"]
)
def test_bad_span(opened, span):
    with refused("SlotOutOfOrder"):
        opened.append(b"", span)


def test_a_part_sent_twice(opened):
    opened.append(SOUND, FIRST_HALF)
    with refused("SlotOutOfOrder"):
        opened.append(SOUND, FIRST_HALF)


@pytest.mark.parametrize("slots", [[-1], [2], [1, 0]], ids=["before", "after", "backwards"])
def test_a_line_out_of_place(opened, slots):
    data = b"".join(pack_lines(trade(ALICE, BOB, 1, slot=ROUND + slot)) for slot in slots)
    with refused("SlotOutOfOrder"):
        opened.append(data, FIRST_HALF)


def test_too_many_bytes(opened, house):
    with refused("PartTooLarge"):
        opened.append(bytes(house.MAX_PART_BYTES() + 1))


def test_other_prices(opened, house, oracle):
    dearer = pack_prices(replace(TARIFF, buy=np.full(4, 10**6)))
    with refused("WrongPrices"):
        house.append(ROUND, 1, ROUND, ROUND + 4, dearer, b"", SOUND, sender=oracle)


def test_totals_before_the_first_part(opened):
    with refused("WrongTotals"):
        opened.append(b"", totals=add_totals(b"", EARLY, opened.accounts))


def test_totals_left_out_of_a_later_part(opened):
    opened.append(SOUND, FIRST_HALF)
    with refused("WrongTotals"):
        opened.append(b"", SECOND_HALF)


@pytest.mark.parametrize(
    "data",
    [SOUND[:-1], SOUND + b"\0", run(Kind.PEER, ALICE), run(len(Kind), ALICE, (BOB, 10, 2))],
    ids=["cut short", "a byte over", "no entries", "unknown kind"],
)
def test_malformed(opened, data):
    with refused("MalformedLines"):
        opened.append(data)


def test_a_kind_that_the_terms_leave_out(community):
    community.publish(kinds=[Kind.GRID])
    community.open()
    with refused("KindNotAllowed", slot=ROUND):
        community.append(SOUND)


@pytest.mark.parametrize("kind", METERED_KINDS, ids=lambda kind: kind.label)
def test_a_metered_kind_in_a_plan(community, kind):
    community.publish(rules=Rule.CLEARS_AHEAD)
    community.open(delivered=False)
    with refused("KindNotAllowed"):
        community.append(run(kind, GRID, (ALICE, 0, 1)))


def test_a_total_too_large(opened):
    with refused("TotalTooLarge"):
        opened.append(run(Kind.PAYMENT, ALICE, *[(BOB, 0, MAX_AMOUNT)] * 9))
