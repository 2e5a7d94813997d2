"""One direction at a time: no charging while discharging, no buying while selling.

The convex programme does both where it pays: at a negative price it burns energy in a battery's
losses, and where the feed-in price tops the grid's it buys in order to sell. HiGHS then picks a
direction for each such slot, member by member, and the opposite flow is closed.
"""

import highspy
import numpy as np
from scipy import sparse

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray
from peerwatt.markets.bargain.model import Model, Var
from peerwatt.markets.bargain.programme import Programme
from peerwatt.markets.bargain.terms import Terms

_INWARD, _OUTWARD = np.array([Var.CHARGE, Var.DEFICIT]), np.array([Var.DISCHARGE, Var.SURPLUS])
_OVERLAP_KWH = 1e-4  # less is a solver's noise, and is netted off
_CHORDS = 12  # for each flexible demand; they only guide the choice of direction
_OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "mip_max_nodes": 200,  # a limit in time would make the result depend on the machine
    "mip_rel_gap": 1e-4,
    # On so small a model these take most of the time, and branching finds the same.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


def close_opposites(model: Model, table: FloatArray, prices: Terms) -> bool:
    """Close flows in `model` wherever `table` runs both ways. Says whether there were any."""
    terms = model.terms
    tempting = np.stack([np.minimum(terms.buy, terms.sell) < 0, terms.sell > terms.buy], axis=1)
    overlap = np.minimum(table[..., _INWARD], table[..., _OUTWARD])
    overlap[..., 0] *= 1 / model.efficiency - model.efficiency  # only what is burnt matters
    clashes = tempting & (overlap > _OVERLAP_KWH)
    # In these slots a clash that is closed would only move to the next.
    certain = np.stack([terms.buy < 0, terms.sell > terms.buy], axis=1)
    for i in np.flatnonzero(clashes.any(axis=(1, 2))):
        member, upper = model.members[i], model.upper[i]
        single = Model([member], terms)
        single.upper[0] = upper
        undecided = tempting & (np.minimum(upper[:, _INWARD], upper[:, _OUTWARD]) > 0)
        best = _best_one_way(single.apart(prices), undecided)
        inward = _runs_inward(
            table[i] if best is None else single.table(best)[0], single.efficiency[0]
        )
        slot, pair = np.nonzero(undecided & (clashes[i] | certain))
        upper[slot, np.where(inward[slot, pair], _OUTWARD[pair], _INWARD[pair])] = 0
    return bool(clashes.any())


def _runs_inward(values: FloatArray, efficiency: FloatArray) -> BoolArray:
    """(slots, 2): whether the battery fills, and whether the meter imports once it is netted."""
    stored = values[:, Var.CHARGE] * efficiency - values[:, Var.DISCHARGE] / efficiency
    drawn = np.where(stored > 0, stored / efficiency, stored * efficiency)
    net = values[:, Var.DEMAND] - values[:, Var.GENERATION] + drawn
    return np.stack([stored >= 0, net > 0], axis=1)


def _best_one_way(programme: Programme, undecided: BoolArray) -> FloatArray | None:
    """One member's programme as a MILP, with a switch for each undecided pair of flows."""
    limits, comfort = programme.limits, programme.comfort
    slot, pair = np.nonzero(undecided)
    inward, outward = slot * len(Var) + _INWARD[pair], slot * len(Var) + _OUTWARD[pair]
    least = limits.lower[comfort.columns]
    chord = (limits.upper[comfort.columns] - least) / _CHORDS
    slopes = [comfort.derivatives(least + (k + 0.5) * chord)[0] for k in range(_CHORDS)]

    def pick(columns: IntArray) -> sparse.csr_array:
        return sparse.eye_array(len(limits.lower), format="csr")[columns]

    chords = sparse.hstack([sparse.eye_array(len(least))] * _CHORDS)
    matrix = sparse.block_array(
        [
            [limits.matrix, None, None],
            [pick(comfort.columns), -chords, None],
            [pick(inward), None, sparse.diags_array(-limits.upper[inward])],
            [pick(outward), None, sparse.diags_array(limits.upper[outward])],
        ],
        format="csc",
    )
    switches, equal = len(slot), np.append(limits.rhs, least)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.concatenate([programme.linear, *slopes, np.zeros(switches)]) / programme.money
    lp.col_lower_ = np.append(limits.lower, np.zeros(chord.size * _CHORDS + switches))
    lp.col_upper_ = np.concatenate([limits.upper, *[chord] * _CHORDS, np.ones(switches)])
    lp.row_lower_ = np.append(equal, np.full(2 * switches, -np.inf))
    lp.row_upper_ = np.concatenate([equal, np.zeros(switches), limits.upper[outward]])
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    kinds = highspy.HighsVarType
    lp.integrality_ = [kinds.kContinuous] * (lp.num_col_ - switches) + [kinds.kInteger] * switches
    return _run(lp)


def _run(lp: highspy.HighsLp) -> FloatArray | None:
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in _OPTIONS.items():
        solver.setOptionValue(option, value)
    solver.passModel(lp)
    solver.run()
    found = solver.getSolution()
    return np.array(found.col_value) if found.value_valid else None
