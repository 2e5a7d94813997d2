"""What `inspect` says about meter files."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import from_micro
from peerwatt.meters.context import Context
from peerwatt.meters.hints import Hints
from peerwatt.meters.load import assemble, read_members_channels
from peerwatt.meters.series import Series

_LISTED_RUNS = 100


def describe(paths: Sequence[Path], hints: Hints) -> dict[str, Any]:
    context = Context(hints)
    meters = read_members_channels(paths, context, {})
    loaded = assemble(meters, context)
    readings = loaded.readings
    return {
        "timezone": readings.calendar.zone,
        "slot_minutes": readings.calendar.slot_minutes,
        "files": loaded.notes,
        "meters": {
            meter: _describe_meter(readings, index, channels)
            for index, (meter, channels) in enumerate(meters.items())
        },
        "warnings": loaded.warnings,
    }


def _describe_meter(readings: Readings, index: int, channels: list[Series]) -> dict[str, Any]:
    """Intervals are the file's own; gaps and estimates are counted in slots."""
    starts = np.unique(np.concatenate([series.start for series in channels]))
    first, last = (datetime.fromtimestamp(int(t), readings.calendar.tz) for t in starts[[0, -1]])
    generation = readings.generation
    return {
        "import_kwh": from_micro(readings.imported[:, index].sum()),
        "export_kwh": from_micro(readings.exported[:, index].sum()),
        "generation_kwh": None if generation is None else from_micro(generation[:, index].sum()),
        "intervals": len(starts),
        "first_start": first.isoformat(),
        "last_start": last.isoformat(),
        "missing_slots": int((readings.quality[:, index] == Quality.MISSING).sum()),
        "estimated_slots": int((readings.quality[:, index] == Quality.ESTIMATED).sum()),
        "gaps": _runs(readings, index, Quality.MISSING),
        "estimates": _runs(readings, index, Quality.ESTIMATED),
    }


def _runs(readings: Readings, index: int, quality: Quality) -> list[dict[str, Any]]:
    inside = readings.quality[:, index] == quality
    turns = np.flatnonzero(np.diff(inside, prepend=False, append=False)) + readings.span.first
    return [
        {
            "from": readings.calendar.start(first).isoformat(),
            "to": readings.calendar.start(end).isoformat(),
            "slots": end - first,
        }
        for first, end in turns.reshape(-1, 2)[:_LISTED_RUNS].tolist()
    ]
