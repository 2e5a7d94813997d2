"""What a household may own, as all mechanisms that schedule ahead model it."""

from peerwatt.markets.assets.battery import Battery, carry_over
from peerwatt.markets.assets.demand import Flexibility, Rewards
from peerwatt.markets.assets.generation import solar_energy, wind_energy
from peerwatt.markets.assets.price import PriceResponse

__all__ = [
    "Battery",
    "Flexibility",
    "PriceResponse",
    "Rewards",
    "carry_over",
    "solar_energy",
    "wind_energy",
]
