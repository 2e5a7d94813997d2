"""From a scenario to ledger lines: schedule alone, schedule together, share the gain."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_AMOUNT, MAX_ENERGY, from_micro
from peerwatt.markets.bargain import nash
from peerwatt.markets.bargain.agents import Distributed, Mapper
from peerwatt.markets.bargain.central import Central
from peerwatt.markets.bargain.outcome import Outcome, payment_lines, peer_energy
from peerwatt.markets.bargain.schedule import Schedule
from peerwatt.markets.bargain.terms import Terms, applied_tariff
from peerwatt.markets.scenario import Scenario

Solver = Literal["central", "admm"]
Weights = Literal["equal", "energy"]

_LEAST_TRADE = 1_000  # a watt-hour; less may be a solver's noise, and earns no share


def clear(
    scenario: Scenario,
    *,
    solver: Solver = "central",
    weights: Weights = "equal",
    caps: Mapping[str, int] | None = None,
    mapper: Mapper = map,
) -> Clearing:
    """Schedule the community and share the gain, so that nobody does worse than alone.

    `caps` bound, in millionths, what a member pays over the plan's lines. ADMM runs every step
    of every member's agent through `mapper`.
    """
    bargain = Bargain.of(scenario, solver, weights, caps, mapper)
    outcome, payments = bargain.strike()
    lines = Lines.join([outcome.lines, payment_lines(payments, scenario.span.first)]).by_slot()
    if np.abs(lines.amount).max(initial=0) > MAX_AMOUNT or lines.energy.max(initial=0) > MAX_ENERGY:
        raise InputError("an amount is too large to settle; check the units of energy and price")
    alone, residuals = bargain.alone, bargain.solver.residuals
    return Clearing(
        scenario.ids,
        lines,
        baseline=alone.costs,
        tariff=bargain.tariff if scenario.price_response else None,
        totals={
            "welfare": from_micro(outcome.welfare.sum()),
            "welfare_alone": from_micro(alone.welfare.sum()),
            "participants": int(np.count_nonzero(outcome.traded)),
            "converged": True,  # a solver that does not, raises
            "proven_optimal": bargain.solver.proven,
            **({"iterations": len(residuals)} if solver == "admm" else {}),
        },
        per_member=_report(scenario.ids, lines, outcome.welfare - payments, alone.welfare),
        detail={
            "schedules": {
                name: outcome.schedules[i].as_json(outcome.peer[:, i])
                for i, name in enumerate(scenario.ids)
            },
            "residuals": residuals,
        },
    )


@dataclass(frozen=True, eq=False)
class Bargain:
    """One scenario under one set of rules."""

    scenario: Scenario
    tariff: Tariff
    solver: Central | Distributed
    by_energy: bool
    caps: IntArray

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        solver: Solver,
        weights: Weights,
        caps: Mapping[str, int] | None,
        mapper: Mapper = map,
    ) -> "Bargain":
        if solver not in ("central", "admm"):
            raise InputError(f"the solver is {solver!r}; expected central or admm")
        if weights not in ("equal", "energy"):
            raise InputError(f"the weights are {weights!r}; expected equal or energy")
        tariff = applied_tariff(scenario)
        terms = Terms.of(tariff, scenario.calendar.slot_hours)
        chosen = Distributed(terms, mapper) if solver == "admm" else Central(terms)
        return cls(scenario, tariff, chosen, weights == "energy", _caps(scenario.ids, caps or {}))

    @cached_property
    def alone(self) -> Outcome:
        """The point of disagreement."""
        members = self.scenario.members
        return self.outcome(self.solver.alone(members), np.zeros(len(members), bool))

    def outcome(self, schedules: list[Schedule], traders: BoolArray) -> Outcome:
        return Outcome.of(self.scenario.members, schedules, traders, self.tariff, self.solver.terms)

    def strike(self) -> tuple[Outcome, IntArray]:
        """The joint outcome, and what each member pays on top of its lines."""
        willing = np.ones(len(self.caps), bool)
        while willing.sum() > 1 and self.solver.terms.trading.any():
            outcome = self._schedule(willing)
            payments, leaving = self.share(outcome)
            if payments is not None:
                return outcome, payments
            willing[leaving if len(leaving) else slice(None)] = False
        return self.alone, np.zeros(len(self.caps), np.int64)

    def share(self, outcome: Outcome) -> tuple[IntArray | None, IntArray]:
        """The Nash payments or, if there are none, the members whose caps are in the way."""
        traders = np.flatnonzero(outcome.traded)
        if not len(traders):
            return None, traders
        weights = outcome.traded[traders] if self.by_energy else np.ones(len(traders), np.int64)
        surplus = self.solver.pool((outcome.welfare - self.alone.welfare)[traders], weights)
        total = int(surplus.sum())
        if total <= 0:
            return None, traders[:0]
        floors = surplus - (self.caps - outcome.plan_costs)[traders]
        gains = nash.gains(total, weights, floors)
        if gains is None:
            return None, traders[nash.unaffordable(total, floors)]
        payments = np.zeros(len(self.caps), np.int64)
        payments[traders] = surplus - gains
        return payments, traders[:0]

    def _schedule(self, willing: BoolArray) -> Outcome:
        """Those who turn out not to trade keep the schedule that they would have alone."""
        alone, chosen = self.alone.schedules, np.flatnonzero(willing).tolist()
        joint = iter(self.solver.together([self.scenario.members[i] for i in chosen]))
        schedules = [next(joint) if joins else alone[i] for i, joins in enumerate(willing)]
        traders = willing.copy()
        while True:
            traded = np.abs(peer_energy(schedules, traders, self.solver.terms)).sum(axis=0)
            if not (idle := traders & (traded < _LEAST_TRADE)).any():
                break
            traders &= ~idle
        kept = [schedules[i] if trades else alone[i] for i, trades in enumerate(traders)]
        return self.outcome(kept, traders)


def _caps(ids: tuple[str, ...], caps: Mapping[str, int]) -> IntArray:
    known, unbounded = set(ids), 2**60
    for name, cap in caps.items():
        if name not in known:
            raise InputError(f"there is a cap for {name!r}, who is not in the scenario; remove it")
        if cap < 0:
            raise InputError(f"member {name!r}: the cap is {from_micro(cap)}; expected 0 or more")
    return np.array([min(caps.get(name, unbounded), unbounded) for name in ids], np.int64)


def _report(
    ids: tuple[str, ...], lines: Lines, welfare: IntArray, welfare_alone: IntArray
) -> dict[str, Json]:
    between = lines.of_kind(Kind.PEER, Kind.PAYMENT)
    payments = between.net_costs(len(ids))[: len(ids)]
    report: dict[str, Json] = {
        name: {
            "welfare": from_micro(welfare[i]),
            "welfare_alone": from_micro(welfare_alone[i]),
            "gain": from_micro(welfare[i] - welfare_alone[i]),
            "payment": from_micro(payments[i]),
            "pays": {},
        }
        for i, name in enumerate(ids)
    }
    for _, payer, payee, _, amount, _ in payment_lines(payments, 0).rows():
        report[ids[payer]]["pays"][ids[payee]] = from_micro(amount)
    return report
