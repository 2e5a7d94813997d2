"""Energy from the weather."""

import numpy as np

from peerwatt.core.arithmetic import FloatArray
from peerwatt.markets.fields import Fields

_BETZ_LIMIT = 16 / 27
_WIND_FIELDS = (
    "speed_m_s",
    "swept_area_m2",
    "rated_kw",
    "power_coefficient",
    "air_density",
    "cut_in_m_s",
    "cut_out_m_s",
)


def wind_energy(household: Fields, slots: int, slot_hours: float) -> FloatArray:
    """kWh in each slot: ½·A·K·D·V³ up to the rating, from cut-in up to cut-out."""
    wind = household.section("wind", _WIND_FIELDS)
    speed = wind.series("speed_m_s", slots, high=120)
    cut_in, cut_out = wind.number("cut_in_m_s", 3.0), wind.number("cut_out_m_s", 25.0)
    if cut_out <= cut_in:
        raise wind.error("cut_out_m_s", f"is {cut_out:g}; expected more than cut_in_m_s")
    watts = (
        0.5
        * wind.number("swept_area_m2")
        * wind.number("power_coefficient", 0.4, high=_BETZ_LIMIT)
        * wind.series("air_density", slots, 1.225, high=2)
        * speed**3
    )
    power = np.minimum(watts / 1000, wind.number("rated_kw"))
    return np.where((speed >= cut_in) & (speed < cut_out), power * slot_hours, 0.0)


def solar_energy(household: Fields, slots: int, slot_hours: float) -> FloatArray:
    """kWh in each slot. Panels give their peak power at 1,000 W/m², less the system's losses."""
    pv = household.section("pv", ("peak_kw", "irradiance_w_m2", "performance_ratio"))
    peak = pv.number("peak_kw") * pv.number("performance_ratio", 0.85, high=1)
    return pv.series("irradiance_w_m2", slots, high=2000) / 1000 * peak * slot_hours
