"""The public Python API. Each call returns what its command prints with `--json`."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from peerwatt.meters.hints import Hints
from peerwatt.oracle.community import open_community
from peerwatt.oracle.file_settlement import settle_files
from peerwatt.oracle.history import History
from peerwatt.oracle.home import Home
from peerwatt.oracle.sources import Job

File = str | PathLike[str]


def settle(
    files: File | Sequence[File],
    *,
    home: File,
    orders: File | None = None,
    forecast_error: float = 0.0,
    seed: int = 0,
    timezone: str | None = None,
    profile: File | None = None,
    rpc_url: str | None = None,
    database_url: str | None = None,
    **market: object,
) -> dict[str, Any]:
    """Bill from files, and record it on the chain. `market` takes the `[market]` settings."""
    paths = [Path(files)] if isinstance(files, str | PathLike) else list(map(Path, files))
    hints = Hints(timezone=timezone)
    hints = hints.over(Hints.load(Path(profile))) if profile else hints
    book = Path(orders) if orders else None
    job = Job(paths, book, market, hints, forecast_error, seed, warn=warnings.warn)
    return settle_files(job, Path(home), rpc_url, database_url)


def history(
    home: File,
    *,
    member: str | None = None,
    start: str | None = None,
    stop: str | None = None,
    trades: bool = False,
    rpc_url: str | None = None,
    database_url: str | None = None,
) -> dict[str, Any]:
    """Settled results from the chain, from the local time `start` up to `stop`."""
    with open_community(Home(Path(home), rpc_url, database_url)) as community:
        return History(community, community.calendar.period(start, stop)).summary(member, trades)
