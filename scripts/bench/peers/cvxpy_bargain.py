"""Stage 1 of bargaining in CVXPY, alone and together, by Newton steps on the whole model.

CVXPY has no atom for ln cos, so each step solves a quadratic model of comfort with Clarabel.
"""

import json
import sys
import time
from typing import Any

import cvxpy as cp
import numpy as np

TOLERANCE = 1e-5  # a step that changes welfare by a smaller share is the last
MAX_STEPS = 30


def best_welfare(scenario: dict[str, Any], together: bool) -> float:
    members, hours = scenario["members"], scenario["slot_minutes"] / 60

    def table(section: str, key: str) -> Any:
        values = [member[section][key] for member in members]
        return np.array(values, float).reshape(len(members), -1)

    ideal = np.array([member["demand_kwh"] for member in members])
    available = np.array([member["generation_kwh"] for member in members])
    utility, discomfort = table("flexibility", "utility"), table("flexibility", "discomfort")
    efficiency, initial = table("battery", "efficiency"), table("battery", "initial_kwh")
    kept = (1 - table("battery", "self_discharge")) ** hours
    buy, sell = (np.broadcast_to(scenario["tariff"][k], ideal.shape[1]) for k in ("buy", "sell"))

    demand, level = cp.Variable(ideal.shape), cp.Variable(ideal.shape)
    used, charge, discharge = (cp.Variable(ideal.shape, nonneg=True) for _ in range(3))
    net = demand + charge - used - discharge
    if together:
        net = cp.sum(net, axis=0, keepdims=True)
    bought, sold = (cp.Variable(net.shape, nonneg=True) for _ in range(2))
    stored = cp.multiply(efficiency, charge) - cp.multiply(1 / efficiency, discharge)
    limits = [
        net == bought - sold,
        demand >= table("flexibility", "min_ratio") * ideal,
        demand <= table("flexibility", "max_ratio") * ideal,
        cp.sum(demand, axis=1) >= table("flexibility", "min_total_ratio")[:, 0] * ideal.sum(axis=1),
        used <= available,
        level == cp.multiply(kept, cp.hstack([initial, level[:, :-1]])) + stored,
        level >= table("battery", "min_kwh"),
        level <= table("battery", "capacity_kwh"),
        level[:, -1:] >= initial,
        charge <= table("battery", "power_kw") * hours,
        discharge <= table("battery", "power_kw") * hours,
    ]
    wear = cp.sum(cp.multiply(table("battery", "wear_cost"), charge + discharge))
    money = cp.sum(sold @ sell - bought @ buy) - wear

    point, welfare = ideal, -np.inf
    for _ in range(MAX_STEPS):
        power, tangent = 1 + point / hours, np.tan(point / ideal - 2)
        slope = utility / power - discomfort * tangent
        curvature = utility / (hours * power**2) + discomfort * (1 + tangent**2) / ideal
        linear = cp.multiply(slope + curvature * point, demand)
        model = cp.sum(linear - cp.multiply(curvature / 2, cp.square(demand)))
        cp.Problem(cp.Maximize(model + money), limits).solve(solver=cp.CLARABEL)
        point = demand.value
        comfort = utility * hours * np.log1p(point / hours)
        comfort += discomfort * ideal * np.log(np.cos(point / ideal - 2) / np.cos(1))
        before, welfare = welfare, float(comfort.sum() + money.value)
        if abs(welfare - before) <= TOLERANCE * abs(welfare):
            return welfare
    raise SystemExit("Newton's method did not converge")


if __name__ == "__main__":
    given = json.load(sys.stdin)
    start = time.perf_counter()
    result = {"welfare": best_welfare(given, True), "welfare_alone": best_welfare(given, False)}
    print(json.dumps(result | {"seconds": time.perf_counter() - start}))
