"""A look at uploaded meter files, read just as an import would read them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO, from_micro
from peerwatt.meters.hints import Hints
from peerwatt.meters.load import load_readings
from peerwatt.oracle.agent import check_plausible
from peerwatt.oracle.community import Community


class MeterPreview(BaseModel):
    id: str
    is_member: bool
    import_kwh: float
    export_kwh: float
    missing_slots: int
    estimated_slots: int


class MeanDay(BaseModel):
    """A meter's mean power in each local hour. A wrong zone, unit or direction shows here."""

    import_kw: list[float | None]
    export_kw: list[float | None]


class Preview(BaseModel):
    start: str
    end: str
    files: dict[str, list[str]] = Field(description="How each was read.")
    meters: list[MeterPreview]
    mean_day: MeanDay
    warnings: list[str]


def preview(community: Community, paths: Sequence[Path], hints: Hints) -> Preview:
    community.index.refresh()
    roster, calendar = community.roster(), community.calendar
    loaded = load_readings(paths, hints, calendar, roster.owners)
    readings = loaded.readings
    check_plausible(readings)
    meters = [
        MeterPreview(
            id=name,
            is_member=name in roster,
            import_kwh=from_micro(readings.imported[:, i].sum()),
            export_kwh=from_micro(readings.exported[:, i].sum()),
            missing_slots=int((readings.quality[:, i] == Quality.MISSING).sum()),
            estimated_slots=int((readings.quality[:, i] == Quality.ESTIMATED).sum()),
        )
        for i, name in enumerate(readings.members)
    ]
    return Preview(
        start=calendar.start(readings.span.first).isoformat(),
        end=calendar.start(readings.span.end).isoformat(),
        files=loaded.notes,
        meters=meters,
        mean_day=_mean_day(readings),
        warnings=loaded.warnings,
    )


def _mean_day(readings: Readings) -> MeanDay:
    calendar, span = readings.calendar, readings.span
    hours = [calendar.start(slot).hour for slot in range(span.first, span.end)]
    metered = np.bincount(hours, readings.known.sum(axis=1), 24) * calendar.slot_hours

    def power(energy: IntArray) -> list[float | None]:
        sums = zip(np.bincount(hours, energy.sum(axis=1), 24), metered, strict=True)
        return [round(float(kwh / MICRO / time), 6) if time else None for kwh, time in sums]

    return MeanDay(import_kw=power(readings.imported), export_kw=power(readings.exported))
