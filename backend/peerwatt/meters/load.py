"""Meter files of any format to one table of readings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from peerwatt.core.calendar import Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Readings
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.counters import differences
from peerwatt.meters.formats.detect import read_series
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.series import Channel, Flow, Series, merge
from peerwatt.meters.slots import natural_slot_minutes, to_readings
from peerwatt.meters.tables.records import name_fault, warn_of_twins
from peerwatt.meters.tables.zones import choose_zone

_MAX_WARNINGS = 40


@dataclass(frozen=True)
class Loaded:
    readings: Readings
    warnings: list[str]
    notes: dict[str, list[str]] = field(default_factory=dict)  # how each file was read


def load_readings(
    paths: Sequence[Path],
    hints: Hints = NO_HINTS,
    calendar: Calendar | None = None,
    owners: Mapping[str, str] | None = None,
) -> Loaded:
    """Read and merge meter files. `owners` maps meter numbers to the members who hold them.

    Without a calendar, the slot length and the zone come from the hints or the files.
    """
    context = Context(hints, calendar)
    return assemble(read_members_channels(paths, context, owners or {}), context)


def read_members_channels(
    paths: Sequence[Path], context: Context, owners: Mapping[str, str]
) -> dict[str, list[Series]]:
    """Each member's channels, as intervals in order of time. Members are sorted by id."""
    if not paths:
        raise InputError("no meter file was given")
    parts: dict[Channel, list[Series]] = defaultdict(list)
    for path in paths:
        for series in read_series(path, context):
            parts[series.channel].append(series)
    _check_meters(parts, context)
    meters: dict[str, list[Series]] = {channel.meter: [] for channel in parts}
    while parts:
        channel = next(iter(parts))
        meters[channel.meter] += _intervals(parts.pop(channel), context)
    members: dict[str, list[Series]] = defaultdict(list)
    for meter, channels in meters.items():
        if channels:
            _check_channels(channels, context)
            members[owners.get(meter, meter)] += channels
        else:
            context.warn(f"{meter} has no values, and is left out")
    if not members:
        raise InputError(f"{', '.join(map(str, paths))}: no readings; export a period with data")
    return dict(sorted(members.items()))


def assemble(members: Mapping[str, Sequence[Series]], context: Context) -> Loaded:
    calendar = context.calendar or Calendar(
        context.hints.slot_minutes
        or natural_slot_minutes([series for own in members.values() for series in own]),
        choose_zone(context),
    )
    if len(context.warnings) > _MAX_WARNINGS:
        more = len(context.warnings) - _MAX_WARNINGS
        context.warnings[_MAX_WARNINGS:] = [f"{more:,} more warnings are not shown"]
    return Loaded(to_readings(members, calendar, context), context.warnings, context.notes)


def _intervals(parts: list[Series], context: Context) -> Iterator[Series]:
    # Counters are merged first, so that the step from one file to the next is not lost.
    counters = [part for part in parts if part.cumulative]
    parts = [part for part in parts if not part.cumulative]
    if counters:
        parts.append(differences(merge(counters, context), context))
    series = merge(parts, context)
    if not series.known():
        return
    if series.channel.flow is not Flow.NET:
        yield series
        return
    for flow, sign in ((Flow.IMPORT, 1), (Flow.EXPORT, -1)):
        channel = replace(series.channel, flow=flow)
        yield replace(series, channel=channel, energy=np.maximum(sign * series.energy, 0))


def _check_meters(parts: Mapping[Channel, list[Series]], context: Context) -> None:
    meters = {channel.meter: own[0] for channel, own in parts.items()}
    if len(meters) > limits.MAX_METERS:
        raise InputError(f"the files are over the limit of {limits.MAX_METERS:,} meters")
    for meter, series in meters.items():
        if fault := name_fault(meter):
            raise InputError(f"{series.where(0)}: the meter id is {meter[:60]!r}; {fault}")
    warn_of_twins(meters, context)


def _check_channels(channels: list[Series], context: Context) -> None:
    """Two files may give the same energy, one whole and one by register."""
    for one, other in combinations(channels, 2):
        a, b = one.channel, other.channel
        if a.device != b.device:
            continue
        whole_and_part = a.flow is b.flow and not (a.register and b.register)
        if whole_and_part and (row := _first_overlap(one.known(), other.known())) is not None:
            raise InputError(
                f"{a} ({one.source}) and {b} ({other.source}) both give the energy at"
                f" {context.show(other.known().start[row])}; use one of them for that period"
            )
        apart = max(abs(one.start[0] - other.start[0]), abs(one.end[-1] - other.end[-1]))
        if apart and not (a.by_tariff or b.by_tariff):
            short = min(one, other, key=lambda series: int(series.end[-1] - series.start[0]))
            context.warn(
                f"{short.channel} runs only from {context.show(short.start[0])} to"
                f" {context.show(short.end[-1])}; outside that, the other channels stand alone"
            )


def _first_overlap(one: Series, other: Series) -> int | None:
    at = np.searchsorted(one.start, other.end) - 1
    overlaps = (at >= 0) & (one.end[at] > other.start)
    return int(overlaps.argmax()) if overlaps.any() else None
