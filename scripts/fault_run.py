"""Settles the same readings twice: in peace, and under SIGKILL, time-outs and reorganisations.

python -m scripts.fault_run [--moments N] [--seed S] [--folder DIR]
"""

import argparse
import sys
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from peerwatt.cli.output import print_facts, progress
from peerwatt.core.progress import Progress, silent, tracked
from scripts.faults.meters import waves
from scripts.faults.saboteur import VICTIMS, Saboteur
from scripts.faults.stage import staged


@dataclass(frozen=True)
class Outcome:
    clean: dict[str, Any]  # balances
    faulty: dict[str, Any]
    receipts: int
    lost_readings: int
    tally: dict[str, int]


def run(folder: Path, moments: int, seed: int, report: Progress = silent) -> Outcome:
    with staged(folder / "clean") as stage:
        for wave in islice(waves(stage.community, seed), moments):
            stage.send(wave)
        clean = stage.finish()

    victims = Random(seed).sample(list(islice(cycle(VICTIMS), moments)), moments)
    with staged(folder / "faulty") as stage:
        saboteur, readings = Saboteur(stage, seed), waves(stage.community, seed)
        for victim in tracked(victims, "Killing", report):
            saboteur.strike(victim, next(readings))
        faulty = stage.finish()
        return Outcome(clean, faulty, len(stage.receipts), stage.lost_readings(), saboteur.tally)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moments", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="a new folder, to keep the homes and logs in")
    arguments = parser.parse_args()
    with TemporaryDirectory(prefix="peerwatt-faults-") as scratch, progress() as report:
        outcome = run(arguments.folder or Path(scratch), arguments.moments, arguments.seed, report)
    differing = [name for name in outcome.clean if outcome.clean[name] != outcome.faulty[name]]
    results = {
        "receipts": outcome.receipts,
        "readings lost": outcome.lost_readings,
        "balances that differ": ", ".join(differing) or "none",
    }
    print_facts(dict(sorted(outcome.tally.items())) | results)
    return 1 if differing or outcome.lost_readings else 0


if __name__ == "__main__":
    sys.exit(main())
