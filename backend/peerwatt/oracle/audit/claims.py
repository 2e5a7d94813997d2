"""The challenges that could be made against a round, as calls to the arbiter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from peerwatt.chain.contracts import Call
from peerwatt.chain.hashing import keccak
from peerwatt.chain.messages import Accepted, Forecast, Message, Orders, Readings
from peerwatt.chain.packing import FIRST_MEMBER, Part, pack_prices
from peerwatt.chain.terms import Rule
from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.units import MICRO, ROUNDING_BOUND, format_micro
from peerwatt.markets import sdr
from peerwatt.oracle.audit.ledger import Ledger
from peerwatt.oracle.audit.limits import ENERGY_KINDS, billed_energy, cap_breach, order_breaches
from peerwatt.oracle.audit.receipts import Verified
from peerwatt.oracle.inputs import Submissions
from peerwatt.oracle.records import RoundRecord

Ground = Literal["energy", "price", "order", "payment_cap", "energy_cap"]


@dataclass(frozen=True)
class Claim:
    """Only the arbiter decides whether it holds. A wrong price needs no message to prove it."""

    ground: Ground
    member: int
    slot: int
    reason: str
    proof: Accepted[Message] | None = None


class Claims:
    """Against the revision in force, for the members in `numbers`."""

    def __init__(
        self, ledger: Ledger, record: RoundRecord, verified: Verified, numbers: list[int]
    ) -> None:
        assert record.current
        self._ledger = ledger
        self._record = record
        self._revision = record.current
        self._verified = verified
        self._columns = [number - FIRST_MEMBER for number in numbers]
        self._span = record.span
        self._rules = record.terms.rules
        self._members = len(ledger.records.members)
        self._lines = ledger.index.lines(record.current)

    def __iter__(self) -> Iterator[Claim]:
        """First by the messages up to the cutoff, and then with those that came late."""
        ledger, messages = self._ledger, self._verified.messages
        everything = Submissions(ledger.calendar, self._span, ledger.records.members, messages)
        timely = [a for a in messages if a.received_at <= self._revision.cutoff]
        views = [replace(everything, messages=timely), everything]
        for signed in views if len(timely) < len(messages) else views[:1]:
            if self._revision.delivered:
                yield from self._energy(signed)
            if Rule.SIGNED_ORDERS in self._rules:
                yield from self._orders(signed)
            if Rule.PAYMENT_CAP in self._rules:
                yield from self._caps(signed)
            if Rule.ENERGY_CAP in self._rules:
                yield from self._energy_caps(signed)
        if Rule.SDR_PRICES in self._rules:
            yield from self._prices(everything)

    def call(self, claim: Claim) -> Call:
        arbiter = self._ledger.contracts.arbiter
        if claim.proof is None:
            prices = pack_prices(self._record.terms.tariff)
            return arbiter.call("challengePrice", self._exhibit(claim.slot), claim.member, prices)
        accepted, message = claim.proof, claim.proof.message
        proof = accepted.signature, accepted.received_at, self._verified.receipts[accepted.digest]
        if isinstance(message, Readings):
            readings = message.header, message.imports, message.exports, message.estimated
            return arbiter.call("challengeEnergy", self._exhibit(claim.slot), readings, proof)
        if isinstance(message, Orders):
            orders = message.header, [(o.slot, o.side, o.energy, o.price) for o in message.orders]
            return arbiter.call("challengeOrder", self._exhibit(claim.slot), orders, proof)
        assert isinstance(message, Forecast) and self._record.plan
        caps = message.payment_cap, message.energy_cap
        forecast = message.header, *caps, keccak(message.profile.encode())
        if claim.ground == "energy_cap":
            return arbiter.call("challengeEnergyCap", self._exhibit(claim.slot), forecast, proof)
        return arbiter.call("challengePaymentCap", self._record.plan.totals, forecast, proof)

    @cached_property
    def _parts(self) -> list[Part]:
        return self._ledger.index.parts(self._revision.parts)

    def _exhibit(self, slot: int) -> tuple[object, ...]:
        part = next(part for part in self._parts if slot < part.span.end)
        hashes = [each.hash for each in self._parts]
        return self._span.first, slot, part.span.first, part.span.end, part.data, hashes

    def _energy(self, signed: Submissions) -> Iterator[Claim]:
        found, in_force = signed.in_force(Readings)
        metered, billed = signed.readings.net, billed_energy(self._lines, self._span, self._members)
        wrong = signed.readings.known & ((billed != metered) | self._padded(metered))
        for column in self._columns:
            for row in np.flatnonzero(wrong[:, column]).tolist():
                shown, read = (format_micro(table[row, column]) for table in (billed, metered))
                reason = f"is billed for a net {shown} kWh, and the meter signed {read}"
                if shown == read:
                    reason = f"has lines for more energy than the {read} kWh that the meter signed"
                proof = found[in_force[row, column]]
                yield Claim("energy", column + FIRST_MEMBER, self._span.first + row, reason, proof)

    def _padded(self, metered: IntArray) -> BoolArray:
        """Lines that cancel in energy but not in money."""

        def sides(*kinds: Kind) -> tuple[IntArray, IntArray]:
            return taken_and_given(self._lines.of_kind(*kinds), self._span, self._members)

        taken, given = sides(*ENERGY_KINDS)
        charged, _ = sides(Kind.LOCAL_FEE, Kind.GRID_FEE)
        padded = np.minimum(*sides(Kind.GRID, Kind.HUB_GRID)) > 0
        padded |= charged > (taken + given if Rule.CLEARS_AHEAD in self._rules else np.abs(metered))
        if not self._rules & (Rule.CLEARS_AHEAD | Rule.SDR_PRICES):
            padded |= np.minimum(taken, given) > 0
        return np.asarray(padded)

    def _prices(self, signed: Submissions) -> Iterator[Claim]:
        tariff, lines = self._record.terms.tariff, self._lines
        net = billed_energy(lines, self._span, self._members)
        money = Lines(lines.slot, lines.payer, lines.payee, lines.amount, lines.amount, lines.kind)
        paid = billed_energy(money, self._span, self._members)
        may_buy = signed.consumers | (Rule.CONSUMERS_ONLY not in self._rules)
        supply, demand = np.maximum(-net, 0).sum(axis=1), (np.maximum(net, 0) * may_buy).sum(axis=1)
        selling, buying = sdr.prices(supply, demand, tariff)
        buying_at = np.where(may_buy, buying[:, None], tariff.buy[:, None])
        due = net * np.where(net < 0, selling[:, None], buying_at) / MICRO
        for column in self._columns:
            for row in np.flatnonzero(np.abs(paid - due)[:, column] > ROUNDING_BOUND).tolist():
                cost, right = (format_micro(round(table[row, column])) for table in (paid, due))
                reason = f"has a net cost of {cost}, and the SDR rule gives {right}"
                yield Claim("price", column + FIRST_MEMBER, self._span.first + row, reason)

    def _orders(self, signed: Submissions) -> Iterator[Claim]:
        found, in_force = signed.in_force(Orders)
        tax = self._record.terms.tariff.carbon_tax
        for column in self._columns:
            for slot, reason in order_breaches(self._lines, signed.book, column, tax):
                # Whoever signed nothing for the slot has nothing to show the arbiter.
                if (sheet := in_force[slot - self._span.first, column]) >= 0:
                    yield Claim("order", column + FIRST_MEMBER, slot, reason, found[sheet])

    def _caps(self, signed: Submissions) -> Iterator[Claim]:
        found, in_force = signed.in_force(Forecast)
        plan = self._ledger.index.lines(self._record.plan or self._revision)
        for column in (column for column in self._columns if in_force[0, column] >= 0):
            proof = found[in_force[0, column]]
            if reason := cap_breach(plan, self._members, column, proof.message.payment_cap):
                yield Claim("payment_cap", column + FIRST_MEMBER, self._span.first, reason, proof)

    def _energy_caps(self, signed: Submissions) -> Iterator[Claim]:
        found, in_force = signed.in_force(Forecast)
        sides = taken_and_given(self._lines.of_kind(Kind.PEER), self._span, self._members)
        for column in (column for column in self._columns if in_force[0, column] >= 0):
            proof, traded = found[in_force[0, column]], np.maximum(*sides)[:, column]
            for row in np.flatnonzero(traded > proof.message.energy_cap).tolist():
                kwh, cap = format_micro(traded[row]), format_micro(proof.message.energy_cap)
                reason, slot = f"trades {kwh} kWh, with a cap of {cap}", self._span.first + row
                yield Claim("energy_cap", column + FIRST_MEMBER, slot, reason, proof)
