"""The audit of one member's bill, from their own messages and the public lines."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerwatt.chain.hashing import proves
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Span
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO, format_micro
from peerwatt.markets.grid import fee_lines
from peerwatt.markets.scenario import parse_household
from peerwatt.oracle.audit.findings import Finding, differences
from peerwatt.oracle.audit.limits import billed_energy, cap_breach, lines_of, order_breaches
from peerwatt.oracle.audit.rounds import RoundAudit, counted
from peerwatt.oracle.inputs import Inputs
from peerwatt.oracle.mechanisms import Mechanism, Plan
from peerwatt.oracle.records import RevisionRecord

_SOLVER_SLACK = 5_000  # millionths of a kWh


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
        else:
            yield from self._check_forecast(inputs, own, column)
        charged = own if terms.members_pay_fees else Lines.empty()
        fees = lines_of(fee_lines(charged, terms.tariff, members), column)
        yield from differences(own.of_kind(Kind.LOCAL_FEE), fees)

    def _check_forecast(self, inputs: Inputs, own: Lines, column: int) -> Iterator[Finding]:
        [forecast], members, name = inputs.forecasts, len(inputs.members), f"#{self._number}"
        if Rule.PAYMENT_CAP in inputs.terms.rules and (
            excess := cap_breach(own, members, column, forecast.payment_cap)
        ):
            yield Finding("plan", f"{name} {excess}")
        horizon, hours = Span(*inputs.options["horizon"]), inputs.calendar.slot_hours
        profile = json.loads(forecast.profile) | {"id": str(self._number)}
        home = parse_household(profile, horizon.count, hours)
        battery = home.battery.power_kw * hours if home.battery else 0
        demand = home.demand * (home.flexibility.max_ratio if home.flexibility else 1)
        traded = taken_and_given(own.of_kind(Kind.PEER), inputs.span, members)
        for verb, table, most in zip(
            ("buys", "sells"), traded, (demand, home.generation), strict=True
        ):
            limit = np.zeros(inputs.span.count)
            limit[horizon.within(inputs.span)] = most + battery
            for row in np.flatnonzero(table[:, column] > limit * MICRO + _SOLVER_SLACK).tolist():
                yield Finding(
                    "plan",
                    f"at {self._ledger.when(self._round + row)}, {name} {verb} "
                    f"{format_micro(table[row, column])} kWh, and their forecast allows "
                    f"{limit[row]:g}",
                )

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
