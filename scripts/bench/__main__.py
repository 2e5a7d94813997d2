"""Run the benchmarks, or those named, and print the table of docs/benchmarks.md."""

import sys
from importlib import import_module

from scripts.bench.harness import Row

NAMES = (
    *("gas", "auction", "sdr", "bargain", "retailer"),
    *("intake", "history", "scale", "startup", "reading"),
)
HEADINGS = ("Work", "peerwatt", "Baseline", "Ratio", "Target", "Met", "Peak MB")


def cells(row: Row) -> tuple[str, ...]:
    met = {True: "yes", False: "**no**", None: ""}[row.met]
    peak = "" if row.peak_mb is None else f"{row.peak_mb:,.0f}"
    return row.work, row.ours, row.baseline, row.ratio, row.target, met, peak


def show(row: tuple[str, ...]) -> None:
    print(f"| {' | '.join(row)} |", flush=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    show(HEADINGS)
    show(("---",) * len(HEADINGS))
    for name in names or NAMES:
        for row in import_module(f"scripts.bench.{name}").run():
            show(cells(row))


if __name__ == "__main__":
    main(sys.argv[1:])
