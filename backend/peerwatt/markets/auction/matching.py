"""Volumes, fills, prices and lines of all slots at once, from one sort of the book."""

from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray, cost, mul_div, pair_off
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import CARBON_FUND, Kind, Lines
from peerwatt.core.orders import OrderBook
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, format_micro
from peerwatt.markets.auction.admission import Outcome, Outcomes, admit, ranked_prices


@dataclass(frozen=True, eq=False)
class Matching:
    """`filled` and `outcome` follow the book; `volume`, `shift` and `price` follow `slots`."""

    lines: Lines
    filled: IntArray
    outcome: Outcomes
    surplus: int  # bids less ranked asks, over all energy traded
    slots: IntArray  # those with a standing order
    volume: IntArray
    shift: IntArray  # the demand that goes unserved: the paper's α
    price: IntArray | None  # the pool's; it means nothing where the volume is zero


@dataclass(frozen=True, eq=False)
class Queue:
    """The standing orders by slot, then by ranked price; at one price, asks come first."""

    order: IntArray
    supply: IntArray  # an ask's energy, or zero for a bid
    demand: IntArray
    ranked: IntArray
    slots: IntArray
    starts: IntArray  # where each slot begins
    sizes: IntArray

    def each(self, per_slot: IntArray) -> IntArray:
        """A value of each slot, for each of its orders."""
        return per_slot if len(per_slot) == 1 else np.repeat(per_slot, self.sizes)

    def running(self, energy: IntArray) -> IntArray:
        """The sum up to and with each order, from the start of its slot."""
        sums = np.cumsum(energy)
        sums -= self.each(sums[self.starts] - energy[self.starts])
        return sums


def match(
    book: OrderBook, *, uniform: bool = False, carbon_tax: int = 0, tariff: Tariff | None = None
) -> Matching:
    """Trade the most energy at the buyers' bids or, if `uniform`, for most surplus at one price.

    A tariff refuses the orders outside its band or span, and sets the tax if none is given.
    """
    carbon_tax = carbon_tax or (tariff.carbon_tax if tariff else 0)
    if carbon_tax < 0:
        raise InputError(f"the carbon tax is {format_micro(carbon_tax)}; expected zero or more")
    ranked = ranked_prices(book, carbon_tax)
    outcome = admit(book, ranked, tariff)
    queue = line_up(book, ranked, outcome == Outcome.UNMATCHED.value, uniform)

    supplied, demanded = queue.running(queue.supply), queue.running(queue.demand)
    last = queue.starts + queue.sizes - 1
    supply, demand = supplied[last], demanded[last]
    if uniform:
        dearer = queue.each(demand) - demanded + queue.demand
        volume = np.maximum.reduceat(np.minimum(supplied, dearer), queue.starts)
    else:
        # Bids go unserved as far as cheap demand ever runs ahead of cheap supply.
        volume = demand - np.maximum(np.maximum.reduceat(demanded - supplied, queue.starts), 0)
    sold = np.clip(queue.each(volume) - supplied + queue.supply, 0, queue.supply)
    bought = np.clip(demanded - queue.each(demand - volume), 0, queue.demand)

    price = _pool_prices(queue, sold, bought) if uniform else None
    trades, surplus = _trades(book, queue, sold, bought, price)
    filled = np.zeros(len(book), np.int64)
    filled[queue.order] = sold + bought
    one_sided = np.repeat((supply == 0) | (demand == 0), queue.sizes)
    outcome[queue.order[one_sided]] = Outcome.NO_COUNTERPARTY
    outcome[filled > 0] = Outcome.FILLED
    outcome[(filled > 0) & (filled < book.energy)] = Outcome.PARTLY_FILLED
    lines = Lines.join([trades, _tax_lines(book, filled, carbon_tax)]).by_slot()
    return Matching(lines, filled, outcome, surplus, queue.slots, volume, demand - volume, price)


def line_up(book: OrderBook, ranked: IntArray, standing: BoolArray, uniform: bool) -> Queue:
    asks, bids = np.flatnonzero(standing & book.is_sell), np.flatnonzero(standing & ~book.is_sell)
    # Bids are served from the end, so the pool's earliest must stand last.
    order = np.concatenate([asks, bids[::-1] if uniform else bids])
    slot, ranked = book.slot[order], ranked[order]
    place = _stable_order(slot, ranked)
    order, slot = order[place], slot[place]
    energy = book.energy[order]
    supply = energy * (place < len(asks))
    starts = _run_starts(slot)
    sizes = np.diff(starts, append=len(order))
    return Queue(order, supply, energy - supply, ranked[place], slot[starts], starts, sizes)


def _stable_order(major: IntArray, minor: IntArray) -> IntArray:
    """As `np.lexsort((minor, major))`, but on 16-bit digits, which NumPy sorts in linear time."""
    digits = []
    for key in (minor, major) if len(major) else ():
        key = key - key.min()
        digits += [
            (key >> bit).astype(np.uint16) for bit in range(0, int(key.max()).bit_length(), 16)
        ]
    return np.asarray(np.lexsort(digits)) if digits else np.arange(len(major))


def _run_starts(values: IntArray) -> IntArray:
    """Where each run of equal values begins."""
    begins = np.ones(len(values), np.bool_)
    begins[1:] = values[1:] != values[:-1]
    return np.flatnonzero(begins)


def _pool_prices(queue: Queue, sold: IntArray, bought: IntArray) -> IntArray:
    """The middle of the prices at which nobody would rather trade more, or less."""
    far = 2**60
    below = (sold > 0) | (bought < queue.demand)
    above = (bought > 0) | (sold < queue.supply)
    low = np.maximum.reduceat(np.where(below, queue.ranked, -far), queue.starts)
    high = np.minimum.reduceat(np.where(above, queue.ranked, far), queue.starts)
    # Rounded up to a whole millionth, it stays at or below each bid that trades.
    return np.where((low > -far) & (high < far), (low + high + 3) // 4, 0)


def _trades(
    book: OrderBook, queue: Queue, sold: IntArray, bought: IntArray, pool_price: IntArray | None
) -> tuple[Lines, int]:
    """The lines that pair asks with bids, both ascending, and their surplus."""
    asks, bids = np.flatnonzero(sold > 0), np.flatnonzero(bought > 0)
    nth_ask, nth_bid, energy = pair_off(sold[asks], bought[bids])
    ask, bid = asks[nth_ask], bids[nth_bid]
    counts = np.diff(np.searchsorted(bid, queue.starts), append=len(bid))
    limit = queue.ranked[bid]
    price = limit >> 1 if pool_price is None else np.repeat(pool_price, counts)
    lines = Lines.of(
        slot=np.repeat(queue.slots, counts),
        payer=book.member[queue.order[bids]][nth_bid],
        payee=book.member[queue.order[asks]][nth_ask],
        energy=energy,
        amount=cost(energy, price),
        kind=Kind.PEER,
    )
    return lines, int(mul_div(energy, limit - queue.ranked[ask], 2 * MICRO).sum())


def _tax_lines(book: OrderBook, filled: IntArray, carbon_tax: int) -> Lines:
    """One line for each fossil seller and slot."""
    if not carbon_tax:
        return Lines.empty()
    taxed = np.flatnonzero((filled > 0) & book.is_sell & book.fossil[book.member])
    taxed = taxed[_stable_order(book.slot[taxed], book.member[taxed])]
    slot, seller = book.slot[taxed], book.member[taxed]
    starts = _run_starts(slot * len(book.members) + seller)
    energy = np.add.reduceat(filled[taxed], starts)
    amount = cost(energy, carbon_tax)
    return Lines.of(slot[starts], seller[starts], CARBON_FUND, energy, amount, Kind.CARBON_TAX)
