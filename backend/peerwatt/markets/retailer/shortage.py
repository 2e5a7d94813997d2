"""Names the battery and slot at fault when no schedule exists."""

import numpy as np

from peerwatt.core.errors import InputError
from peerwatt.core.units import MICRO
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.model import add_flows, add_levels, maximise_one_way
from peerwatt.markets.retailer.prices import PriceRules
from peerwatt.markets.retailer.program import ABSENT, Program
from peerwatt.markets.retailer.terms import slot_name
from peerwatt.markets.scenario import Scenario


def explain_shortage(scenario: Scenario, households: Community, rules: PriceRules) -> InputError:
    """At the lowest prices demand is always met, so only a leaking battery can fall short."""
    program, storage, slots = Program(), households.storage, scenario.span.count
    most = rules.allowance(rules.lowest / MICRO)
    flows = add_flows(program, households, np.arange(slots), program.columns(most, most))
    levels = add_levels(program, flows)
    needed = np.vstack([np.tile(storage.reserve, (slots - 1, 1)), storage.initial])
    short = program.columns(0, np.inf, (levels != ABSENT) & (storage.retention < 1))
    rows = program.rows(needed, np.inf, levels != ABSENT)
    program.add(rows, levels)
    program.add(rows, short)
    program.bound(levels, -np.inf, storage.capacity)
    gains = program.no_gains()
    gains[short] = -1
    lacking = maximise_one_way(program, flows, gains)[short]
    row, member = np.argwhere(lacking >= min(1e-6, lacking.max()))[0]
    bound = "initial_kwh" if row == slots - 1 else "min_kwh"
    return InputError(
        f"member {scenario.ids[member]!r}: in {slot_name(scenario.calendar, scenario.span, row)} "
        f"the battery ends {lacking[row, member]:.3g} kWh below its {bound} of "
        f"{needed[row, member]:g}, because the member may not buy enough to make up for "
        "self_discharge; lower one of those two, or raise retailer.base_price"
    )
