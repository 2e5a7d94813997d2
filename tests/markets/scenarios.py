"""Scenarios for tests: small ones by hand, and awkward ones at random."""

import json

import numpy as np

from peerwatt.markets.scenario import parse_scenario
from tests.paths import EXAMPLES


def example(name="bargain_5"):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def scenario_json(*members, buy=0.3, sell=0.1, slot_minutes=60, **tariff):
    return {
        "start": "2025-06-01T00:00:00+02:00",
        "slot_minutes": slot_minutes,
        "tariff": {"buy": buy, "sell": sell, **tariff},
        "members": list(members),
    }


def scenario(*members, **terms):
    return parse_scenario(scenario_json(*members, **terms))


def random_json(seed, members=4, slots=6, odd_prices=True):
    """Limits that touch, empty slots, lossless batteries, and prices below zero or crossed."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def series(high):
        return (random.uniform(0, high, slots) * (random.random(slots) > 0.2)).round(3).tolist()

    def household(number):
        size = pick(1, 1, 1, 0.05, 30)
        member = {"id": f"m{number}", "demand_kwh": series(2 * size)}
        if pick(True, False):
            member |= {"generation_kwh": series(5 * size), "generation_cost": pick(0, 0, 0.15)}
        if pick(True, True, False):
            capacity = pick(0, 2, 5, 10) * size
            member["battery"] = {
                "capacity_kwh": capacity,
                "min_kwh": capacity * pick(0, 0.1),
                "initial_kwh": capacity * pick(0.1, 0.5, 1),
                "power_kw": pick(1, 3, 50) * size,
                "efficiency": pick(1, 0.95, 0.8),
                "self_discharge": pick(0, 0.01),
                "wear_cost": pick(0, 0, 0.02),
            }
        if pick(True, True, False):
            member["flexibility"] = {
                "min_ratio": pick(0.45, 0.5, 1),
                "max_ratio": pick(1, 2, 3.5),
                "min_total_ratio": pick(0, 0.9, 1),
                "utility": pick(0, series(1)),
                "discomfort": pick(0, 0.01, 0.3),
            }
            if pick(True, False, False):
                window = random.integers(0, 2, slots).tolist()
                member["rewards"] = {
                    "window": window,
                    "shifted": pick(0, 0.1),
                    "reduced": pick(0, 0.2),
                    "max_shifted_kwh": pick(0, 0.5, 100),
                }
        return member

    buy = random.uniform(pick(0.15, -0.2) if odd_prices else 0.15, 0.5, slots).round(3)
    return scenario_json(
        *map(household, range(members)),
        buy=buy.tolist(),
        sell=pick(0, 0.08, (buy - 0.2).round(3).tolist()) if odd_prices else pick(0, 0.08),
        slot_minutes=pick(15, 60),
        local_fee=pick(0, 0, 0.03),
        grid_fee=pick(0, 0, 0.02),
    )
