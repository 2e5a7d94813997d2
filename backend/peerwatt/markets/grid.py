"""What every mechanism settles with the grid: the energy left over, and the network's fees.

A table `net` is (slots, members) over the tariff's span, with deficits positive.
"""

import numpy as np

from peerwatt.core.arithmetic import IntArray, cost
from peerwatt.core.flows import blocks, flows, flows_in_blocks
from peerwatt.core.ledger import GRID, NETWORK, Kind, Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff


def grid_amounts(net: IntArray, tariff: Tariff) -> IntArray:
    """What the grid charges for each deficit, and pays for each surplus."""
    return cost(np.abs(net), np.where(net > 0, tariff.buy[:, None], tariff.sell[:, None]))


def grid_costs(net: IntArray, amounts: IntArray, tariff: Tariff) -> IntArray:
    """What those amounts come to for each member, with the grid fee."""
    costs: IntArray = np.einsum("sm,sm->m", np.sign(net), amounts)
    if tariff.grid_fee:
        costs += cost(np.abs(net), tariff.grid_fee).sum(axis=0)
    return costs


def grid_lines(net: IntArray, tariff: Tariff) -> Lines:
    """Deficits bought from the grid and surpluses sold to it; in each slot, deficits first."""
    row, selling, member = np.nonzero(np.stack([net > 0, net < 0], axis=1))
    return Lines.of(
        slot=tariff.span.first + row,
        payer=np.where(selling, GRID, member),
        payee=np.where(selling, member, GRID),
        energy=np.abs(net[row, member]),
        amount=grid_amounts(net, tariff)[row, member],
        kind=Kind.GRID,
    )


def fee_lines(lines: Lines, tariff: Tariff, members: int) -> Lines:
    """The local fee on the peer energy that each member buys, and the grid fee on the rest."""
    if not tariff.local_fee and not tariff.grid_fee:
        return Lines.empty()
    parts = []
    for span, energy in flows_in_blocks(lines, members):
        fees = []
        for kind, fee, charged in (
            (Kind.LOCAL_FEE, tariff.local_fee, energy.bought),
            (Kind.GRID_FEE, tariff.grid_fee, energy.grid_import + energy.grid_export),
        ):
            if fee:
                row, member = np.nonzero(charged)
                used = charged[row, member]
                slot = span.first + row
                fees.append(Lines.of(slot, member, NETWORK, used, cost(used, fee), kind))
        parts.append(Lines.join(fees).by_slot())
    return Lines.join(parts)


def with_fees(lines: Lines, tariff: Tariff, members: int) -> Lines:
    """The lines and their fees, in order of slot."""
    return Lines.join([lines, fee_lines(lines, tariff, members)]).by_slot()


def baseline_by_slot(net: IntArray, tariff: Tariff) -> IntArray:
    """What each cell costs with the grid alone."""
    return np.asarray(np.sign(net) * grid_amounts(net, tariff) + cost(np.abs(net), tariff.grid_fee))


def baseline(net: IntArray, tariff: Tariff) -> IntArray:
    """Each member's cost with the grid alone, rounded in each slot as the ledger would."""
    total = np.zeros(net.shape[1], np.int64)
    for span in blocks(tariff.span, net.shape[1]):
        part, rates = net[span.within(tariff.span)], tariff.window(span)
        total += grid_costs(part, grid_amounts(part, rates), rates)
    return total


def deviation_lines(plan: Lines, readings: Readings, tariff: Tariff) -> Lines:
    """Settle metered energy less planned peer energy with the grid, where there is a reading."""
    span = readings.span
    due = plan[(plan.slot >= span.first) & (plan.slot < span.end)]
    planned = flows(due, span, len(readings.members))
    deviation = readings.net - planned.bought + planned.sold
    return grid_lines(np.where(readings.known, deviation, 0), tariff.window(span))
