import pytest

from peerwatt.core.calendar import SLOT_LIMIT
from tests.chain.community import ALICE, CAROL, DAVE, GRID, LENGTH_SLOTS, ROUND, key_for
from tests.contracts.support import NOBODY, events, refused

NEWCOMER, NEXT_ID = key_for("newcomer"), DAVE + 1


def test_a_member_is_admitted_with_their_consent(community, registry, operator):
    meter = key_for("new meter").address
    application = community.application(NEWCOMER, meterKey=meter, role=0, source=1, joined=ROUND)
    receipt = registry.register(*application, sender=operator)

    fields = ("id", "role", "source", "joined")
    assert events(receipt, registry.MemberRegistered, *fields) == [(NEXT_ID, 0, 1, ROUND)]
    membership, left = registry.memberOf(NEXT_ID)
    assert (membership[1].lower(), left) == (meter, SLOT_LIMIT)
    assert registry.idOf(NEWCOMER.address) == NEXT_ID
    assert list(registry.consumers()) == [1 << DAVE | 1 << NEXT_ID]
    assert list(registry.fossilSellers()) == [1 << CAROL | 1 << NEXT_ID]


def test_who_has_left_can_join_again_under_a_new_id(community, registry, operator):
    alice = community.person(ALICE)
    registry.endMembership(ALICE, ROUND, sender=operator)
    registry.register(*community.application(alice.key, joined=ROUND, nonce=1), sender=operator)
    assert registry.idOf(alice.address) == NEXT_ID
    assert registry.accountOf(ALICE).lower() == alice.address


def test_not_the_operator(community, registry, stranger):
    with refused("OwnableUnauthorizedAccount"):
        registry.register(*community.application(NEWCOMER), sender=stranger)


@pytest.mark.parametrize("change", [{"role": 2}, {"source": 2}, {"joined": SLOT_LIMIT}], ids=str)
def test_bad_membership(community, registry, operator, change):
    with refused("BadMembership"):
        registry.register(*community.application(NEWCOMER, **change), sender=operator)


def test_no_meter_key(community, registry, operator):
    with refused("ZeroAddress"):
        registry.register(*community.application(NEWCOMER, meterKey=NOBODY), sender=operator)


def test_still_a_member(community, registry, operator):
    with refused("AlreadyMember"):
        registry.register(*community.application(community.person(ALICE).key), sender=operator)


def test_joining_again_before_having_left(community, registry, operator):
    registry.endMembership(ALICE, ROUND, sender=operator)
    early = community.application(community.person(ALICE).key, joined=ROUND - 1, nonce=1)
    with refused("AlreadyMember"):
        registry.register(*early, sender=operator)


def test_consent_signed_by_another(community, registry, operator):
    with refused("NoConsent"):
        registry.register(*community.application(NEWCOMER, signer=community.agent), sender=operator)


def test_consent_to_other_details(community, registry, operator):
    membership, _ = community.application(NEWCOMER, source=1)
    with refused("NoConsent"):
        registry.register(membership, community.application(NEWCOMER)[1], sender=operator)


def test_a_malformed_consent_does_not_speak_for_the_zero_address(community, registry, operator):
    membership, _ = community.application(NEWCOMER, account=NOBODY)
    with refused("NoConsent"):
        registry.register(membership, bytes(65), sender=operator)


def test_consent_used_twice(community, registry, operator):
    application = community.application(NEWCOMER, joined=ROUND)
    registry.register(*application, sender=operator)
    registry.endMembership(NEXT_ID, ROUND, sender=operator)
    with refused("NoConsent"):
        registry.register(*application, sender=operator)


def test_registry_full(community, registry, operator):
    community.chain.store(registry, LENGTH_SLOTS[0], ALICE + registry.MAX_MEMBERS())
    assert registry.accountCount() == ALICE + 10_000
    with refused("RegistryFull"):
        registry.register(*community.application(NEWCOMER), sender=operator)


@pytest.mark.parametrize(
    ("view", "account"), [("memberOf", GRID), ("standingOf", NEXT_ID), ("accountOf", NEXT_ID)]
)
def test_unknown_member(registry, stranger, view, account):
    with refused("UnknownMember"):
        getattr(registry, view).transact(account, sender=stranger)
