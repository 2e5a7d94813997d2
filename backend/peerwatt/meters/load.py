"""Meter files to readings."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.readings import Readings
from peerwatt.core.units import to_micro
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.text import read_text


@dataclass(frozen=True)
class Loaded:
    readings: Readings
    warnings: list[str]


def load_readings(
    paths: Sequence[Path],
    hints: Hints = NO_HINTS,
    calendar: Calendar | None = None,
    owners: Mapping[str, str] | None = None,
) -> Loaded:
    rows = []
    for path in paths:
        header, *body = csv.reader(read_text(path).splitlines())
        rows += body
    times = {r[0]: datetime.fromisoformat(r[0]) for r in rows}
    seconds = sorted(t.timestamp() for t in times.values())
    step = int(np.diff(seconds).min(initial=3600)) // 60
    calendar = calendar or Calendar(step, hints.timezone or times[rows[0][0]].tzname() or "UTC")
    first = calendar.slot_at(seconds[0])
    span = Span(first, calendar.slot_at(seconds[-1]) - first + 1)
    owner = {r[1]: (owners or {}).get(r[1], r[1]) for r in rows}
    members = tuple(sorted(set(owner.values())))
    a, b = np.zeros((2, span.count, len(members)), np.int64)
    quality = np.full(a.shape, 2, np.uint8)
    for r in rows:
        at = calendar.slot_at(times[r[0]].timestamp()) - first, members.index(owner[r[1]])
        a[at] += to_micro(r[2], header[2])
        b[at] += to_micro(r[3], header[3])
        quality[at] = 0
    if "generation" in header[3]:
        return Loaded(
            Readings(
                calendar, span, members, np.maximum(a - b, 0), np.maximum(b - a, 0), quality, b
            ),
            [],
        )
    return Loaded(Readings(calendar, span, members, a, b, quality), [])
