"""An interior-point method (Mehrotra's) whose work grows in step with the number of members.

It is fast because of the programme's shape: the members' own rows form one narrow band, which
LAPACK factors, and what is left is a dense system with one row for each trading slot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np
from scipy import linalg, sparse

from peerwatt.core.arithmetic import FloatArray
from peerwatt.markets.bargain.programme import Programme, Solution

_MAX_STEPS = 100
_GAP = 1e-11  # for each bound, in `Programme.money`
_IMBALANCE = 1e-9  # as a share of a row's range
_SLOPE_ERROR = 1e-6
_DAMPING = 1e-9  # curvature added to each step, for directions in which the cost is flat
_PIVOT_LIFT = 1 + 1e-14  # rounding must not make a pivot negative
_BLOCK_ROWS = 8_000  # members are eliminated in blocks, which bounds the memory


class _NormalEquations:
    """Solves `A·diag(weights)·Aᵀ·y = r`, for weights that change at each step."""

    def __init__(self, matrix: sparse.csr_array, shared: int) -> None:
        self.count = matrix.shape[0] - shared
        self.own, self.shared = matrix[: self.count], matrix[self.count :]
        pattern = sparse.coo_array(abs(self.own) @ abs(self.own).T)
        self.diagonals = [
            self.own[k:].multiply(self.own[: self.count - k])
            for k in range(int((pattern.row - pattern.col).max(initial=0)) + 1)
        ]
        # A row that no earlier row is linked to, or past, is where a member begins.
        reach = np.arange(self.count)
        np.maximum.at(reach, pattern.row, pattern.col)
        ends = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(self.count)) + 1
        cuts = ends[np.searchsorted(ends, np.arange(_BLOCK_ROWS, self.count, _BLOCK_ROWS))]
        self.blocks = list(starmap(slice, pairwise(sorted({0, *cuts.tolist(), self.count}))))

    def factor(self, weights: FloatArray) -> Callable[[FloatArray], FloatArray]:
        band = np.zeros((len(self.diagonals), self.count), order="F")
        for k, diagonal in enumerate(self.diagonals):
            band[k, : self.count - k] = diagonal @ weights
        band[0] *= _PIVOT_LIFT
        factor = linalg.cholesky_banded(band, lower=True, check_finite=False)

        def own(rhs: FloatArray) -> FloatArray:
            return linalg.cho_solve_banded((factor, True), rhs, check_finite=False)

        if not self.shared.shape[0]:
            return own
        weighted = sparse.csr_array(self.shared @ sparse.diags_array(weights))
        coupling = sparse.csr_array(self.own @ weighted.T)
        schur = (weighted @ self.shared.T).toarray() * _PIVOT_LIFT
        for rows in self.blocks:
            half, _ = linalg.lapack.dtbtrs(factor[:, rows], coupling[rows].toarray("F"), uplo="L")
            schur -= linalg.blas.dgemm(1.0, half, half, trans_a=1)
        shared_factor = linalg.lu_factor(schur, check_finite=False)

        def whole(rhs: FloatArray) -> FloatArray:
            head, tail = rhs[: self.count], rhs[self.count :]
            prices = linalg.lu_solve(shared_factor, tail - coupling.T @ own(head))
            return np.concatenate([own(head - coupling @ prices), prices])

        return whole


@dataclass(frozen=True, eq=False)
class _Point:
    """A point, or a move between two."""

    room: FloatArray  # (2, variables): to the lower bound, and to the upper
    push: FloatArray  # the multipliers of those bounds
    multipliers: FloatArray  # of the balances
    stake: FloatArray  # each variable's weight in the barrier

    def plus(self, move: "_Point", share: float) -> "_Point":
        """The whole move, or that share of the way to the nearest bound."""
        worst = max(-(move.room / self.room).min(), -(move.push / self.push).min())
        length = share / max(worst, share)
        return _Point(
            self.room + length * move.room,
            self.push + length * move.push,
            self.multipliers + length * move.multipliers,
            self.stake,
        )

    @property
    def gap(self) -> float:
        return float((self.room * self.push / self.stake).mean())


def solve(programme: Programme) -> Solution | None:
    """The optimum, or None if the method stalls before it meets the conditions for one."""
    matrix, rhs, _ = programme.limits.scaled
    size = matrix.shape[1]
    if not size:
        return None
    normal = _NormalEquations(matrix, programme.limits.shared)
    room = np.full((2, size), 0.5)
    slope, _ = programme.derivatives(room[0])
    # Without weights, the community's few large variables would hit their bounds far too early.
    stake = 1 + np.abs(slope)
    point = _Point(room, stake + np.maximum([slope, -slope], 0), np.zeros(len(rhs)), stake)
    for _ in range(_MAX_STEPS):
        slope, curvature = programme.derivatives(point.room[0])
        priced = slope + matrix.T @ point.multipliers
        imbalance = matrix @ point.room[0] - rhs
        error = np.abs(priced - point.push[0] + point.push[1]) / (stake + point.push.sum(axis=0))
        if point.gap < _GAP and np.abs(imbalance).max() < _IMBALANCE and error.max() < _SLOPE_ERROR:
            return programme.solution(point.room[0], point.multipliers)
        try:
            point = _step(point, priced, curvature, imbalance, matrix, normal)
        except np.linalg.LinAlgError:
            break
    return None


def _step(
    point: _Point,
    priced: FloatArray,
    curvature: FloatArray,
    imbalance: FloatArray,
    matrix: sparse.csr_array,
    normal: _NormalEquations,
) -> _Point:
    stiffness = point.push / point.room
    weights = 1 / (curvature + stiffness[0] + stiffness[1] + _DAMPING)
    solve_normal = normal.factor(weights)

    def towards(push: FloatArray) -> _Point:
        """The Newton move after which `room × push` is `point.room × push` at every bound."""
        force = push[0] - push[1] - priced
        multipliers = solve_normal(matrix @ (weights * force) + imbalance)
        shares = weights * (force - matrix.T @ multipliers)
        room = np.stack([shares, -shares])
        return _Point(room, push - point.push - stiffness * room, multipliers, point.stake)

    trial = towards(np.zeros_like(point.push))
    gap = point.gap
    wanted = max(gap * (point.plus(trial, 1.0).gap / gap) ** 3, _GAP / 10)
    return point.plus(towards((wanted * point.stake - trial.room * trial.push) / point.room), 0.99)
