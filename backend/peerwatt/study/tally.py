"""A day's figures as integers, which add up the same however the days were spread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.errors import PeerwattError
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets.grid import baseline
from peerwatt.study.day import Day
from peerwatt.study.mechanisms import MECHANISMS, Settled

_NOISE = 10  # millionths of money in a slot that rounding and solvers may cost a member


@dataclass(frozen=True, eq=False)
class Tally:
    """In millionths. `members` holds a value for each member under each key."""

    totals: dict[str, int]
    members: dict[str, IntArray]
    slots: int
    peak_kw: int
    unproven_days: int

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            {key: value + other.totals[key] for key, value in self.totals.items()},
            {key: column + other.members[key] for key, column in self.members.items()},
            self.slots + other.slots,
            max(self.peak_kw, other.peak_kw),
            self.unproven_days + other.unproven_days,
        )

    def summary(self, names: Sequence[str]) -> Json:
        from_market = self.members["trading_gain"] + self.members["price_gain"]
        from_market[np.abs(from_market) <= _NOISE * self.slots] = 0
        bought = self.totals["traded_kwh"] + self.totals["grid_import_kwh"]
        return {
            "totals": {key: from_micro(value) for key, value in self.totals.items()}
            | {
                "fairness": fairness(from_market),
                "worse_off": int((from_market < 0).sum()),
                "local_share": round(self.totals["traded_kwh"] / max(bought, 1), 6),
                "peak_import_kw": from_micro(self.peak_kw),
                "unproven_days": self.unproven_days,
            },
            "members": {
                name: {key: from_micro(column[i]) for key, column in self.members.items()}
                for i, name in enumerate(names)
            },
        }


def fairness(gains: IntArray) -> float | None:
    """Jain's index, with a loss as no gain: 1 if all gain alike, 1/n if one member has it all."""
    shares = [max(gain, 0) for gain in gains.tolist()]
    squares = sum(share**2 for share in shares)
    return round(sum(shares) ** 2 / (len(shares) * squares), 6) if squares else None


def tally_day(day: Day, mechanisms: Sequence[str]) -> dict[str, Tally | str]:
    """A worker's task: each mechanism's tally, or the reason why it cannot run."""
    results: dict[str, Tally | str] = {}
    # Threads would fight the other workers for the cores, and vary the last digits.
    with threadpool_limits(1):
        for name in mechanisms:
            try:
                results[name] = _tally(day, MECHANISMS[name](day))
            except PeerwattError as error:
                results[name] = str(error)
    return results


def _tally(day: Day, settled: Settled) -> Tally:
    conduct, alone, names = settled.conduct, settled.alone, day.readings.members
    summary = Clearing(names, settled.lines, baseline(day.readings.net, day.tariff)).summary()
    rows = list(summary["members"].values())
    members = {key: np.array([round(row[key] * MICRO) for row in rows]) for key in rows[0]}
    before = members["baseline_cost"]
    gain = before - members["net_cost"] - conduct.wear - conduct.discomfort
    on_own = before - baseline(alone.metered.net, day.tariff) - alone.wear - alone.discomfort
    gains = {
        "wear_cost": conduct.wear,
        "discomfort_cost": conduct.discomfort,
        "gain": gain,
        "flexibility_gain": on_own,
        "price_gain": np.zeros_like(gain) + settled.price_gain,
        "trading_gain": gain - on_own - settled.price_gain,
    }
    drawn = np.maximum(conduct.metered.net.sum(axis=1), 0)
    burnt = int(conduct.generation[:, day.fossil].sum()) * day.assumed.fossil_co2
    totals = {key: round(value * MICRO) for key, value in summary["totals"].items()}
    totals |= {key: int(column.sum()) for key, column in gains.items()} | settled.totals
    totals["co2_kg"] = round(int(drawn.sum()) * day.assumed.grid_co2 + burnt)
    totals["billed_co2_kg"] = round(totals["grid_import_kwh"] * day.assumed.grid_co2 + burnt)
    peak = round(int(drawn.max()) / day.readings.calendar.slot_hours)
    return Tally(totals, members | gains, day.readings.span.count, peak, int(not settled.proven))
