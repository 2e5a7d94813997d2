"""When a signed message binds the oracle."""

from dataclasses import replace

import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.typed_data import Domain
from peerwatt.core.calendar import Span
from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, BOB, ROUND, TARIFF, WINDOW, imports, key_for, readings
from tests.contracts.support import refused

LESS = readings(ALICE, 9)
NEW_KEY = key_for("new key")


@pytest.fixture
def billed(community):
    community.commit(imports(ALICE, 10))
    return community


def is_upheld(community, proof):
    community.challenge(LESS, proof)
    return community.state()["phase"] == Phase.HELD


def test_the_metering_agent_signs_for_any_member(billed):
    assert is_upheld(billed, billed.proof(LESS, signer=billed.agent))


def test_a_replaced_meter_speaks_for_the_slots_before(billed):
    billed.change_meter_key(ALICE, NEW_KEY)
    assert is_upheld(billed, billed.proof(LESS))


def test_a_replaced_meter_and_a_slot_after(community):
    community.change_meter_key(ALICE, NEW_KEY)
    first = community.chain.now() // 3_600 + 1
    community.publish(replace(TARIFF, span=Span(first, 4)))
    community.commit(round_=first)
    with refused("BadSignature"):
        community.challenge(
            readings(ALICE, 1, first=first), exhibit=community.exhibit(first, first)
        )


def test_readings_signed_by_the_member(billed):
    with refused("BadSignature"):
        billed.challenge(LESS, billed.proof(LESS, signer=billed.person(ALICE).key))


def test_readings_signed_by_another_meter(billed):
    with refused("BadSignature"):
        billed.challenge(LESS, billed.proof(LESS, signer=billed.meter(BOB)))


def test_readings_signed_for_another_chain(billed):
    signature = billed.meter(ALICE).sign(LESS.digest(Domain(1, billed.house.address)))
    with refused("BadSignature"):
        billed.challenge(LESS, (signature, *billed.proof(LESS)[1:]))


def test_readings_of_other_slots(billed):
    with refused("SlotNotCovered"):
        billed.challenge(readings(ALICE, 9, first=ROUND + 1))


def test_no_receipt(billed):
    with refused("BadReceipt"):
        billed.challenge(LESS, (billed.sign(LESS), 0, b""))


def test_a_receipt_from_someone_else(billed):
    with refused("BadReceipt"):
        billed.challenge(LESS, billed.proof(LESS, oracle=billed.operator.key))


def test_a_receipt_with_its_time_changed(billed):
    signature, time, receipt = billed.proof(LESS)
    with refused("BadReceipt"):
        billed.challenge(LESS, (signature, time - 1, receipt))


def test_the_receipts_of_a_replaced_oracle_last_for_a_while(billed, registry, operator):
    registry.setOracle(NEW_KEY.address, sender=operator)
    assert is_upheld(billed, billed.proof(LESS))


def test_a_receipt_of_an_oracle_replaced_long_ago(community, registry, operator):
    old, community.oracle = community.oracle, community.stranger
    registry.setOracle(community.oracle.address, sender=operator)
    community.chain.warp(2 * WINDOW)
    community.commit(imports(ALICE, 10))
    with refused("BadReceipt"):
        community.challenge(LESS, community.proof(LESS, oracle=old.key))


def test_the_oracle_has_time_to_act_on_a_late_reading(billed):
    proof = billed.proof(LESS, billed.chain.now() * MICRO)
    with refused("NotYetDue"):
        billed.challenge(LESS, proof)
    billed.chain.warp(WINDOW // 4)
    assert is_upheld(billed, proof)
