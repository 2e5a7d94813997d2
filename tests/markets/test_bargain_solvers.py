import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.core.errors import PeerwattError
from peerwatt.markets.bargain import central, clear, coordinator, interior, nash, newton, verify
from peerwatt.markets.bargain.model import Model, Var
from peerwatt.markets.bargain.outcome import PLAN_KINDS
from peerwatt.markets.bargain.terms import Terms
from peerwatt.markets.scenario import parse_scenario
from tests.markets.scenarios import example, random_json, scenario


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_banded_method_agrees_with_clarabel(seed):
    given_ = parse_scenario(random_json(seed, members=6, slots=8))
    model = Model(given_.members, Terms.of(given_.tariff, given_.calendar.slot_hours))
    for programme in (model.together(), model.apart(model.terms)):
        ours, theirs = interior.solve(programme).values, newton.solve(programme).values
        limits = programme.limits
        assert limits.matrix @ ours == pytest.approx(limits.rhs, abs=1e-5)
        # For a convex cost, the slope at our point bounds how much better theirs can be.
        slope, _ = programme.derivatives((ours - limits.lower)[limits.free] / limits.width)
        assert slope @ ((ours - theirs)[limits.free] / limits.width) < 1e-5


def test_blocks_of_members_and_the_fallback_give_the_same_welfare(monkeypatch):
    given_ = parse_scenario(example())
    monkeypatch.setattr(central, "_LARGE", 0)
    monkeypatch.setattr(interior, "_BLOCK_ROWS", 100)
    with monkeypatch.context() as patch:
        patch.delattr(newton, "solve")
        banded = clear(given_).totals["welfare"]
    monkeypatch.setattr(interior, "_MAX_STEPS", 2)
    assert clear(given_).totals["welfare"] == pytest.approx(banded, abs=1e-4)


def test_directions_are_the_best_of_all_for_one_battery():
    battery = {"capacity_kwh": 3, "initial_kwh": 2, "power_kw": 2, "efficiency": 0.8}
    buy = np.array([-0.3, -0.5, -0.4, -0.1, -0.6])
    member = {"id": "a", "demand_kwh": 1, "battery": battery}
    given_ = scenario(member, buy=buy.tolist(), sell=(buy - 0.1).tolist())
    costs = []
    for closed in itertools.product([Var.CHARGE, Var.DISCHARGE], repeat=5):
        model = Model(given_.members, Terms.of(given_.tariff, 1.0))
        model.upper[0, range(5), closed] = 0
        programme = model.apart(model.terms)
        costs.append(programme.linear @ newton.solve(programme).values)
    assert clear(given_).totals["welfare"] == pytest.approx(-min(costs), abs=1e-3)


@pytest.mark.parametrize("weights", ["equal", "energy"])
def test_admm_reaches_the_central_optimum_and_passes_an_audit(weights):
    given_ = parse_scenario(example())
    agreed = clear(given_, solver="admm", weights=weights)
    assert agreed.totals["welfare"] == pytest.approx(clear(given_).totals["welfare"], rel=1e-4)
    assert verify(given_, agreed.lines.of_kind(*PLAN_KINDS), agreed.detail, weights=weights) == []
    residuals = agreed.detail["residuals"]
    assert {row["stage"] for row in residuals} == {"exchanges", "payments"}
    assert len({row["step"] for row in residuals if row["stage"] == "exchanges"}) > 1


def test_admm_gives_the_same_lines_in_other_processes():
    given_ = parse_scenario(random_json(3, members=3, slots=4))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = clear(given_, solver="admm", mapper=pool.map)
    assert remote.totals["participants"]
    assert remote.lines.rows() == clear(given_, solver="admm").lines.rows()


def test_the_coordinator_needs_nothing_but_proposals():
    wanted = np.array([[3.0], [-1.0]])
    proposals = np.zeros((2, 1))

    def ask(signals):
        for i, s in enumerate(signals):
            proposals[i] = (wanted[i] - s.price + s.step * s.target) / (1 + s.step)
        return proposals

    coordinator.agree_exchanges(ask, 2, (np.array([0.0]), np.array([5.0])))
    assert proposals[:, 0] == pytest.approx([2, -2], abs=1e-3)


def test_a_run_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(coordinator, "MAX_ITERATIONS", 3)
    with pytest.raises(PeerwattError, match=r"primal residual [\d.]+, dual residual [\d.]+"):
        clear(parse_scenario(example()), solver="admm")


@given(
    st.integers(0, 10**9),
    st.lists(st.tuples(st.integers(1, 10**8), st.integers(-(10**8), 10**8)), min_size=1),
)
def test_gains_add_up_and_only_floors_break_the_proportion(total, members):
    weights, floors = np.array(members).T
    gains = nash.gains(total, weights, floors)
    if np.maximum(floors, 0).sum() > total:
        assert gains is None
        assert floors.argmax() in nash.unaffordable(total, floors)
        return
    assert gains.sum() == total
    assert np.all(gains >= np.maximum(floors, 0))
    above = gains > floors + len(members)
    assert np.all(((gains - 1) / weights)[above] <= ((gains + 2) / weights).min())
