"""A day from file to settled, in a new home, as the community grows."""

import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from peerwatt.core.tariff import Tariff
from peerwatt.core.units import format_micro, to_micro
from peerwatt.markets import sdr
from peerwatt.oracle.file_settlement import settle_files
from peerwatt.oracle.sources import Job
from scripts.bench.communities import BUY, SELL, simulated
from scripts.bench.harness import Row, agree, isolated, seconds


def write_day(members: int, path: Path) -> dict[str, float]:
    """Returns what each member should be billed."""
    readings = simulated(members)
    with path.open("w") as file:
        file.write("timestamp,member,import_kwh,export_kwh\n")
        for row in range(readings.span.count):
            start = readings.calendar.start(readings.span.first + row).isoformat()
            energies = (
                map(format_micro, side[row]) for side in (readings.imported, readings.exported)
            )
            for values in zip(readings.members, *energies, strict=True):
                file.write(f"{start},{','.join(values)}\n")
    tariff = Tariff.flat(readings.span, to_micro(BUY, "buy"), to_micro(SELL, "sell"))
    bills = sdr.clear(readings, tariff).summary()["members"]
    return {name: bill["net_cost"] for name, bill in bills.items()}


def settle(path: Path) -> tuple[float, dict[str, float], int]:
    """Starting the devnet, deploying and registering are included; Python's imports are not."""
    with TemporaryDirectory() as home:
        start = time.perf_counter()
        summary = settle_files(Job([path], market={"buy": BUY, "sell": SELL}), Path(home))
        elapsed = time.perf_counter() - start
    bills = {name: bill["net_cost"] for name, bill in summary["members"].items()}
    return elapsed, bills, summary["totals"]["gas_used"]


def run() -> list[Row]:
    rows, smallest = [], 0.0
    for members, repeats in ((100, 3), (1_000, 3), (10_000, 1)):
        with TemporaryDirectory() as folder:
            path = Path(folder) / "day.csv"
            expected = write_day(members, path)
            runs = [isolated(settle, path) for _ in range(repeats)]
        (_, bills, gas), peak = runs[0]
        worst = max(abs(bills[name] - cost) for name, cost in expected.items())
        agree(worst < 1e-4, "the bills on the chain and those of clear")
        elapsed = statistics.median(result[0] for result, _ in runs)
        smallest = smallest or elapsed
        has_target = members == 1_000
        rows.append(
            Row(
                f"A day of {members:,} members, from file to settled",
                f"{seconds(elapsed)}, {gas / 1e6:,.0f}M gas",
                f"{seconds(smallest)} (100 members)" * (members > 100),
                f"{elapsed / smallest:.1f} times the time" * (members > 100),
                "at most 12 times" * has_target,
                elapsed / smallest <= 12 if has_target else None,
                peak,
            )
        )
    return rows
