"""The grid price that follows the community's demand over its supply."""

from dataclasses import dataclass, fields, replace

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_PRICE
from peerwatt.markets.fields import Fields


@dataclass(frozen=True)
class PriceResponse:
    """Prices move by the factor (demand / supply) ** sensitivity, within limits."""

    sensitivity: float
    min_factor: float
    max_factor: float

    @classmethod
    def parse(cls, tariff: Fields) -> "PriceResponse":
        given = tariff.section("price_response", [field.name for field in fields(cls)])
        return cls(
            sensitivity=given.number("sensitivity", high=10),
            min_factor=given.number("min_factor", 0.5, low=0.01, high=1),
            max_factor=given.number("max_factor", 2.0, low=1, high=100),
        )

    def apply(self, tariff: Tariff, demand: FloatArray, supply: FloatArray) -> Tariff:
        """Scarcity raises both prices; a negative price rises towards zero."""
        tiny = 1e-9  # makes 0/0 balanced, and x/0 large
        ratio = (demand + tiny) / (supply + tiny)
        factor = np.clip(ratio**self.sensitivity, self.min_factor, self.max_factor)

        def moved(price: IntArray) -> IntArray:
            scaled = np.where(price < 0, price / factor, price * factor)
            return np.asarray(np.rint(np.clip(scaled, -MAX_PRICE, MAX_PRICE)), np.int64)

        return replace(tariff, buy=moved(tariff.buy), sell=moved(tariff.sell))
