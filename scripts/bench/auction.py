"""Auction and pool against assume-framework, and against the sort that they cannot avoid."""

from functools import partial

import numpy as np

from peerwatt.core.orders import OrderBook
from peerwatt.core.units import MICRO
from peerwatt.markets.auction import match
from scripts.bench.harness import Row, agree, isolated, peer, seconds, timed

TAX = 40_000


def random_book(orders: int) -> OrderBook:
    """One slot, with an order from each member. A third of them burn fuel."""
    rng = np.random.default_rng(0)
    return OrderBook(
        members=tuple(map(str, range(orders))),
        fossil=rng.random(orders) < 1 / 3,
        member=rng.permutation(orders),
        slot=np.zeros(orders, np.int64),
        is_sell=rng.random(orders) < 0.5,
        energy=rng.integers(100_000, 5_000_000, orders),
        price=rng.integers(80_000, 300_000, orders),
    )


def greedy_volume(book: OrderBook, tax: int) -> int:
    """The most that can trade: each bid, lowest first, takes what is left of cheaper supply."""
    ranked = book.price + tax / 2 * (book.is_sell & book.fossil[book.member])
    order = np.lexsort((~book.is_sell, ranked))
    offered = traded = 0
    for is_sell, energy in zip(
        book.is_sell[order].tolist(), book.energy[order].tolist(), strict=True
    ):
        if is_sell:
            offered += energy
        else:
            traded += min(energy, offered - traded)
    return traded


def against_assume() -> list[Row]:
    book = random_book(10_000)
    volumes = np.where(book.is_sell, book.energy, -book.energy)
    theirs = peer("assume_clearing", {"volume": volumes.tolist(), "price": book.price.tolist()})
    auction_time, auction = timed(partial(match, book), 51)
    pool_time, pool = timed(partial(match, book, uniform=True), 51)
    # Both of assume's rules accept what the pool does; the auction trades more by design.
    for name, result in theirs.items():
        agree(result["volume"] == pool.volume.sum(), f"the volume of {name}")
        agree(abs(result["surplus"] / MICRO - pool.surplus) <= len(pool.lines), f"{name}'s surplus")
    agree(auction.volume.sum() == greedy_volume(book, 0), "the auction's volume")
    rows = []
    for work, ours, name in (
        ("Auction", auction_time, "pay_as_bid"),
        ("Pool", pool_time, "pay_as_clear"),
    ):
        baseline = theirs[name]["seconds"]
        rows.append(
            Row(
                f"{work}, 10,000 orders",
                seconds(ours),
                f"{seconds(baseline)} (assume, {name})",
                f"{baseline / ours:,.0f} times faster",
                "500 times faster",
                baseline / ours >= 500,
            )
        )
    return rows


def beside_a_sort(orders: int, tax: int) -> tuple[float, float]:
    """Our time, and that of a stable argsort of the prices."""
    book = random_book(orders)
    ours, result = timed(partial(match, book, carbon_tax=tax), 9)
    sort, _ = timed(partial(np.argsort, book.price, kind="stable"), 9)
    agree(result.volume.sum() == greedy_volume(book, tax), "the auction's volume")
    return ours, sort


def run() -> list[Row]:
    rows = against_assume()
    for orders, tax in ((10_000, 0), (100_000, 0), (1_000_000, 0), (1_000_000, TAX)):
        (ours, sort), peak = isolated(beside_a_sort, orders, tax)
        has_target = orders == 1_000_000
        rows.append(
            Row(
                f"Auction{' with carbon tax' if tax else ''}, {orders:,} orders, beside a sort",
                seconds(ours),
                f"{seconds(sort)} (stable argsort)",
                f"{ours / sort:.1f} times as long",
                "within 3 times" if has_target else "",
                ours <= 3 * sort if has_target else None,
                peak,
            )
        )
    return rows
