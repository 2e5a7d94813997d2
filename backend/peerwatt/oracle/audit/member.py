"""The audit of one member's bill, from their own messages and the public lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerwatt.chain.hashing import proves
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.readings import Quality, Readings
from peerwatt.markets.grid import fee_lines
from peerwatt.oracle.audit.findings import Finding, differences
from peerwatt.oracle.audit.limits import billed_energy, cap_breach, lines_of, order_breaches
from peerwatt.oracle.audit.rounds import RoundAudit, counted
from peerwatt.oracle.inputs import Inputs
from peerwatt.oracle.mechanisms import Mechanism, Plan
from peerwatt.oracle.records import RevisionRecord


@dataclass(frozen=True, eq=False)
class _AsBilled(Inputs):
    """One member's signed readings, beside what the lines show of the others."""

    own: Readings
    column: int
    lines: Lines

    @cached_property
    def readings(self) -> Readings:
        net = billed_energy(self.lines, self.span, len(self.members))
        quality = np.full(net.shape, Quality.ACTUAL, np.uint8)
        net[:, self.column] = self.own.net[:, self.column]
        quality[:, self.column] = self.own.quality[:, self.column]
        energy = np.maximum(net, 0), np.maximum(-net, 0)
        return Readings(self.calendar, self.span, self.names, *energy, quality)


class MemberAudit(RoundAudit):
    @property
    def _number(self) -> int:
        assert self._header.member is not None
        return self._header.member

    def _check_root(self, revision: RevisionRecord) -> Iterator[Finding]:
        for accepted in counted(self._verified.messages, revision):
            proof = self._evidence.proofs.get((self._round, revision.number, accepted.digest))
            if proof is None or not proves(revision.inputs_root, accepted.digest, proof):
                yield self._left_out(accepted)

    def _check_plan(self, chosen: Mechanism, inputs: Inputs, plan: Plan) -> Iterator[Finding]:
        number, terms, members = self._number, inputs.terms, len(inputs.members)
        column = number - FIRST_MEMBER
        own = lines_of(plan.lines, column)
        if not len(own):
            return
        if Rule.SIGNED_ORDERS in terms.rules:
            for slot, reason in order_breaches(own, inputs.book, column, terms.tariff.carbon_tax):
                yield Finding("plan", f"at {self._ledger.when(slot)}, #{number} {reason}")
        elif not inputs.forecasts:
            yield Finding("plan", f"#{number} has lines in the plan, and signed no forecast")
        elif Rule.PAYMENT_CAP in terms.rules and (
            excess := cap_breach(own, members, column, inputs.forecasts[0].payment_cap)
        ):
            yield Finding("plan", f"#{number} {excess}")
        # A retailer, who alone fixes the peer price of a plan, bears the network's fees.
        charged = Lines.empty() if Rule.FIXED_PEER_PRICE in terms.rules else own
        fees = lines_of(fee_lines(charged, terms.tariff, members), column)
        yield from differences(own.of_kind(Kind.LOCAL_FEE), fees)

    def _check_delivery(
        self, chosen: Mechanism, inputs: Inputs, plan: Plan, lines: Lines
    ) -> Iterator[Finding]:
        column = self._number - FIRST_MEMBER
        if column >= len(inputs.members):
            return
        given = inputs.calendar, inputs.span, inputs.members, inputs.messages
        billed = _AsBilled(*given, inputs.terms, inputs.options, inputs.readings, column, lines)
        expected = chosen.deliver(billed, plan)
        yield from differences(lines_of(lines, column), lines_of(expected, column))
