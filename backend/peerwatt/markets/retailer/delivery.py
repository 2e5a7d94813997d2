"""What the plan owes those it leaves worse off, and settlement once the meters are read."""

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.clearing import Json
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, to_micro
from peerwatt.markets.grid import deviation_lines, grid_amounts
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.model import Weights, add_flows, add_levels, maximise_one_way
from peerwatt.markets.retailer.program import Program
from peerwatt.markets.retailer.schedule import Schedule, fees
from peerwatt.markets.retailer.terms import Terms, millionths

_ROUNDING = 100  # millionths of money that no one is compensated for


def bills_alone(households: Community, terms: Terms, tariff: Tariff) -> IntArray:
    """Each member's bill with no peers, running their own assets as best suits them."""
    program = Program()
    flows = add_flows(program, households, np.arange(tariff.span.count), None)
    add_levels(program, flows)
    prices = tariff.buy / MICRO, np.zeros(tariff.span.count), tariff.sell / MICRO
    gains = flows.gains(program, terms, Weights(0, 1), prices)
    gains /= max(np.abs(gains).max() / 10, 1e-9)
    gains[flows.generated] *= 0.9999  # of two equally cheap ways, the one with the lower bill
    values = maximise_one_way(program, flows, gains)
    net = millionths(values[flows.imported] - values[flows.exported])
    return np.asarray(_bills(net, tariff).sum(axis=0))


def shortfalls(schedule: Schedule, alone: IntArray, tariff: Tariff) -> IntArray:
    """How far above their bill alone each member's would be, if every meter showed the plan."""
    peers = schedule.trades.net_costs(len(alone))[: len(alone)]
    excess = peers + _bills(schedule.imported - schedule.exported, tariff).sum(axis=0) - alone
    return np.where(excess > _ROUNDING, excess, 0)


def deliver(plan: Lines, readings: Readings, tariff: Tariff, detail: Json) -> Lines:
    """The lines to add to the plan: grid energy, the fee on it, and compensation.

    The plan fixes the most that a member is owed. What they save in any slot by leaving their
    schedule comes off it, and what they lose is their own, so leaving it never earns them more.
    """
    readings = readings.window(tariff.span)
    grid = deviation_lines(plan, readings, tariff)
    owed, scheduled = np.zeros(len(readings.members), np.int64), readings.net
    for i, name in enumerate(readings.members):
        if name in detail["compensation"]:
            owed[i] = to_micro(detail["compensation"][name], "a compensation")
            scheduled[:, i] = millionths(np.array(detail["schedules"][name]["net_kwh"]))
    bought, sold = taken_and_given(plan.of_kind(Kind.PEER), tariff.span, len(owed))
    billed = _bills(np.where(readings.known, readings.net - bought + sold, 0), tariff)
    saved = np.maximum(_bills(scheduled - bought + sold, tariff) - billed, 0).sum(axis=0)
    members = np.flatnonzero(owed > saved)
    amounts = (owed - saved)[members]
    compensation = Lines.of(tariff.span.end - 1, GRID, members, 0, amounts, Kind.COMPENSATION)
    return Lines.join([grid, fees(grid, tariff, Kind.GRID_FEE), compensation]).by_slot()


def _bills(net: IntArray, tariff: Tariff) -> IntArray:
    return np.asarray(np.sign(net) * grid_amounts(net, tariff))
