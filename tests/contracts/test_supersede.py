import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.messages import Readings
from tests.chain.community import ALICE, BOB, ROUND, WINDOW, imports, orders, readings
from tests.contracts.support import events, refused

OLDER, NEWER = readings(ALICE, 9, 1), readings(ALICE, 10, version=1)


@pytest.fixture
def corrected(community):
    community.supersede(OLDER, NEWER)
    community.commit(imports(ALICE, 10))
    return community


def test_both_digests_are_logged(community):
    logged = events(
        community.supersede(OLDER, NEWER), community.arbiter.Superseded, "digest", "newerDigest"
    )
    assert logged == [(OLDER.digest(community.domain), NEWER.digest(community.domain))]


def test_a_superseded_reading_proves_nothing(corrected):
    with refused("MessageSuperseded"):
        corrected.challenge(OLDER)


def test_it_still_binds_where_the_newer_says_nothing(corrected):
    corrected.challenge(OLDER, exhibit=corrected.exhibit(ROUND + 1))
    assert corrected.state()["phase"] == Phase.HELD


def test_a_citation_is_as_good_as_a_receipt(community):
    community.commit(imports(ALICE, 9))
    community.supersede(OLDER, NEWER)
    proof = (community.sign(NEWER), 0, b"")
    with refused("NotYetDue"):
        community.challenge(NEWER, proof)
    community.chain.warp(WINDOW // 4 + 1)
    community.challenge(NEWER, proof)
    assert community.state()["phase"] == Phase.HELD


def test_not_the_oracle(community):
    with refused("NotOracle"):
        community.supersede(OLDER, NEWER, by=community.operator)


@pytest.mark.parametrize(
    "newer",
    [readings(ALICE, 10), readings(BOB, 10, version=1), orders(ALICE, version=1)],
    ids=["same version", "another member", "another type"],
)
def test_not_newer(community, newer):
    with refused("NotNewer"):
        community.supersede(OLDER, newer)


def test_a_newer_message_that_the_oracle_made_up(community):
    with refused("BadSignature"):
        community.supersede(OLDER, NEWER, signer=community.oracle.key)


def test_a_newer_message_longer_than_a_round(community):
    fields = {"slot_count": 301, "imports": [0] * 301, "exports": [0] * 301}
    with refused("MessageTooLong"):
        community.supersede(OLDER, Readings.model_construct(**NEWER.model_dump() | fields))
