"""Bargaining for large communities, against CVXPY with Clarabel on the whole model."""

import numpy as np

from peerwatt.core.clearing import Json
from peerwatt.markets.bargain import clear
from peerwatt.markets.scenario import parse_scenario
from scripts.bench.harness import Row, agree, isolated, peer, seconds, timed

_MEMORY_MB = 2_000


def community(members: int, slots: int) -> Json:
    """A day on which all have a battery and flexible demand, and three in five generate."""
    random = np.random.default_rng(1)
    length = 24 / slots
    hour = (np.arange(slots) + 0.5) * length
    usual = 1 + 0.5 * np.exp(-((hour - 8) ** 2) / 4) + 1.2 * np.exp(-((hour - 19) ** 2) / 8)
    output = 0.5 + 7 * np.exp(-((hour - 14) ** 2) / 16)
    band = np.select([(hour >= 15) & (hour < 23), (hour >= 2) & (hour < 10)], [2, 0], 1)

    def around(power: np.typing.NDArray[np.float64]) -> list[float]:
        energy = power * length * random.uniform(0.7, 1.4) * random.uniform(0.85, 1.15, slots)
        return [round(value, 4) for value in energy.tolist()]

    def member(number: int) -> Json:
        capacity = float(random.choice([4, 8, 12, 16]))
        return {
            "id": f"member{number}",
            "demand_kwh": around(usual),
            "generation_kwh": around(output * (number % 5 < 3)),
            "flexibility": {
                "min_ratio": 0.5,
                "max_ratio": 2,
                "min_total_ratio": 1,
                "utility": np.array([1.95, 1.75, 1.5])[band].tolist(),
                "discomfort": round(random.uniform(0.3, 0.7), 2),
            },
            "battery": {
                "capacity_kwh": capacity,
                "min_kwh": capacity / 10,
                "initial_kwh": capacity / 2,
                "power_kw": capacity / 2,
                "efficiency": 0.95,
                "self_discharge": 0.001,
                "wear_cost": 0.1,
            },
        }

    return {
        "start": "2025-03-03T00:00:00+08:00",
        "slot_minutes": 1440 // slots,
        "tariff": {"buy": np.array([0.83, 1.91, 2.98])[band].tolist(), "sell": 0.4},
        "members": [member(number) for number in range(members)],
    }


def _ours(members: int, slots: int) -> tuple[float, Json]:
    """From parsed JSON to ledger lines: both problems, and the payments."""
    data = community(members, slots)
    return timed(lambda: clear(parse_scenario(data)).totals, repeats=3)


def run() -> list[Row]:
    (ours, totals), peak = isolated(_ours, 1_000, 24)
    theirs = peer("cvxpy_bargain", community(1_000, 24))
    for key in ("welfare", "welfare_alone"):
        agree(
            abs(totals[key] - theirs[key]) <= 1e-4 * abs(theirs[key]),
            f"{key} is {totals[key]} here and {theirs[key]} by CVXPY",
        )
    ratio = theirs["seconds"] / ours
    (fine, _), fine_peak = isolated(_ours, 100, 96)
    return [
        Row(
            "Bargaining, 1,000 members and 24 slots, both problems",
            seconds(ours),
            f"{seconds(theirs['seconds'])} (CVXPY with Clarabel)",
            f"{ratio:.1f} times faster",
            "10 times faster, welfare within 0.01 %, under 2 GB",
            ratio >= 10 and peak < _MEMORY_MB,
            peak,
        ),
        Row(
            "Bargaining, 100 members and 96 slots, both problems",
            seconds(fine),
            target="under 2 GB",
            met=fine_peak < _MEMORY_MB,
            peak_mb=fine_peak,
        ),
    ]
