"""A solution in whole millionths, its ledger lines, and what it is worth to each side."""

from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray, apportion, cost, pair_off
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import GRID, NETWORK, Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets.grid import grid_lines
from peerwatt.markets.retailer.community import POOL, Community
from peerwatt.markets.retailer.model import Flows
from peerwatt.markets.retailer.terms import Terms, millionths


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each array is (slots, members). A member may both import and export in a slot."""

    trades: Lines
    demand: IntArray
    generation: IntArray
    charge: IntArray
    discharge: IntArray
    imported: IntArray
    exported: IntArray

    @property
    def net(self) -> IntArray:
        return self.demand + self.charge - self.discharge - self.generation

    def lines(self, tariff: Tariff) -> Lines:
        grid = Lines.join([grid_lines(self.imported, tariff), grid_lines(-self.exported, tariff)])
        return Lines.join([self.plan(tariff), grid, fees(grid, tariff, Kind.GRID_FEE)]).by_slot()

    def plan(self, tariff: Tariff) -> Lines:
        return Lines.join([self.trades, fees(self.trades, tariff, Kind.LOCAL_FEE)])

    def running_costs(self, community: Community) -> FloatArray:
        """What each member spends on generating and on battery wear, in whole units."""
        cycled = (self.charge + self.discharge).sum(axis=0) * community.storage.wear_cost
        return np.asarray(
            (self.generation.sum(axis=0) * community.generation_cost + cycled) / MICRO
        )

    def wholesale(self, terms: Terms) -> tuple[IntArray, IntArray]:
        """What the retailer buys and sells upstream in each slot (Eq. 31 and 32)."""
        imported, exported = self.imported.sum(axis=1), self.exported.sum(axis=1)
        local = np.minimum(imported, exported) * (terms.wholesale_sell <= terms.wholesale_buy)
        return imported - local, exported - local

    def outcome(self, community: Community, terms: Terms, tariff: Tariff) -> tuple[float, float]:
        """The retailer's profit and the prosumers' cost (Eq. 8 and 9)."""
        costs = self.lines(tariff).net_costs(community.size)
        bought, sold = self.wholesale(terms)
        upstream = cost(sold, terms.wholesale_sell) - cost(bought, terms.wholesale_buy)
        bills = from_micro(costs[: community.size][community.prosumer].sum())
        running = float(self.running_costs(community).sum())
        return from_micro(upstream.sum() - costs[GRID]), round(bills + running, 6)


def fees(lines: Lines, tariff: Tariff, kind: Kind) -> Lines:
    """The network's fee on these lines' energy, one line a slot. The retailer bears it."""
    fee = tariff.local_fee if kind == Kind.LOCAL_FEE else tariff.grid_fee
    energy = np.zeros(tariff.span.count, np.int64)
    np.add.at(energy, lines.slot - tariff.span.first, lines.energy)
    rows = np.flatnonzero((energy > 0) & (fee > 0))
    return Lines.of(
        tariff.span.first + rows, GRID, NETWORK, energy[rows], cost(energy[rows], fee), kind
    )


def round_schedule(
    households: Community, node: IntArray, flows: Flows, values: FloatArray, tariff: Tariff
) -> Schedule:
    """The solver's flows, shared out to the households of each `node` and balanced exactly."""
    demand = millionths(households.demand)
    generation, charge, discharge, exported, imported = (
        np.maximum(millionths(values[columns][:, node]), 0)
        for columns in (
            *(flows.generated, flows.charged, flows.discharged),
            *(flows.exported, flows.imported),
        )
    )
    # Trades round down, so that nobody is left with more than they can use.
    traded = np.maximum(np.floor(values[flows.traded] * MICRO + 0.01), 0).astype(np.int64)
    trades = _trades(flows.community, node, traded, demand, tariff)
    bought, sold = taken_and_given(trades, tariff.span, households.size)
    rest = demand + charge - discharge - generation - bought + sold
    # Rounding leaves millionths of a kWh over. Generation takes them, to spare the ledger a line.
    idle = (imported == 0) & (exported == 0)
    change = np.clip(rest * idle, -generation, millionths(households.generation) - generation)
    generation, rest = generation + change, rest - change
    exported = np.maximum(exported * (imported > 0), -rest)
    return Schedule(trades, demand, generation, charge, discharge, rest + exported, exported)


def _trades(
    nodes: Community, node: IntArray, traded: IntArray, demand: IntArray, tariff: Tariff
) -> Lines:
    received = np.zeros((len(demand), nodes.size + 1), np.int64)
    np.add.at(received.T, nodes.buyer, traded.T)
    bought = received[:, node]
    for shared in np.flatnonzero(np.bincount(node) > 1):
        members = node == shared
        bought[:, members] = apportion(received[:, shared], demand[:, members])
    household = np.unique(node, return_index=True)[1]  # a prosumer is always a node alone
    if nodes.pooled:
        offers = np.flatnonzero(nodes.buyer == POOL)
        sellers, buyers = household[nodes.seller[offers]], np.arange(len(node))
        weights = traded[:, offers] + (traded[:, offers].sum(axis=1, keepdims=True) == 0)
        sold = apportion(bought.sum(axis=1), weights) if len(offers) else weights
        own = np.minimum(sold, bought[:, sellers])
        sold, bought[:, sellers] = sold - own, bought[:, sellers] - own
    else:
        offers, buyers = np.argsort(nodes.buyer, kind="stable"), np.argsort(node, kind="stable")
        sellers, sold = household[nodes.seller[offers]], traded[:, offers]
    offer, bid, energy = pair_off(sold.ravel(), bought[:, buyers].ravel())
    row, buyer = np.divmod(bid, len(buyers))
    row, buyer, seller, energy = _one_way(
        row, buyers[buyer], sellers[offer % max(len(sellers), 1)], energy, len(node)
    )
    assert tariff.local is not None
    amount = cost(energy, tariff.local[row])
    return Lines.of(tariff.span.first + row, buyer, seller, energy, amount, Kind.PEER)


def _one_way(
    row: IntArray, buyer: IntArray, seller: IntArray, energy: IntArray, members: int
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Net what two members sell each other in a slot (Eq. 25), and sort by slot and seller."""
    pairs = np.column_stack([row, np.minimum(buyer, seller), np.maximum(buyer, seller)])
    keys, which = np.unique(pairs @ [members**2, members, 1], return_inverse=True)
    upward = np.zeros(len(keys), np.int64)
    np.add.at(upward, which, np.sign(buyer - seller) * energy)
    keys, upward = keys[upward != 0], upward[upward != 0]
    row, low, high = keys // members**2, keys // members % members, keys % members
    buyer, seller = np.where(upward > 0, high, low), np.where(upward > 0, low, high)
    order = np.lexsort((buyer, seller, row))
    return row[order], buyer[order], seller[order], np.abs(upward)[order]
