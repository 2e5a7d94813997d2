"""What a set of schedules comes to on the ledger, before bargaining."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray, apportion, cost, pair_off
from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.markets.bargain.schedule import Schedule
from peerwatt.markets.bargain.terms import Terms
from peerwatt.markets.grid import fee_lines, grid_lines
from peerwatt.markets.scenario import Household

PLAN_KINDS = (Kind.PEER, Kind.LOCAL_FEE, Kind.PAYMENT, Kind.REWARD)


@dataclass(frozen=True, eq=False)
class Outcome:
    schedules: Sequence[Schedule]
    peer: IntArray  # (slots, members), bought positive
    lines: Lines
    costs: IntArray
    welfare: IntArray

    @classmethod
    def of(
        cls,
        members: Sequence[Household],
        schedules: Sequence[Schedule],
        traders: BoolArray,
        tariff: Tariff,
        terms: Terms,
    ) -> "Outcome":
        peer = peer_energy(schedules, traders, terms)
        energy = Lines.join([_peer_lines(peer, tariff), grid_lines(_net(schedules) - peer, tariff)])
        rewards = np.array(list(map(Schedule.reward, schedules, members)), np.int64)
        paid = np.flatnonzero(rewards)
        lines = Lines.join(
            [
                energy,
                fee_lines(energy.by_slot(), tariff, len(members)),
                Lines.of(tariff.span.first, GRID, paid, 0, rewards[paid], Kind.REWARD),
            ]
        )
        costs = lines.net_costs(len(members))[: len(members)]
        worth = [s.worth(m, terms.slot_hours) for s, m in zip(schedules, members, strict=True)]
        return cls(schedules, peer, lines, costs, np.array(worth, np.int64) - costs)

    @property
    def traded(self) -> IntArray:
        """The peer energy that each member buys and sells."""
        return np.asarray(np.abs(self.peer).sum(axis=0))

    @property
    def plan_costs(self) -> IntArray:
        return self.lines.of_kind(*PLAN_KINDS).net_costs(len(self.costs))[: len(self.costs)]


def peer_energy(schedules: Sequence[Schedule], traders: BoolArray, terms: Terms) -> IntArray:
    """In each trading slot the short side is met in full, and the long side pro rata."""
    net = _net(schedules) * traders * terms.trading[:, None]
    deficit, surplus = np.maximum(net, 0), np.maximum(-net, 0)
    traded = np.minimum(deficit.sum(axis=1), surplus.sum(axis=1))
    return apportion(traded, deficit) - apportion(traded, surplus)


def payment_lines(payments: IntArray, slot: int) -> Lines:
    """Payments that add up to zero, in fewer lines than there are members."""
    payee, payer, amount = pair_off(np.maximum(-payments, 0), np.maximum(payments, 0))
    return Lines.of(slot, payer, payee, 0, amount, Kind.PAYMENT)


def _net(schedules: Sequence[Schedule]) -> IntArray:
    return np.stack([schedule.net for schedule in schedules], axis=1)


def _peer_lines(peer: IntArray, tariff: Tariff) -> Lines:
    # Each slot's two sides are equal, so one queue over all slots never pairs across two.
    seller, buyer, energy = pair_off(np.maximum(-peer, 0).ravel(), np.maximum(peer, 0).ravel())
    row, buyer = np.divmod(buyer, peer.shape[1])
    amount = cost(energy, ((tariff.buy + tariff.sell) // 2)[row])
    slot = tariff.span.first + row
    return Lines.of(slot, buyer, seller % peer.shape[1], energy, amount, Kind.PEER)
