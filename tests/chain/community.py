"""A deployed community, and the steps of a round, for tests on Anvil and under ape.

A `chain` gives `person(n)`, `deploy`, `at`, `now`, `warp` and `chain_id`. Its contracts are called
as ape's are. Accounts go by their ids on the chain.
"""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.chain.contracts import Phase
from peerwatt.chain.hashing import ZERO_HASH, keccak
from peerwatt.chain.keys import Key
from peerwatt.chain.messages import Forecast, Order, Orders, Readings
from peerwatt.chain.packing import FIRST_MEMBER, pack_prices
from peerwatt.chain.revision import Revision
from peerwatt.chain.terms import Rule, Terms
from peerwatt.chain.typed_data import Domain
from peerwatt.core.calendar import Span
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO

CARBON_FUND, NETWORK, GRID, ALICE, BOB, CAROL, DAVE = range(7)

ROUND = 480_000  # an hour in 2024
BUY, SELL, LOCAL = 300_000, 100_000, 200_000
TARIFF = Tariff.flat(Span(ROUND, 4), BUY, SELL)
NO_RULES = Rule(0)

WINDOW = 3_600
ABANDON_TIME = WINDOW + 7 * 86_400
REWARD = 5 * MICRO
BOND = 4 * REWARD
CUTOFF = 2_000
EVERYONE = 2**16

# Where the registry stores the lengths of its two lists of accounts.
LENGTH_SLOTS = (10, 11)


@dataclass(frozen=True)
class Person:
    key: Key
    sender: object

    @property
    def address(self):
        return self.key.address


def key_for(name):
    return Key(keccak(name.encode()))


def line(payer, payee, kwh, amount, kind, slot=ROUND):
    parties = (payer - FIRST_MEMBER, payee - FIRST_MEMBER)
    return Lines.of(slot, *parties, round(kwh * MICRO), round(amount * MICRO), kind)


def trade(buyer, seller, kwh, price=0.2, slot=ROUND):
    return line(buyer, seller, kwh, kwh * price, Kind.PEER, slot)


def imports(member, kwh, slot=ROUND):
    return line(member, GRID, kwh, kwh * BUY / MICRO, Kind.GRID, slot)


def exports(member, kwh, slot=ROUND):
    return line(GRID, member, kwh, kwh * SELL / MICRO, Kind.GRID, slot)


def run(kind, anchor, *entries, anchor_pays=False, slot=ROUND):
    """A run packed by hand, from entries of (other party, energy, amount) in millionths."""
    header = slot.to_bytes(3) + bytes([2 * kind + anchor_pays]) + anchor.to_bytes(2)
    packed = [p.to_bytes(2) + e.to_bytes(5) + a.to_bytes(6, signed=True) for p, e, a in entries]
    return header + len(entries).to_bytes(2) + b"".join(packed)


def readings(member, *kwh, first=ROUND, version=0):
    """Net energy for each slot; a surplus is negative."""
    net = [round(value * MICRO) for value in kwh]
    return Readings(
        member=member,
        first_slot=first,
        slot_count=len(net),
        version=version,
        imports=[max(value, 0) for value in net],
        exports=[max(-value, 0) for value in net],
        estimated=False,
    )


def orders(member, *entries, version=0):
    """Orders of (side, kWh, price) for the round's first slot."""
    listed = [
        Order(slot=ROUND, side=side, energy=round(kwh * MICRO), price=round(price * MICRO))
        for side, kwh, price in entries
    ]
    return Orders(member=member, first_slot=ROUND, slot_count=4, version=version, orders=listed)


def forecast(member, cap, version=0, kwh=100):
    header = {"member": member, "first_slot": ROUND, "slot_count": 4, "version": version}
    return Forecast(
        **header, payment_cap=round(cap * MICRO), energy_cap=round(kwh * MICRO), profile="{}"
    )


def struct(message):
    """A message as the arbiter takes it."""
    if isinstance(message, Readings):
        return message.header, message.imports, message.exports, message.estimated
    if isinstance(message, Orders):
        return message.header, [(o.slot, o.side, o.energy, o.price) for o in message.orders]
    return message.header, message.payment_cap, message.energy_cap, keccak(message.profile.encode())


@dataclass(frozen=True)
class Record:
    """What a caller must keep of a round. The contract has only the hashes."""

    tariff: Tariff
    parts: tuple = ()
    released: bytes = b""
    posted: bytes = b""
    next: bytes = b""


class Community:
    def __init__(self, chain, members=4, *, fossil=(), consumers=(), decimals=6):
        self.chain = chain
        self.operator, self.oracle, self.stranger = (chain.person(n) for n in range(3))
        self.agent = key_for("metering agent")
        self.fossil, self.consumers = fossil, consumers
        self.members = range(FIRST_MEMBER, FIRST_MEMBER + members)
        self.accounts = self.members.stop
        self.rounds = {}

        deployer = self.operator.sender
        keys = (self.oracle.address, self.agent.address)
        self.registry = chain.deploy("Registry", *keys, 3_600, 0, "UTC", sender=deployer)
        self.token = chain.deploy("TestToken", decimals, sender=deployer)
        addresses = (self.registry.address, self.token.address)
        self.house = chain.deploy("Clearinghouse", *addresses, WINDOW, REWARD, sender=deployer)
        self.arbiter = chain.at("Arbiter", self.house.arbiter())
        self.domain = Domain(chain.chain_id, self.house.address)
        self.registry_domain = Domain(chain.chain_id, self.registry.address, "peerwatt registry")

        for first in range(0, members, 80):
            batch = [self._admission(member) for member in self.members[first : first + 80]]
            self.registry.multicall(batch, sender=deployer)
        self.token.mint(self.operator.address, 10**40, sender=deployer)
        self.token.approve(self.house.address, 10**40, sender=deployer)
        self.house.fundBond(BOND, sender=deployer)

    def person(self, account):
        return self.chain.person(account) if account >= FIRST_MEMBER else self.operator

    def meter(self, member):
        return key_for(f"meter {member}")

    def application(self, key, *, signer=None, nonce=0, **changes):
        """The arguments of `register`."""
        fields = {"account": key.address, "meterKey": key.address, "role": 1, "source": 0}
        fields |= {"joined": 0, "identity": "0x" + "11" * 32} | changes
        digest = self.registry_domain.flat_digest("Membership", fields | {"nonce": nonce})
        *values, identity = fields.values()
        return (*values, bytes.fromhex(identity[2:])), (signer or key).sign(digest)

    def _admission(self, member):
        arguments = self.application(
            self.person(member).key,
            meterKey=self.meter(member).address,
            role=int(member not in self.consumers),
            source=int(member in self.fossil),
        )
        return self.registry.register.encode_input(*arguments)

    def change_meter_key(self, member, key, *, signer=None, nonce=1, by=None):
        fields = {"member": member, "meterKey": key.address, "nonce": nonce}
        digest = self.registry_domain.flat_digest("MeterKey", fields)
        consent = (signer or self.person(member).key).sign(digest)
        sender = (by or self.operator).sender
        return self.registry.changeMeterKey(member, key.address, consent, sender=sender)

    # Money

    def deposit(self, account, amount):
        return self.house.deposit(account, round(amount * MICRO), sender=self.operator.sender)

    def withdraw(self, account, amount):
        holder = self.person(account)
        micro = round(amount * MICRO)
        return self.house.withdraw(account, holder.address, micro, sender=holder.sender)

    def balances(self, *accounts):
        return [self.house.balanceOf(account) / MICRO for account in accounts]

    def withdrawable(self, *accounts):
        return [self.house.withdrawable(account) / MICRO for account in accounts]

    # Rounds

    def state(self, round_=ROUND):
        return self.house.roundOf(round_)

    def publish(self, tariff=TARIFF, rules=NO_RULES, kinds=Kind, by=None):
        terms = Terms("test", rules, frozenset(kinds), tariff, ZERO_HASH)
        receipt = self.house.publishTerms(*terms.arguments(), sender=(by or self.operator).sender)
        self.rounds[tariff.span.first] = Record(tariff)
        return receipt

    def revision(self, *lines, round_=ROUND, delivered=True):
        tariff, joined = self.rounds[round_].tariff, Lines.join(lines).by_slot()
        return Revision(tariff, joined, self.accounts, delivered, ZERO_HASH, CUTOFF)

    def open(self, round_=ROUND, delivered=True):
        """Returns the number of the new revision."""
        number = self.state(round_)["opened"] + 1
        self.house.open(round_, number, delivered, ZERO_HASH, CUTOFF, sender=self.oracle.sender)
        return number

    def append(self, data, span=None, totals=b"", *, round_=ROUND, number=1, by=None):
        tariff = self.rounds[round_].tariff
        span = span or tariff.span
        arguments = (round_, number, span.first, span.end, pack_prices(tariff), totals, data)
        return self.house.append(*arguments, sender=(by or self.oracle).sender)

    def send(self, *lines, round_=ROUND, delivered=True):
        """Open a revision and append all its lines. Returns the arguments of `close`."""
        revision = self.revision(*lines, round_=round_, delivered=delivered)
        number = self.open(round_, delivered)
        [part] = revision.parts
        self.append(part.data, round_=round_, number=number)
        return round_, number, revision.totals, revision.parts

    def close(self, round_, number, totals, parts):
        receipt = self.house.close(round_, number, totals, sender=self.oracle.sender)
        self.note(round_, next=totals, parts=tuple(parts))
        return receipt

    def post(self, round_=ROUND, count=EVERYONE):
        record = self.rounds[round_]
        vectors = (record.released, record.posted, record.next)
        receipt = self.house.post(round_, *vectors, count, sender=self.stranger.sender)
        if count == EVERYONE or self.state(round_)["phase"] != Phase.POSTING:
            self.note(round_, posted=record.next)
        return receipt

    def commit(self, *lines, round_=ROUND, delivered=True):
        self.close(*self.send(*lines, round_=round_, delivered=delivered))
        return self.post(round_)

    def release(self, round_=ROUND, count=EVERYONE):
        record = self.rounds[round_]
        vectors = (record.released, record.posted)
        receipt = self.house.release(round_, *vectors, count, sender=self.stranger.sender)
        if count == EVERYONE or self.state(round_)["phase"] != Phase.RELEASING:
            self.note(round_, released=record.posted)
        return receipt

    def settle(self, *lines, round_=ROUND):
        self.commit(*lines, round_=round_)
        self.chain.warp(WINDOW)
        return self.release(round_)

    def hold(self, round_=ROUND):
        return self.house.hold(round_, sender=self.operator.sender)

    def void(self, round_=ROUND):
        receipt = self.house.void(round_, sender=self.stranger.sender)
        self.note(round_, next=self.rounds[round_].released)
        return receipt

    def note(self, round_, **changes):
        self.rounds[round_] = replace(self.rounds[round_], **changes)

    # Challenges

    def sign(self, message, signer=None):
        is_metered = isinstance(message, Readings)
        usual = self.meter(message.member) if is_metered else self.person(message.member).key
        return (signer or usual).sign(message.digest(self.domain))

    def proof(self, message, received_at=CUTOFF, *, signer=None, oracle=None):
        receipt = self.domain.receipt_digest(message.digest(self.domain), received_at)
        return self.sign(message, signer), received_at, (oracle or self.oracle.key).sign(receipt)

    def exhibit(self, slot=ROUND, round_=ROUND):
        parts = self.rounds[round_].parts
        part = next(part for part in parts if slot < part.span.end)
        return round_, slot, part.span.first, part.span.end, part.data, [p.hash for p in parts]

    def challenge(self, message, proof=None, exhibit=None):
        """Challenge the energy, the order or the payment cap, as the message calls for."""
        evidence = (struct(message), proof or self.proof(message))
        sender = self.stranger.sender
        if isinstance(message, Forecast):
            plan = exhibit or self.rounds[message.first_slot].posted
            return self.arbiter.challengePaymentCap(plan, *evidence, sender=sender)
        name = "challengeEnergy" if isinstance(message, Readings) else "challengeOrder"
        return getattr(self.arbiter, name)(exhibit or self.exhibit(), *evidence, sender=sender)

    def challenge_price(self, member, exhibit=None):
        exhibit = exhibit or self.exhibit()
        prices = pack_prices(self.rounds[exhibit[0]].tariff)
        return self.arbiter.challengePrice(exhibit, member, prices, sender=self.stranger.sender)

    def supersede(self, older, newer, *, signer=None, by=None):
        arguments = (older.envelope(), newer.envelope(), self.sign(newer, signer))
        return self.arbiter.supersede(*arguments, sender=(by or self.oracle).sender)


def with_local_price(price, tariff=TARIFF):
    return replace(tariff, local=np.full(tariff.span.count, price, np.int64))
