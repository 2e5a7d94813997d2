"""A linear program for HiGHS, written in arrays of columns and rows."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.errors import PeerwattError

ABSENT = -1  # a column or row that is left out; its value reads as zero

_Status = highspy.HighsModelStatus


class Program:
    """Maximises. Columns and rows come first; after a solve only costs and bounds may change."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self._columns: list[list[FloatArray]] = []
        self._rows: list[list[FloatArray]] = []
        self._entries: list[list[Any]] = []
        self._highs: Any = None

    def columns(self, low: ArrayLike, high: ArrayLike, where: ArrayLike = True) -> IntArray:
        numbers, bounds = _number(self.width, low, high, where)
        self.width += len(bounds[0])
        self._columns.append(bounds)
        return numbers

    def rows(self, low: ArrayLike, high: ArrayLike, where: ArrayLike = True) -> IntArray:
        numbers, bounds = _number(self.height, low, high, where)
        self.height += len(bounds[0])
        self._rows.append(bounds)
        return numbers

    def add(self, rows: IntArray, columns: ArrayLike, factors: ArrayLike = 1.0) -> None:
        """Add `factors * columns` to `rows`. The three are broadcast together."""
        self._entries.append([a.ravel() for a in np.broadcast_arrays(rows, columns, factors)])

    def no_gains(self) -> FloatArray:
        """An objective to fill in. Like a solution, it has a last place for ABSENT."""
        return np.zeros(self.width + 1)

    def bound(self, columns: IntArray, low: ArrayLike, high: ArrayLike) -> None:
        present = columns != ABSENT
        low, high = (np.broadcast_to(b, columns.shape)[present].astype(float) for b in (low, high))
        self._solver.changeColsBounds(len(low), columns[present].astype(np.int32), low, high)

    def require_integers(self, columns: IntArray, node_limit: int, gap: float) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger)
        self._solver.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)
        self._solver.setOptionValue("mip_max_nodes", node_limit)
        self._solver.setOptionValue("mip_rel_gap", gap)

    def forget(self) -> None:
        """Go back to the program as it was written."""
        self._highs = None

    @property
    def basis(self) -> object:
        """Where the last solve ended. A program of the same shape can start from it."""
        return self._solver.getBasis()

    def maximise(self, gains: FloatArray, basis: object = None) -> FloatArray | None:
        """The best solution, or None if there is none."""
        if not self.width:  # nobody has any energy
            return np.zeros(1)
        solver, costs = self._solver, -gains[:-1]
        solver.changeColsCost(self.width, np.arange(self.width, dtype=np.int32), costs)
        if basis is not None:
            solver.setBasis(basis)
        # Simplex can stall on a nearly infeasible program, above all from a warm start.
        for method in ("choose", "choose", "ipm"):
            solver.setOptionValue("solver", method)
            solver.run()
            status = solver.getModelStatus()
            if status in (_Status.kOptimal, _Status.kSolutionLimit):
                solution = solver.getSolution()
                return np.append(solution.col_value, 0.0) if solution.value_valid else None
            if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
                return None
            solver.clearSolver()
        raise PeerwattError(
            f"the solver stopped ({solver.modelStatusToString(status)}); "
            "check that all prices share one unit, and all energies another"
        )

    @property
    def _solver(self) -> Any:
        if self._highs is None:
            self._highs = self._load()
        return self._highs

    def _load(self) -> Any:
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        kept = (rows != ABSENT) & (columns != ABSENT) & (factors != 0)
        matrix = csc_array((factors[kept], (rows[kept], columns[kept])), (self.height, self.width))
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        low, high = map(np.concatenate, zip(*self._rows, strict=True))
        nothing = np.zeros(0, np.int32)
        highs.addRows(self.height, low, high, 0, nothing, nothing, np.zeros(0))
        low, high = map(np.concatenate, zip(*self._columns, strict=True))
        starts, values = matrix.indptr[:-1], matrix.data
        costs = np.zeros(self.width)
        highs.addCols(self.width, costs, low, high, len(values), starts, matrix.indices, values)
        return highs


def _number(
    first: int, low: ArrayLike, high: ArrayLike, where: ArrayLike
) -> tuple[IntArray, list[FloatArray]]:
    low, high, present = np.broadcast_arrays(low, high, where)
    numbers = np.full(present.shape, ABSENT, np.int64)
    numbers[present] = first + np.arange(np.count_nonzero(present))
    return numbers, [low[present].astype(float), high[present].astype(float)]
