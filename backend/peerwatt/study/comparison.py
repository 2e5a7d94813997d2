"""From meter files to a comparison: the communities, the sweep, and the days as tasks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product, repeat
from pathlib import Path
from typing import TypeVar

from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.progress import Progress, silent
from peerwatt.core.readings import Readings
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.load import load_readings
from peerwatt.study.assets import read_own
from peerwatt.study.assumptions import Assumptions, flag, known_name
from peerwatt.study.case import Case
from peerwatt.study.mechanisms import MECHANISMS
from peerwatt.study.tally import tally_day
from peerwatt.study.workers import spread

MAX_RUNS = 200

T = TypeVar("T")
Warn = Callable[[str], object]


@dataclass(frozen=True)
class Study:
    files: Sequence[Path]
    assumed: Assumptions
    mechanisms: Sequence[str] = ()  # none stands for all
    start: str | None = None
    stop: str | None = None
    assets: Path | None = None
    vary: Mapping[str, Sequence[object]] = field(default_factory=dict)
    separate: bool = False  # each file is a community
    hints: Hints = NO_HINTS


def run(
    study: Study,
    warn: Warn,
    progress: Progress = silent,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Json:
    """One result or, for a sweep or separate communities, a list of them under `runs`."""
    mechanisms, labelled = _chosen(study.mechanisms), _cases(study, warn)
    cases = [case for _, case in labelled]
    for warning in dict.fromkeys(text for case in cases for text in case.warnings(mechanisms)):
        warn(warning)
    total = sum(len(case.spans) for case in cases)
    days = (day for case in cases for day in case.days())
    with spread(total, workers, scheduler) as mapper:
        tallies = _counted(iter(mapper(tally_day, days, repeat(mechanisms))), total, progress)
        results = [
            label | case.result(islice(tallies, len(case.spans))) for label, case in labelled
        ]
    if not any(result["mechanisms"] for result in results):
        name, reason = next(iter(results[0]["failed"].items()))
        raise InputError(f"{name} cannot run {reason}")
    return {"runs": results} if study.vary or study.separate else results[0]


def _chosen(names: Sequence[str]) -> list[str]:
    wanted = {part.strip().lower() for name in names for part in name.split(",")}
    if unknown := sorted(wanted - set(MECHANISMS)):
        raise InputError(f"--mechanism is {unknown[0]!r}; expected {', '.join(MECHANISMS)}")
    return [name for name in MECHANISMS if name in wanted or not wanted]


def _cases(study: Study, warn: Warn) -> list[tuple[Json, Case]]:
    """Each case, with the keys that tell it from the others."""
    groups = [[file] for file in study.files] if study.separate and study.files else [study.files]
    variants = _variants(study, len(groups))
    communities = [_load(files, study, warn) for files in groups]
    members = {name for readings, _ in communities for name in readings.members}
    own = read_own(study.assets, members) if study.assets else {}
    cases = []
    for name, (readings, period) in zip(_names(groups), communities, strict=True):
        for varied, assumed in variants:
            label = {"community": name, "varied": varied} if study.vary or study.separate else {}
            cases.append((label, Case.of(readings, period, assumed, own, study.hints)))
    return cases


def _names(groups: Sequence[Sequence[Path]]) -> list[str]:
    """File names, or whole paths where two communities' files are named alike."""
    names = [", ".join(file.name for file in files) for files in groups]
    return names if len(set(names)) == len(names) else [str(files[0]) for files in groups]


def _variants(study: Study, communities: int) -> list[tuple[Json, Assumptions]]:
    sweep = {known_name(name): values for name, values in study.vary.items()}
    for name, values in sweep.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f"{flag(name)} is to vary, but has no list of values; give one")
    if (runs := communities * math.prod(map(len, sweep.values()))) > MAX_RUNS:
        raise InputError(f"the study has {runs:,} runs; the limit is {MAX_RUNS}, so split it")
    changes = (dict(zip(sweep, values, strict=True)) for values in product(*sweep.values()))
    variants = map(study.assumed.changed, changes)
    return [({name: getattr(assumed, name) for name in sweep}, assumed) for assumed in variants]


def _load(files: Sequence[Path], study: Study, warn: Warn) -> tuple[Readings, Span]:
    loaded = load_readings(files, study.hints)
    for warning in loaded.warnings:
        warn(warning)
    readings, calendar = loaded.readings, loaded.readings.calendar
    period = calendar.period(study.start, study.stop).overlap(readings.span)
    if not period.count or not readings.known[period.within(readings.span)].any():
        first, end = calendar.start(readings.span.first), calendar.start(readings.span.end)
        raise InputError(
            f"{', '.join(map(str, files))}: no readings in that period; they run from "
            f"{first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
        )
    return readings, period


def _counted(results: Iterator[T], total: int, progress: Progress) -> Iterator[T]:
    progress("Comparing days", 0, total)
    for done, result in enumerate(results, 1):
        progress("Comparing days", done, total)
        yield result
