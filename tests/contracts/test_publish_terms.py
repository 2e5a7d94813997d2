from dataclasses import replace

import pytest

from peerwatt.chain.hashing import ZERO_HASH, keccak
from peerwatt.chain.packing import pack_prices
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.tariff import Tariff
from tests.chain.community import BUY, ROUND, SELL, TARIFF
from tests.contracts.support import events, refused

LATER = ROUND + 1_024  # the first slot of a word in the contract's bitmap


def flat(first, count):
    return Tariff.flat(Span(first, count), BUY, SELL)


def test_terms_are_published_and_can_be_replaced(community, house):
    receipt = community.publish(replace(TARIFF, grid_fee=7))
    published = events(receipt, house.TermsPublished, "round", "prices", "mechanism")
    assert published == [(ROUND, pack_prices(TARIFF), "test")]
    assert house.termsOf(ROUND)["gridFee"] == 7


def test_rounds_may_touch(community, house):
    for first, count in [(LATER - 10, 300), (LATER - 11, 1), (LATER + 290, 1)]:
        community.publish(flat(first, count))
        assert house.termsOf(first)["slotCount"] == count


def test_new_terms_drop_a_draft_that_was_checked_against_the_old(community):
    draft = community.send()
    community.publish()
    with refused("NoSuchDraft"):
        community.close(*draft)


@pytest.mark.parametrize(("first", "count"), [(-11, 2), (0, 1), (289, 5), (255, 2)])
def test_a_slot_of_another_round(community, first, count):
    community.publish(flat(LATER - 10, 300))
    with refused("SlotTaken"):
        community.publish(flat(LATER + first, count))


@pytest.mark.parametrize(
    "span",
    [(LATER, 0), (LATER, 301), (SLOT_LIMIT, 1), (ROUND, 5)],
    ids=["no slots", "too many", "past the last slot", "another length"],
)
def test_bad_span(community, span):
    with refused("BadTerms"):
        community.publish(flat(*span))


def test_prices_for_fewer_slots(house, operator):
    terms = (2, 0, 1, 0, 0, 0, keccak(bytes(15)))
    with refused("BadTerms"):
        house.publishTerms(LATER, terms, bytes(15), "", ZERO_HASH, sender=operator)


def test_prices_other_than_the_hashed(house, operator):
    terms = (1, 0, 1, 0, 0, 0, ZERO_HASH)
    with refused("WrongPrices"):
        house.publishTerms(LATER, terms, bytes(15), "", ZERO_HASH, sender=operator)


def test_after_a_revision_has_closed(community):
    community.close(*community.send())
    with refused("TermsFrozen"):
        community.publish()


def test_by_the_oracle(community):
    with refused("NotOperator"):
        community.publish(by=community.oracle)
