"""The result of a mechanism, and its summary as `{"totals", "members"}`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.flows import flows_in_blocks
from peerwatt.core.ledger import CARBON_FUND, NETWORK, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import from_micro

Json = dict[str, Any]

_ENERGY_KEYS = {
    "bought_kwh": "bought",
    "sold_kwh": "sold",
    "grid_import_kwh": "grid_import",
    "grid_export_kwh": "grid_export",
}


@dataclass(frozen=True, eq=False)
class Clearing:
    """Ledger lines, with what the mechanism has to say about them in JSON units."""

    members: tuple[str, ...]
    lines: Lines
    baseline: IntArray | None = None  # each member's cost with no local market
    tariff: Tariff | None = None  # where the mechanism chooses the prices
    totals: Json = field(default_factory=dict)
    per_member: dict[str, Json] = field(default_factory=dict)
    detail: Json = field(default_factory=dict)  # schedules, curves, residuals

    def summary(self) -> Json:
        energy = _energy_sums(self.lines, len(self.members))
        costs = self.lines.net_costs(len(self.members))
        columns = {"net_cost": costs[: len(self.members)], **energy}
        totals = {
            "traded_kwh": energy["bought_kwh"].sum(),
            "grid_import_kwh": energy["grid_import_kwh"].sum(),
            "grid_export_kwh": energy["grid_export_kwh"].sum(),
            "net_cost": columns["net_cost"].sum(),
            "network_fees": -costs[NETWORK],
            "carbon_tax": -costs[CARBON_FUND],
        }
        if self.baseline is not None:
            columns["baseline_cost"] = self.baseline
            totals["baseline_cost"] = self.baseline.sum()
            totals["saving"] = totals["baseline_cost"] - totals["net_cost"]
        return {
            "totals": {key: from_micro(value) for key, value in totals.items()} | self.totals,
            "members": {
                name: {key: from_micro(column[i]) for key, column in columns.items()}
                | self.per_member.get(name, {})
                for i, name in enumerate(self.members)
            },
        }


def _energy_sums(lines: Lines, members: int) -> dict[str, IntArray]:
    sums = {key: np.zeros(members, np.int64) for key in _ENERGY_KEYS}
    for _, tables in flows_in_blocks(lines, members):
        for key, name in _ENERGY_KEYS.items():
            sums[key] += getattr(tables, name).sum(axis=0)
    return sums
