"""The tariff as the optimisation sees it: fees included, in whole currency units."""

from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import BoolArray, FloatArray
from peerwatt.core.errors import InputError
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets.scenario import Scenario

# Among equally good schedules, a cost of this share of the typical price picks the one
# without pointless trading, cycling or curtailing.
_TIE_BREAK = 1e-5


def applied_tariff(scenario: Scenario) -> Tariff:
    """The scenario's tariff, after its prices have followed forecast demand over supply."""
    if scenario.tariff is None:
        raise InputError('the scenario has no tariff; add "tariff": {"buy": ..., "sell": ...}')
    if scenario.price_response is None:
        return scenario.tariff
    demand = np.sum([member.demand for member in scenario.members], axis=0)
    supply = np.sum([member.generation for member in scenario.members], axis=0)
    return scenario.price_response.apply(scenario.tariff, demand, supply)


@dataclass(frozen=True, eq=False)
class Terms:
    """What a member pays for a deficit and gets for a surplus, in each slot."""

    slot_hours: float
    buy: FloatArray
    sell: FloatArray
    local_fee: float
    trading: BoolArray  # the slots in which a trade between members beats the grid
    typical_price: float

    @classmethod
    def of(cls, tariff: Tariff, slot_hours: float) -> "Terms":
        buy, sell = (tariff.buy + tariff.grid_fee) / MICRO, (tariff.sell - tariff.grid_fee) / MICRO
        typical = float(np.maximum(np.abs(buy), np.abs(sell)).mean()) or 1.0
        fee = tariff.local_fee / MICRO + _TIE_BREAK * typical
        trading = (tariff.sell <= tariff.buy) & (buy - sell > fee)
        return cls(slot_hours, buy, sell, fee, trading, typical)

    @property
    def tie_break(self) -> float:
        return _TIE_BREAK * self.typical_price

    @property
    def band(self) -> tuple[FloatArray, FloatArray]:
        """The least and most that a kWh is worth inside the community, in the trading slots."""
        return self.sell[self.trading], self.buy[self.trading] - self.local_fee

    def at(self, local_price: FloatArray | float) -> "Terms":
        """The terms of a member who can deal at the community's price in the trading slots."""
        buy, sell = self.buy.copy(), self.sell.copy()
        buy[self.trading], sell[self.trading] = local_price + self.local_fee, local_price
        return Terms(self.slot_hours, buy, sell, self.local_fee, self.trading, self.typical_price)
