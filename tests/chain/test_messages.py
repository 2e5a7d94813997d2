"""Our digests against eth-account's, which knows nothing of our shortcuts."""

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from peerwatt.chain.hashing import from_hex, keccak, to_hex
from peerwatt.chain.messages import MAX_SLOT_ENERGY, Accepted, Forecast, Order, Orders, Readings
from peerwatt.chain.typed_data import Domain
from peerwatt.core.calendar import SLOT_LIMIT
from peerwatt.core.units import MAX_AMOUNT, MAX_PRICE
from tests.chain.community import ALICE, ROUND, key_for, orders, readings

KEY = key_for("signer")

addresses = st.binary(min_size=20, max_size=20).map(to_hex)
hashes = st.binary(min_size=32, max_size=32)
domains = st.builds(
    Domain, st.integers(1, 2**64), addresses, st.sampled_from(["peerwatt", "peerwatt registry"])
)


@st.composite
def messages(draw):
    first, count = draw(st.integers(0, SLOT_LIMIT - 9)), draw(st.integers(1, 8))
    header = {"first_slot": first, "slot_count": count}
    header |= {
        "member": draw(st.integers(0, 2**16 - 1)),
        "version": draw(st.integers(0, 2**30 - 1)),
    }
    energies = st.lists(st.integers(0, MAX_SLOT_ENERGY), min_size=count, max_size=count)
    order = st.builds(
        Order,
        slot=st.integers(first, first + count - 1),
        side=st.sampled_from(["buy", "sell"]),
        energy=st.integers(1, MAX_SLOT_ENERGY),
        price=st.integers(-MAX_PRICE, MAX_PRICE),
    )
    bodies = {
        Readings: {"imports": energies, "exports": energies, "estimated": st.booleans()},
        Orders: {"orders": st.lists(order, max_size=4)},
        Forecast: {
            "payment_cap": st.integers(0, MAX_AMOUNT),
            "energy_cap": st.integers(0, MAX_SLOT_ENERGY),
            "profile": st.text(),
        },
    }
    kind = draw(st.sampled_from(list(bodies)))
    return kind(**header, **draw(st.fixed_dictionaries(bodies[kind])))


def signable(domain, name, fields):
    return encode_typed_data(full_message=domain.typed_data(name, fields))


def reference(domain, name, fields):
    return keccak(b"\x19" + b"".join(signable(domain, name, fields)))


@given(domains, messages())
def test_messages(domain, message):
    assert message.digest(domain) == reference(domain, message.type_name, message.as_json())


@given(domains, hashes, st.integers(0, 2**64 - 1))
def test_receipts(domain, digest, time):
    fields = {"digest": digest, "receivedAt": time}
    assert domain.receipt_digest(digest, time) == reference(domain, "Receipt", fields)


@given(domains, addresses, addresses, hashes.map(to_hex), st.integers(0, 2**24))
def test_consents(domain, account, meter, identity, number):
    membership = {"account": account, "meterKey": meter, "role": 1, "source": 0, "joined": number}
    for name, fields in {
        "Membership": membership | {"identity": identity, "nonce": 7},
        "MeterKey": {"member": number, "meterKey": meter, "nonce": 0},
    }.items():
        assert domain.flat_digest(name, fields) == reference(domain, name, fields)


def test_a_wallet_signs_and_checks_as_we_do():
    domain, message = Domain(1, KEY.address), readings(ALICE, 1.5, -2)
    theirs = Account.sign_message(signable(domain, "Readings", message.as_json()), KEY.secret)
    assert from_hex(message.signed(KEY, domain).signature) == theirs.signature

    receipt = Accepted(message, theirs.signature, message.digest(domain), 99).receipt(KEY, domain)
    signature = receipt.pop("signature")
    signer = Account.recover_message(signable(domain, "Receipt", receipt), signature=signature)
    assert signer.lower() == KEY.address


@pytest.mark.parametrize(
    ("message", "change"),
    [
        (readings(ALICE, 1), {"imports": [1, 2]}),
        (readings(ALICE, 1), {"imports": [-1]}),
        (readings(ALICE, 1), {"imports": [MAX_SLOT_ENERGY + 1]}),
        (readings(ALICE, 1), {"imports": [1.0]}),
        (readings(ALICE, 1), {"note": "unsigned"}),
        (orders(ALICE, ("buy", 1, 0.2)), {"firstSlot": ROUND + 1}),
    ],
    ids=["length", "negative", "too large", "float", "extra field", "order outside its slots"],
)
def test_what_cannot_be_signed(message, change):
    assert type(message).model_validate(message.as_json()) == message
    with pytest.raises(ValidationError):
        type(message).model_validate(message.as_json() | change)
