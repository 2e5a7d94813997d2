"""The members' side of ADMM. Preferences and batteries stay in here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.clearing import Json
from peerwatt.core.units import MICRO
from peerwatt.markets.bargain import newton
from peerwatt.markets.bargain.central import Central
from peerwatt.markets.bargain.coordinator import Signal, agree_exchanges, agree_payments
from peerwatt.markets.bargain.directions import close_opposites
from peerwatt.markets.bargain.model import Model, Var
from peerwatt.markets.bargain.programme import Programme, Solution
from peerwatt.markets.bargain.schedule import Schedule
from peerwatt.markets.bargain.terms import Terms
from peerwatt.markets.scenario import Household

Mapper = Callable[..., Iterable[Any]]  # like `map`, with one or two lists of arguments


@dataclass(eq=False)
class _Trader:
    """A member's agent in stage 1. It comes back from each step, so any process can run it."""

    model: Model
    programme: Programme
    solution: Solution | None = None
    proven: bool = True

    def respond(self, signal: Signal) -> tuple["_Trader", FloatArray]:
        """The best exchange at the signal's price, less a penalty for leaving its target."""
        model, trading = self.model, self.model.terms.trading
        prices = model.terms.at(signal.price)
        linear, quadratic = model.costs(prices), np.zeros(model.lower.size)
        for side, sign in ((Var.DEFICIT, 1), (Var.SURPLUS, -1)):
            model.table(linear)[0, trading, side] -= sign * signal.step * signal.target
            model.table(quadratic)[0, trading, side] = signal.step
        while True:
            programme = replace(self.programme, linear=linear, quadratic=quadratic)
            self.solution = newton.solve(programme, self.solution)
            table = model.table(self.solution.values)
            if not (signal.binding and close_opposites(model, table, prices)):
                return self, table[0, trading, Var.DEFICIT] - table[0, trading, Var.SURPLUS]
            self.programme, self.proven = model.apart(prices), False

    def schedule(self) -> Schedule:
        assert self.solution is not None
        return Schedule.rounded(self.model.members[0], self.model.table(self.solution.values)[0])


@dataclass(frozen=True)
class _Payer:
    """A member's agent in stage 2. It minimises gain² / weight, which sums to the Nash split."""

    surplus: float
    weight: float

    def respond(self, signal: Signal) -> tuple["_Payer", FloatArray]:
        wanted = self.surplus - self.weight * signal.price
        return self, (wanted + signal.step * signal.target) / (1 + signal.step)


def _respond(agent: _Trader | _Payer, signal: Signal) -> tuple[_Trader | _Payer, FloatArray]:
    return agent.respond(signal)


def _alone(member: Household, terms: Terms) -> tuple[Schedule, bool]:
    solver = Central(terms)
    return solver.alone([member])[0], solver.proven


@dataclass
class Distributed:
    """Carries signals to the agents and proposals back. The coordinator gets nothing else."""

    terms: Terms
    mapper: Mapper
    proven: bool = True
    residuals: list[Json] = field(default_factory=list)

    def alone(self, members: Sequence[Household]) -> list[Schedule]:
        results = list(self.mapper(_alone, list(members), [self.terms] * len(members)))
        self.proven &= all(proven for _, proven in results)
        return [schedule for schedule, _ in results]

    def together(self, members: Sequence[Household]) -> list[Schedule]:
        models = [Model([member], self.terms) for member in members]
        traders = [_Trader(model, model.apart(self.terms)) for model in models]
        self.residuals += agree_exchanges(self._channel(traders), len(traders), self.terms.band)
        self.proven &= all(trader.proven for trader in traders)
        return [trader.schedule() for trader in traders]

    def pool(self, surplus: IntArray, weights: IntArray) -> IntArray:
        """Each member's surplus, as the agreed payments and their price imply it."""
        shares = weights / weights.mean()
        payers = list(map(_Payer, (surplus / MICRO).tolist(), shares.tolist()))
        payments, gain, residuals = agree_payments(self._channel(payers), shares)
        self.residuals += residuals
        return np.asarray(np.rint((payments + shares * gain) * MICRO), np.int64)

    def _channel(self, agents: list[Any]) -> Callable[[list[Signal]], FloatArray]:
        def ask(signals: list[Signal]) -> FloatArray:
            agents[:], proposals = zip(*self.mapper(_respond, agents, signals), strict=True)
            return np.array(proposals)

        return ask
