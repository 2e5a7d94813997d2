"""A convex programme: minimise a sum of one-variable costs, within bounds and linear balances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from peerwatt.core.arithmetic import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Limits:
    """`matrix @ x == rhs` and `lower <= x <= upper`.

    The last `shared` rows couple the members. Each other row touches only rows close to it.
    """

    matrix: sparse.csr_array
    rhs: FloatArray
    lower: FloatArray
    upper: FloatArray
    shared: int

    @cached_property
    def free(self) -> IntArray:
        return np.flatnonzero(self.upper - self.lower > 1e-9)

    @cached_property
    def width(self) -> FloatArray:
        return (self.upper - self.lower)[self.free]

    @cached_property
    def scaled(self) -> tuple[sparse.csr_array, FloatArray, FloatArray]:
        """What solvers see: the free variables as shares of their range, in the rows they touch.

        Returns the matrix, its right-hand side, and what each row was divided by.
        """
        matrix = sparse.csr_array(self.matrix[:, self.free] @ sparse.diags_array(self.width))
        size = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        rows = np.flatnonzero(size)
        rhs = (self.rhs - self.matrix @ self.lower)[rows] / size[rows]
        matrix = sparse.csr_array(sparse.diags_array(1 / size[rows]) @ matrix[rows])
        return matrix, rhs, size[rows]

    def values(self, shares: FloatArray) -> FloatArray:
        values = self.lower.copy()
        values[self.free] += self.width * np.clip(shares, 0, 1)
        return values


@dataclass(frozen=True, eq=False)
class Comfort:
    """The derivatives of `Flexibility.worth`, for the flexible demands among the variables."""

    columns: IntArray
    utility: FloatArray
    discomfort: FloatArray
    ideal: FloatArray
    slot_hours: float

    def derivatives(self, demand: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Slope and curvature of the cost, which is minus the worth."""
        power = 1 + demand / self.slot_hours
        tangent = np.tan(np.where(self.discomfort > 0, demand / self.ideal - 2, 0))
        return (
            self.discomfort * tangent - self.utility / power,
            self.discomfort * (1 + tangent**2) / self.ideal
            + self.utility / (self.slot_hours * power**2),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    values: FloatArray
    prices: FloatArray  # of the shared rows


@dataclass(frozen=True, eq=False)
class Programme:
    """The cost is `linear·x + ½·quadratic·x²`, less the worth of comfort."""

    limits: Limits
    linear: FloatArray
    quadratic: FloatArray
    comfort: Comfort
    money: float  # the cost of a typical slot's energy, in which solvers measure

    def derivatives(self, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Slope and curvature of the cost in the solvers' variables."""
        values, columns = self.limits.values(shares), self.comfort.columns
        slope, curvature = self.linear + self.quadratic * values, self.quadratic.copy()
        first, second = self.comfort.derivatives(values[columns])
        slope[columns] += first
        curvature[columns] += second
        free, width = self.limits.free, self.limits.width
        return slope[free] * width / self.money, curvature[free] * width**2 / self.money

    def solution(self, shares: FloatArray, multipliers: FloatArray) -> Solution:
        _, _, size = self.limits.scaled
        prices = (multipliers * self.money / size)[len(size) - self.limits.shared :]
        return Solution(self.limits.values(shares), prices)
