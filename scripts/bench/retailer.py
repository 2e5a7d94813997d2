"""The retailer's market: both stages at the paper's size and ten times it, and SCIP beside it."""

import json
import time
from typing import Any

import numpy as np

from peerwatt.markets import retailer
from peerwatt.markets.scenario import parse_scenario
from scripts.bench import retailer_scip
from scripts.bench.harness import ROOT, Row, agree, isolated, seconds

Json = dict[str, Any]


def town(copies: int) -> Json:
    """The example's households, again and again along a street, each with demand of its own."""
    data: Json = json.loads((ROOT / "examples" / "retailer_145.json").read_text())
    originals, rng = list(data["members"]), np.random.default_rng(0)
    width = max(member["position_km"][0] for member in originals)
    for copy in range(1, copies):
        for member in originals:
            demand = np.array(member["demand_kwh"]) * rng.uniform(0.8, 1.2, 24)
            place = np.add(member["position_km"], [copy * width, 0]) + rng.normal(0, 0.03, 2)
            own = {"demand_kwh": demand.round(4).tolist(), "position_km": place.tolist()}
            data["members"].append(member | own | {"id": f"{member['id']}-{copy}"})
    return data


def ours(copies: int) -> tuple[float, Json, dict[str, list[str]]]:
    data = town(copies)
    start = time.perf_counter()
    clearing = retailer.clear(parse_scenario(data))
    return time.perf_counter() - start, clearing.totals, clearing.detail["areas"]


def against_scip(elapsed: float, totals: Json, areas: dict[str, list[str]]) -> Row:
    """SCIP is handed our areas and each side's best value, and spends all its time on the rest."""
    weights = 0.5 / abs(totals["best_retailer_profit"]), 0.5 / abs(totals["best_prosumer_cost"])
    value = weights[0] * totals["retailer_profit"] - weights[1] * totals["prosumer_cost"]
    scip = retailer_scip.solve(town(1), areas, weights, {"time": 10 * elapsed})
    agree(value <= scip.bound + 1e-5, "our objective is above SCIP's bound")
    agree(
        scip.value is None or scip.value <= value + totals["gap"] + 1e-5,
        "SCIP's objective is above our bound",
    )
    found = "nothing" if scip.value is None else f"{scip.value:.5f}, bound {scip.bound:.5f}"
    return Row(
        work="Retailer, 145 households: objective of the second stage (higher is better)",
        ours=f"{value:.5f}, bound {value + totals['gap']:.5f}",
        baseline=f"SCIP in {seconds(10 * elapsed)}: {found}",
        target="at least as good",
        met=scip.value is None or value >= scip.value - 1e-5,
    )


def run() -> list[Row]:
    (elapsed, totals, areas), peak = isolated(ours, 1)
    (large, large_totals, _), large_peak = isolated(ours, 10)
    return [
        Row(
            work="Retailer, 145 households, both stages",
            ours=seconds(elapsed),
            target="under 30 s",
            met=elapsed < 30,
            peak_mb=peak,
        ),
        against_scip(elapsed, totals, areas),
        Row(
            work="Retailer, 1,450 households, both stages",
            ours=f"{seconds(large)}, gap {large_totals['gap']:.1%}",
            peak_mb=large_peak,
        ),
    ]
