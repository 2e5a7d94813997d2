"""SDR with ledger lines for a year of 150 members, against the same rule as a plain loop."""

import gc
from collections.abc import Iterator
from functools import partial
from hashlib import sha256

import numpy as np

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets import sdr
from scripts.bench.harness import Row, agree, isolated, seconds, timed

MEMBERS, DAYS, SLOTS_A_DAY = 150, 365, 96
BUY, SELL = 300_000, 80_000
_GRID, _HUB, _HUB_GRID = int(Kind.GRID), int(Kind.HUB), int(Kind.HUB_GRID)

Line = tuple[int, int, int, int, int, int]


def community() -> Readings:
    """Households at 15 minutes, half of them with PV under changing cloud."""
    rng = np.random.default_rng(0)
    span = Span(1_928_544, DAYS * SLOTS_A_DAY)
    sun = np.maximum(-np.cos(np.arange(span.count) * 2 * np.pi / SLOTS_A_DAY), 0)
    sun *= np.repeat(rng.uniform(0.2, 1, DAYS), SLOTS_A_DAY)
    peak = rng.uniform(0.5, 1.5, MEMBERS) * (np.arange(MEMBERS) % 2)
    net = ((rng.gamma(2, 0.06, (span.count, MEMBERS)) - np.outer(sun, peak)) * MICRO).astype(
        np.int64
    )
    names = tuple(map(str, range(MEMBERS)))
    quality = np.zeros(net.shape, np.uint8)
    return Readings(Calendar(15), span, names, np.maximum(net, 0), np.maximum(-net, 0), quality)


def nearest(numerator: int, divisor: int) -> int:
    return (numerator + divisor // 2) // divisor


def hub_lines(slot: int, net: list[int]) -> Iterator[Line]:
    queue = sorted(range(len(net)), key=net.__getitem__)
    sellers, buyers = [m for m in queue if net[m] < 0], [m for m in queue if net[m] > 0]
    supply, demand, hub = -sum(net[m] for m in sellers), sum(net[m] for m in buyers), sellers[0]
    if supply < demand:
        revenue = nearest(
            supply * BUY * SELL * demand, ((BUY - SELL) * supply + SELL * demand) * MICRO
        )
        balance = nearest((demand - supply) * BUY, MICRO)
        yield slot, hub, GRID, demand - supply, balance, _HUB_GRID
    else:
        revenue, balance = nearest(supply * SELL, MICRO), -nearest((supply - demand) * SELL, MICRO)
        if supply > demand:
            yield slot, GRID, hub, supply - demand, -balance, _HUB_GRID
    energy, paid = supply, -revenue
    for member in sellers:
        energy += net[member]
        before, paid = paid, nearest(-energy * revenue, supply)
        if member != hub:
            yield slot, hub, member, -net[member], paid - before, _HUB
    for member in buyers:
        energy += net[member]
        before, paid = paid, nearest(energy * (revenue + balance), demand)
        yield slot, member, hub, net[member], paid - before, _HUB


def plain_loop(first: int, table: list[list[int]]) -> tuple[list[Line], list[int]]:
    """The lines and the grid-only costs, from net energy that is already in Python lists."""
    lines: list[Line] = []
    baseline = [0] * MEMBERS
    for slot, net in enumerate(table, first):
        alone = [nearest(n * BUY, MICRO) if n > 0 else -nearest(-n * SELL, MICRO) for n in net]
        baseline = [total + cost for total, cost in zip(baseline, alone, strict=True)]
        if min(net) < 0 < max(net):
            lines += hub_lines(slot, net)
        else:
            lines += [(slot, m, GRID, n, alone[m], _GRID) for m, n in enumerate(net) if n > 0]
            lines += [(slot, GRID, m, -n, -alone[m], _GRID) for m, n in enumerate(net) if n < 0]
    return lines, baseline


def digest(lines: Lines) -> list[str]:
    return [sha256(column).hexdigest() for column in vars(lines).values()]


def ours() -> tuple[float, list[str], list[int]]:
    readings = community()
    time, result = timed(partial(sdr.clear, readings, Tariff.flat(readings.span, BUY, SELL)), 7)
    assert result.baseline is not None
    return time, digest(result.lines), result.baseline.tolist()


def theirs() -> tuple[float, list[str], list[int]]:
    readings = community()
    gc.disable()  # collecting among millions of tuples would only slow the loop down
    time, (lines, baseline) = timed(
        partial(plain_loop, readings.span.first, readings.net.tolist()), 3
    )
    return time, digest(Lines.of(*np.array(lines).T)), baseline


def run() -> list[Row]:
    (time, *answer), peak = isolated(ours)
    (baseline, *expected), _ = isolated(theirs)
    agree(answer == expected, "SDR lines or grid-only costs")
    return [
        Row(
            "SDR with lines, a year of 150 members",
            seconds(time),
            f"{seconds(baseline)} (plain Python)",
            f"{baseline / time:.1f} times faster",
            "20 times faster, under 1 GB",
            baseline / time >= 20 and peak < 1000,
            peak,
        )
    ]
