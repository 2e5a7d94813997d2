"""`peerwatt.compare`. It stands apart from the other calls, which load the chain's libraries."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from peerwatt.core.progress import Progress, silent
from peerwatt.meters.hints import Hints
from peerwatt.study.assumptions import Assumptions
from peerwatt.study.comparison import Study, run
from peerwatt.study.report import check_target, write_report

File = str | PathLike[str]


def compare(
    files: File | Sequence[File],
    *,
    buy: float | File,
    sell: float | File,
    mechanisms: str | Sequence[str] = (),
    start: str | None = None,
    stop: str | None = None,
    assets: File | None = None,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    separate: bool = False,
    html: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timezone: str | None = None,
    profile: File | None = None,
    progress: Progress = silent,
    **assumptions: float | File | None,
) -> dict[str, Any]:
    """Every mechanism on the same readings, as `peerwatt compare --json` prints it.

    `assumptions` takes that command's other flags, such as `battery_kwh=5`.
    """
    hints = Hints(timezone=timezone)
    study = Study(
        [Path(files)] if isinstance(files, str | PathLike) else list(map(Path, files)),
        Assumptions.of({"buy": buy, "sell": sell, **assumptions}),
        [mechanisms] if isinstance(mechanisms, str) else mechanisms,
        start,
        stop,
        Path(assets) if assets else None,
        vary or {},
        separate,
        hints.over(Hints.load(Path(profile))) if profile else hints,
    )
    if html:
        check_target(Path(html))
    result = run(study, warnings.warn, progress, workers, scheduler)
    if html:
        write_report(result, Path(html))
    return result
