"""The coordinator's side of ADMM. It sends prices and targets, and sees only proposals.

Both stages are the sharing problem (Boyd et al. 2011, section 7.3): proposals must add up to
zero, except that the grid takes the rest once the price reaches an end of its band.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.clearing import Json
from peerwatt.core.errors import PeerwattError

MAX_ITERATIONS = 2_000
_EXCHANGE_TOLERANCE = 2e-5  # of the typical exchange, and of the band's width
_PAYMENT_TOLERANCE = 1e-9  # in currency; payments are settled in millionths


@dataclass(frozen=True, eq=False)
class Signal:
    price: FloatArray
    target: FloatArray  # this member's share of a balanced outcome
    step: float  # ρ, the penalty for leaving the target
    binding: bool  # the answer may be settled, so it must be possible to follow


Ask = Callable[[list[Signal]], FloatArray]


@dataclass(eq=False)
class _Negotiation:
    stage: str
    ask: Ask
    weights: FloatArray
    band: tuple[FloatArray | float, FloatArray | float]
    price: FloatArray
    step: float
    targets: FloatArray
    residuals: list[Json] = field(default_factory=list)

    def iterate(self, *, binding: bool = False) -> tuple[float, float]:
        """One exchange of messages. Returns the primal and dual residuals, as root mean squares."""
        if len(self.residuals) == MAX_ITERATIONS:
            last = self.residuals[-1]
            raise PeerwattError(
                f"ADMM did not agree on {self.stage} in {MAX_ITERATIONS:,} iterations (primal "
                f"residual {last['primal']:.3g}, dual residual {last['dual']:.3g}); nothing was "
                "cleared; use the central solver"
            )
        proposals = self.ask([Signal(self.price, t, self.step, binding) for t in self.targets])
        price = np.clip(self.price + self.step * proposals.mean(axis=0), *self.band)
        imbalance = (price - self.price) / self.step
        targets = proposals - self.weights[:, None] * imbalance
        primal, dual = _size(imbalance), self.step * _size(targets - self.targets)
        self.price, self.targets = price, targets
        self.residuals.append(
            {"stage": self.stage, "primal": primal, "dual": dual, "step": self.step}
        )
        return primal, dual

    def balance(self, primal: float, dual: float) -> None:
        """Adapt the step to residuals given in units of their tolerances, ever more rarely."""
        count = len(self.residuals)
        if count <= 20 or count % (5 if count <= 200 else 50) == 0:
            self.step *= 2.0 if primal > 5 * dual else 0.5 if dual > 5 * primal else 1.0


def agree_exchanges(ask: Ask, members: int, band: tuple[FloatArray, FloatArray]) -> list[Json]:
    """Iterate until the members' exchanges fit together. Returns the residuals."""
    low, high = band
    width, targets = float((high - low).mean()), np.zeros((members, len(low)))
    talks = _Negotiation("exchanges", ask, np.ones(members), band, (low + high) / 2, width, targets)
    close = False
    while True:
        binding = close
        primal, dual = talks.iterate(binding=binding)
        primal /= _EXCHANGE_TOLERANCE * max(_size(talks.targets), 0.01)
        dual /= _EXCHANGE_TOLERANCE * max(width, _size(talks.price))
        close = max(primal, dual) <= 1
        if close and binding:
            return talks.residuals
        if not close:
            talks.balance(primal, dual)


def agree_payments(ask: Ask, weights: FloatArray) -> tuple[FloatArray, float, list[Json]]:
    """Payments that add up to zero, the gain for each unit of weight, and the residuals.

    The weights average 1. Each member's penalty is scaled by their weight, which makes a step
    of 1 halve the error in each iteration.
    """
    targets = np.zeros((len(weights), 1))
    talks = _Negotiation("payments", ask, weights, (-np.inf, np.inf), np.zeros(1), 1.0, targets)
    while max(talks.iterate()) > _PAYMENT_TOLERANCE + 1e-14 * _size(talks.targets + talks.price):
        pass
    return talks.targets[:, 0], float(talks.price[0]), talks.residuals


def _size(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(values**2)))
