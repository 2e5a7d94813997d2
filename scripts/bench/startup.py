"""How soon the command line answers, against importing NumPy."""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from scripts.bench.harness import ROOT, Row, seconds, timed

REPEATS = 15
_PEERWATT = str(Path(sys.executable).with_name("peerwatt"))
_CLEAR = ["clear", "sdr", "examples/dhaka_day.csv", "--buy", "6.34", "--sell", "4"]


def run() -> list[Row]:
    commands = [[sys.executable, "-c", "import numpy"], [_PEERWATT, "--help"], [_PEERWATT, *_CLEAR]]
    runs = [partial(subprocess.run, c, cwd=ROOT, check=True, capture_output=True) for c in commands]
    # In turns, so that a slow moment of the machine falls on all alike.
    times = [[timed(each, 1)[0] for each in runs] for _ in range(REPEATS)]
    numpy, *ours = map(statistics.median, zip(*times, strict=True))
    works = (("`peerwatt --help`", 3), ("`peerwatt clear sdr` on a small file", 6))
    return [
        Row(
            work,
            seconds(time),
            f"{seconds(numpy)} (`import numpy`)",
            f"{time / numpy:.1f} times the time",
            f"within {limit} times",
            time / numpy <= limit,
        )
        for (work, limit), time in zip(works, ours, strict=True)
    ]
