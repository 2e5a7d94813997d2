"""Newton's method on Clarabel: quadratic programmes, until one matches the true cost."""

import clarabel
import numpy as np
from scipy import sparse

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.errors import PeerwattError
from peerwatt.markets.bargain.programme import Programme, Solution

_MAX_STEPS = 60
_MODEL_ERROR = 1e-10  # the cost that a further step could save, in `Programme.money`
_SOLVER_TOLERANCE = 1e-10


def solve(programme: Programme, start: Solution | None = None) -> Solution:
    """`start` saves steps where a similar programme was solved before."""
    limits = programme.limits
    matrix, rhs, _ = limits.scaled
    size = len(limits.free)
    shares = np.full(size, 0.5)
    if not size:
        return programme.solution(shares, rhs)
    if start is not None:
        shares = np.clip((start.values - limits.lower)[limits.free] / limits.width, 0, 1)
    unit = sparse.eye_array(size, format="csr")
    rows = sparse.vstack([matrix, -unit, unit], format="csr").tocsc()
    bounds = np.concatenate([rhs, np.zeros(size), np.ones(size)])
    cones = [clarabel.ZeroConeT(len(rhs)), clarabel.NonnegativeConeT(2 * size)]
    for step in range(_MAX_STEPS):
        slope, curvature = programme.derivatives(shares)
        diagonal = sparse.csc_array((curvature, unit.indices, unit.indptr), shape=unit.shape)
        result = clarabel.DefaultSolver(
            diagonal, slope - curvature * shares, rows, bounds, cones, _settings()
        ).solve()
        if str(result.status) not in ("Solved", "AlmostSolved"):
            break
        move = np.clip(result.x, 0, 1) - shares
        true_slope, true_curvature = programme.derivatives(shares + move)
        curved = true_curvature > 0
        error = (true_slope - slope - curvature * move)[curved]
        if (error**2 / true_curvature[curved]).sum() <= _MODEL_ERROR:
            return programme.solution(shares + move, np.array(result.z[: len(rhs)]))
        # The first step is whole, because it is the one that meets the balances.
        shares = shares + move * (_step_length(programme, shares, move) if step else 1.0)
    raise PeerwattError(
        f"no schedule was found (Clarabel: {result.status}, at Newton step {step + 1}); "
        "check that the scenario's energies and prices are of usual sizes"
    )


def _step_length(programme: Programme, shares: FloatArray, move: FloatArray) -> float:
    """The longest of 1, ½, ¼, ... at whose middle the cost still falls."""
    length = 1.0
    while length > 1e-3 and programme.derivatives(shares + length / 2 * move)[0] @ move > 1e-8:
        length /= 2
    return length


def _settings() -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # one thread, so the same result every time
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _SOLVER_TOLERANCE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-6
    return settings
