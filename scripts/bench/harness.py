"""What the benchmarks share: timing, peak memory, peers and the row of the report."""

import json
import multiprocessing
import statistics
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
PEER_PYTHON = ROOT / ".venv-peers" / "bin" / "python"

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    baseline: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None  # None where there is no target
    peak_mb: float | None = None


def timed(work: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """The median wall time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:.3g} s"


def isolated(work: Callable[..., T], *arguments: object) -> tuple[T, float]:
    """Run a module-level function in a fresh process: its result, and the peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def _with_peak(work: Callable[..., T], arguments: tuple[object, ...]) -> tuple[T, float]:
    result = work(*arguments)
    # Unlike ru_maxrss, this mark is not inherited from the parent.
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) / 1024


def peer(script: str, payload: object) -> Any:
    """Run `peers/<script>.py` in the peers' environment, with JSON in and out."""
    path = Path(__file__).parent / "peers" / f"{script}.py"
    run = subprocess.run(
        [PEER_PYTHON, path],
        input=json.dumps(payload),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(run.stdout.splitlines()[-1])


def agree(condition: bool, what: str) -> None:
    """A figure means nothing if the two sides solved different problems."""
    if not condition:
        raise SystemExit(f"the answers differ: {what}")
