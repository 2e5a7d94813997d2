"""Reading a year of 150 meters at 15 minutes, against a plain loop over the rows."""

import csv
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.meters.hints import Hints
from peerwatt.meters.load import load_readings
from scripts.bench.harness import Row, agree, isolated, seconds

METERS, SLOTS = 150, 35_040
ZONE = "Europe/Vienna"
MEMORY_TARGET_MB = 1_500

Totals = dict[str, tuple[int, int]]


def write_year(path: Path, counters: bool) -> Totals:
    """With `counters` nearly every value is a new text, which is the reader's worst case."""
    watt_hours = np.random.default_rng(0).integers(0, 900, (SLOTS, METERS, 2))
    values = watt_hours.cumsum(axis=0) + 7_000_000 if counters else watt_hours
    first = datetime(2025, 1, 1, tzinfo=ZoneInfo(ZONE)).astimezone(UTC)
    names = [f"meter{index:03}" for index in range(METERS)]
    with path.open("w") as file:
        file.write("timestamp,member,import_kwh,export_kwh\n")
        for slot, row in enumerate(values):
            stamp = (first + timedelta(minutes=15 * slot)).astimezone(ZoneInfo(ZONE)).isoformat()
            file.writelines(
                f"{stamp},{name},{taken:.3f},{given:.3f}\n"
                for name, (taken, given) in zip(names, (row / 1000).tolist(), strict=True)
            )
    totals = (watt_hours[int(counters) :].sum(axis=0) * 1000).tolist()
    return {name: (taken, given) for name, (taken, given) in zip(names, totals, strict=True)}


def ours(path: Path) -> Totals:
    readings = load_readings([path], Hints(timezone=ZONE)).readings
    sums = (readings.imported.sum(axis=0).tolist(), readings.exported.sum(axis=0).tolist())
    return dict(zip(readings.members, zip(*sums, strict=True), strict=True))


def row_by_row(path: Path) -> Totals:
    """The standard library's csv, datetime and Decimal, for this one layout and with no checks."""
    taken, given = np.zeros((2, METERS, SLOTS), np.int64)
    members: dict[str, int] = {}
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        for stamp, name, imported, exported in rows:
            slot = int(datetime.fromisoformat(stamp).timestamp()) // 900 % SLOTS
            member = members.setdefault(name, len(members))
            taken[member, slot] = int(Decimal(imported).scaleb(6))
            given[member, slot] = int(Decimal(exported).scaleb(6))
    return {name: (int(taken[i].sum()), int(given[i].sum())) for name, i in members.items()}


def clocked(read: Callable[[Path], Totals], path: Path) -> tuple[float, Totals]:
    start = time.perf_counter()
    totals = read(path)
    return time.perf_counter() - start, totals


def measure(path: Path, counters: bool) -> Row:
    written = write_year(path, counters)
    (took, totals), peak = isolated(clocked, ours, path)
    agree(totals == written, "the totals read and the totals written")
    baseline = ratio = ""
    if not counters:
        (plain, totals), _ = isolated(clocked, row_by_row, path)
        agree(totals == written, "the totals of the row-by-row loop")
        baseline, ratio = f"{seconds(plain)} (csv, Decimal)", f"{plain / took:.1f} times faster"
    kind = "counter readings" if counters else "interval energy"
    return Row(
        f"Read a year of {METERS} meters, {kind} ({METERS * SLOTS / 1e6:.1f}M rows)",
        seconds(took),
        baseline,
        ratio,
        f"under {MEMORY_TARGET_MB / 1000:g} GB",
        peak < MEMORY_TARGET_MB,
        peak,
    )


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [measure(Path(folder) / "year.csv", counters) for counters in (False, True)]
