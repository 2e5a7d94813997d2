"""Channels onto the slots of a calendar, and meters into members. Totals are kept exactly."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray, mul_div
from peerwatt.core.calendar import SLOT_LENGTHS, Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MAX_ENERGY, MICRO
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.series import Channel, Flow, Series

_DOUBTS = {
    "missing": "have no reading; they are missing, not zero",
    "partial": "have a value for only part of the slot, channels or meters, and count as estimated",
    "spread": "take a share of a longer interval, and count as estimated",
    "estimated": "are marked as estimated in the file",
}


def natural_slot_minutes(channels: Sequence[Series]) -> int:
    """The shortest slot that needs no usual interval to be split."""
    lengths = {60}
    for series in channels:
        found, counts = np.unique(series.end - series.start, return_counts=True)
        usual = found[counts * 10 >= len(series)]
        lengths.update(usual[usual % 60 == 0].tolist())
    lengths = {length for length in lengths if length <= 3600}
    if lengths == {60}:
        longest = max(series.usual_length() for series in channels)
        return next((m for m in SLOT_LENGTHS if m * 60 >= longest * 0.9), 60)
    return next((m for m in SLOT_LENGTHS if not any(m * 60 % n for n in lengths)), 60)


def to_readings(
    members: Mapping[str, Sequence[Series]], calendar: Calendar, context: Context
) -> Readings:
    channels = [series for own in members.values() for series in own]
    span = _span(channels, len(members), calendar, context)
    edges = calendar.seconds(span.first) + calendar.slot_seconds * np.arange(span.count + 1)
    generates = any(series.channel.flow is Flow.GENERATION for series in channels)
    # Filled by member, which is the fast way round, and transposed at the end.
    tables = [np.zeros((len(members), span.count), np.int64) for _ in range(2 + generates)]
    quality = np.zeros((len(members), span.count), np.uint8)
    doubts: dict[str, list[tuple[str, int, int]]] = defaultdict(list)
    for index, (member, own) in enumerate(members.items()):
        placed = [_place(series, edges) for series in own]
        for table, energy in zip(tables, _energy(placed), strict=False):
            _check_energy(energy, member, calendar, span)
            table[index] = energy
        doubt = _doubts(placed, edges)
        quality[index][doubt["partial"] | doubt["spread"] | doubt["estimated"]] = Quality.ESTIMATED
        quality[index][doubt["missing"]] = Quality.MISSING
        for kind, slots in doubt.items():
            if slots.any():
                doubts[kind].append((member, int(slots.sum()), span.first + int(slots.argmax())))
    for kind, found in doubts.items():
        context.warn(_doubt_warning(kind, found, calendar))
    imported, exported, *generation = (tables.pop(0).T.copy() for _ in range(len(tables)))
    return Readings(
        calendar, span, tuple(members), imported, exported, quality.T.copy(), *generation
    )


@dataclass(frozen=True, eq=False)
class _Placed:
    """A channel with one entry for each slot."""

    series: Series
    energy: IntArray
    covered: IntArray  # seconds
    spread: BoolArray
    estimated: BoolArray


def _span(channels: Sequence[Series], members: int, calendar: Calendar, context: Context) -> Span:
    earliest = min(channels, key=lambda series: int(series.start[0]))
    latest = max(channels, key=lambda series: int(series.end[-1]))
    first = calendar.slot_at(int(earliest.start[0]))
    span = Span(first, calendar.slot_at(int(latest.end[-1]) - 1) + 1 - first)
    too_long = span.count * calendar.slot_hours > limits.MAX_YEARS * 366 * 24
    if too_long or span.count * members > limits.MAX_READINGS:
        limit = f"{limits.MAX_YEARS} years" if too_long else f"{limits.MAX_READINGS:,} readings"
        raise InputError(
            f"{members:,} meters from {context.show(earliest.start[0])} ({earliest.where(0)}) to"
            f" {context.show(latest.end[-1])} ({latest.where(-1)}) are over the limit of {limit};"
            " check those two dates, or read a shorter period"
        )
    return span


def _place(series: Series, edges: IntArray) -> _Placed:
    known, size, slot = series.known(), len(edges) - 1, int(edges[1] - edges[0])
    length, estimated = known.end - known.start, known.quality == Quality.ESTIMATED
    slots, into = np.divmod(known.start - edges[0], slot)
    if not into.any() and (length == slot).all():
        energy, covered = np.zeros((2, size), np.int64)
        spread, marked = np.zeros((2, size), bool)
        energy[slots], covered[slots], marked[slots] = known.energy, slot, estimated
        return _Placed(series, energy, covered, spread, marked)
    at = np.maximum(np.searchsorted(known.start, edges, "right") - 1, 0)
    elapsed = np.clip(edges - known.start[at], 0, length[at])

    def share(values: IntArray) -> IntArray:
        """Differences of a running total, which therefore add up to the whole."""
        before = np.cumsum(values) - values
        return np.diff(before[at] + mul_div(values[at], elapsed, length[at]))

    cut = (elapsed > 0) & (elapsed < length[at])
    marked = share(length * estimated) > 0
    return _Placed(series, share(known.energy), share(length), cut[:-1] | cut[1:], marked)


def _energy(placed: Sequence[_Placed]) -> IntArray:
    """Import, export and generation. Where a meter has no export, generation is netted."""
    meters: dict[tuple[str, str], dict[Flow, IntArray]] = defaultdict(dict)
    for part in placed:
        channel = part.series.channel
        flows = meters[channel.meter, channel.device]
        flows[channel.flow] = flows.get(channel.flow, 0) + part.energy
    total = np.zeros((3, len(placed[0].energy)), np.int64)
    for flows in meters.values():
        imported, exported = flows.get(Flow.IMPORT, 0), flows.get(Flow.EXPORT, 0)
        if Flow.EXPORT not in flows and Flow.GENERATION in flows:
            net = imported - flows[Flow.GENERATION]
            imported, exported = np.maximum(net, 0), np.maximum(-net, 0)
        total[0] += imported
        total[1] += exported
        total[2] += flows.get(Flow.GENERATION, exported)
    return total


def _check_energy(energy: IntArray, member: str, calendar: Calendar, span: Span) -> None:
    if energy.max() > MAX_ENERGY:
        moment = calendar.start(span.first + int(energy.argmax())).isoformat(timespec="minutes")
        raise InputError(
            f"{member} has over {MAX_ENERGY // MICRO:,} kWh in the slot at {moment};"
            " check the value and its unit"
        )


def _doubts(placed: Sequence[_Placed], edges: IntArray) -> dict[str, BoolArray]:
    turns: dict[Channel, list[_Placed]] = defaultdict(list)
    for part in placed:
        channel = part.series.channel
        turns[replace(channel, register="") if channel.by_tariff else channel].append(part)
    short = np.zeros(len(edges) - 1, bool)
    for parts in turns.values():
        start = min(int(part.series.start[0]) for part in parts)
        end = max(int(part.series.end[-1]) for part in parts)
        covered = np.sum([part.covered for part in parts], axis=0)
        short |= (edges[1:] > start) & (edges[:-1] < end) & (covered < edges[1] - edges[0])
    missing = ~np.any([part.covered for part in placed], axis=0)
    return {
        "missing": np.asarray(missing),
        "partial": short & ~missing,
        "spread": np.asarray(np.any([part.spread for part in placed], axis=0)),
        "estimated": np.asarray(np.any([part.estimated for part in placed], axis=0)),
    }


def _doubt_warning(kind: str, found: list[tuple[str, int, int]], calendar: Calendar) -> str:
    names = ", ".join(member for member, _, _ in found[:3])
    others = f" and {len(found) - 3:,} more" if len(found) > 3 else ""
    first = calendar.start(min(slot for _, _, slot in found)).isoformat(timespec="minutes")
    count = sum(slots for _, slots, _ in found)
    return f"{count:,} slots of {names}{others} {_DOUBTS[kind]} (the first at {first})"
