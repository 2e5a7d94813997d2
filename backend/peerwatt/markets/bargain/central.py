"""Stage 1 by one solver that knows every member's preferences and assets."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.clearing import Json
from peerwatt.markets.bargain import interior, newton
from peerwatt.markets.bargain.directions import close_opposites
from peerwatt.markets.bargain.model import Model
from peerwatt.markets.bargain.programme import Programme, Solution
from peerwatt.markets.bargain.schedule import Schedule
from peerwatt.markets.bargain.terms import Terms
from peerwatt.markets.scenario import Household

_LARGE = 5_000  # variables; about 20 members over 24 slots


@dataclass
class Central:
    terms: Terms
    proven: bool = True  # no direction had to be chosen, so every schedule is an optimum
    residuals: list[Json] = field(default_factory=list)

    def alone(self, members: Sequence[Household]) -> list[Schedule]:
        return self._schedule(members, pooled=False)

    def together(self, members: Sequence[Household]) -> list[Schedule]:
        return self._schedule(members, pooled=True)

    def pool(self, surplus: IntArray, weights: IntArray) -> IntArray:
        """The central solver knows each member's surplus already."""
        return surplus

    def _schedule(self, members: Sequence[Household], *, pooled: bool) -> list[Schedule]:
        model = Model(members, self.terms)
        while True:
            solution = _solve(model.together() if pooled else model.apart(self.terms))
            table = model.table(solution.values)
            prices = self.terms.at(solution.prices) if pooled else self.terms
            if not close_opposites(model, table, prices):
                return list(map(Schedule.rounded, members, table))
            self.proven = False


def _solve(programme: Programme) -> Solution:
    if len(programme.linear) > _LARGE:
        # The matrices are too small for threads, which only wait and vary the last digits.
        with threadpool_limits(1, "blas"):
            if solution := interior.solve(programme):
                return solution
    return newton.solve(programme)
