"""Demand that can move, what it is worth, and what the supplier pays for moving it."""

from dataclasses import dataclass, fields

import numpy as np

from peerwatt.core.arithmetic import BoolArray, FloatArray
from peerwatt.markets.fields import LARGEST, Fields

# Discomfort takes the logarithm of cos(ratio − 2), which is positive from 0.43 to 3.57.
_COMFORT_RANGE = (0.45, 3.5)


@dataclass(frozen=True, eq=False)
class Flexibility:
    """Ratios are of scheduled to ideal demand."""

    min_ratio: float
    max_ratio: float
    min_total_ratio: float
    utility: FloatArray  # k, for each slot
    discomfort: float  # β

    @classmethod
    def parse(cls, household: Fields, slots: int) -> "Flexibility":
        given = household.section("flexibility", [field.name for field in fields(cls)])
        flexibility = cls(
            min_ratio=given.number("min_ratio", 0.5, high=100),
            max_ratio=given.number("max_ratio", 2.0, high=100),
            min_total_ratio=given.number("min_total_ratio", 1.0, high=100),
            utility=given.series("utility", slots, 0.0),
            discomfort=given.number("discomfort", 0.0),
        )
        for key in ("min_ratio", "min_total_ratio"):
            if (ratio := getattr(flexibility, key)) > flexibility.max_ratio:
                raise given.error(
                    key, f"is {ratio:g}, above max_ratio of {flexibility.max_ratio:g}; lower it"
                )
        low, high = _COMFORT_RANGE
        for key in ("min_ratio", "max_ratio"):
            if flexibility.discomfort and not low <= (ratio := getattr(flexibility, key)) <= high:
                raise given.error(
                    key,
                    f"is {ratio:g}, where discomfort is not defined; "
                    f"keep it from {low} to {high}, or set discomfort to 0",
                )
        return flexibility

    def worth(self, demand: FloatArray, ideal: FloatArray, slot_hours: float) -> float:
        """Utility less discomfort. Utility is of power, so the slot length changes nothing."""
        worth = self.utility * slot_hours * np.log1p(demand / slot_hours)
        if self.discomfort:
            ratio = np.divide(demand, ideal, out=np.ones_like(ideal), where=ideal > 0)
            # Rounding to millionths can push a tiny demand outside the range.
            ratio = np.clip(ratio, *_COMFORT_RANGE)
            worth += self.discomfort * ideal * np.log(np.cos(ratio - 2) / np.cos(1))
        return float(worth.sum())


@dataclass(frozen=True, eq=False)
class Rewards:
    """Pay for demand taken out of a window. What is shifted comes back outside it."""

    window: BoolArray
    shifted: float  # β, per kWh
    reduced: float  # α, per kWh
    max_shifted_kwh: float  # in a round
    max_reduced_kwh: float

    @classmethod
    def parse(cls, household: Fields, slots: int, flexibility: Flexibility | None) -> "Rewards":
        given = household.section("rewards", [field.name for field in fields(cls)])
        if flexibility is None:
            raise household.error("rewards", "need demand that can move; add flexibility")
        if max(flexibility.min_ratio, flexibility.min_total_ratio) > 1 or flexibility.max_ratio < 1:
            raise household.error(
                "rewards",
                "are measured from the ideal demand, which flexibility rules out; "
                "keep min_ratio and min_total_ratio at most 1, and max_ratio at least 1",
            )
        window = given.series("window", slots, high=1)
        if np.any((window != 0) & (window != 1)):
            raise given.error("window", "has a fraction; expected 1 in a rewarded slot, else 0")
        return cls(
            window=window == 1,
            shifted=given.number("shifted", 0.0),
            reduced=given.number("reduced", 0.0),
            max_shifted_kwh=given.number("max_shifted_kwh", LARGEST),
            max_reduced_kwh=given.number("max_reduced_kwh", LARGEST),
        )

    def earned(self, demand: FloatArray, ideal: FloatArray) -> float:
        change = demand - ideal
        shifted, reduced = change[~self.window].sum(), -change.sum()
        return float(self.shifted * shifted + self.reduced * reduced)
