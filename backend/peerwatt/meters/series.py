"""One channel of one meter, as every format's reader gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.core.units import format_micro
from peerwatt.meters.context import Context
from peerwatt.meters.tables.table import Codes, Rows

Qualities = NDArray[np.uint8]
_ARRAYS = ("start", "end", "energy", "quality", "lines")


class Flow(Enum):
    IMPORT = "import"
    EXPORT = "export"
    GENERATION = "generation"
    NET = "net"  # import less export
    CONSUMPTION = "consumption"  # portals use the word for import, and for the whole load


@dataclass(frozen=True)
class Channel:
    meter: str
    flow: Flow
    register: str = ""  # empty for the whole flow; otherwise a part, to be added to the others
    by_tariff: bool = False  # such registers take turns, so one may be silent without a gap
    device: str = ""  # where a file gives both the member and their meter

    def __str__(self) -> str:
        return " ".join(filter(None, (self.meter, self.device, self.flow.value, self.register)))


@dataclass(frozen=True, eq=False)
class Series:
    """Energy in millionths of a kWh between Unix times. A counter is read at `start == end`."""

    channel: Channel
    source: str
    start: IntArray
    end: IntArray
    energy: IntArray
    quality: Qualities
    lines: Codes  # the row of each value, or 0 in a file without rows
    cumulative: bool = False

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Rows) -> "Series":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def known(self) -> "Series":
        known = self.quality != Quality.MISSING
        return self if known.all() else self.take(known)

    def where(self, row: int) -> str:
        return f"{self.source}, row {self.lines[row]}" if self.lines[row] else self.source

    def usual_length(self) -> int:
        """The median seconds from one value to the next, or that one lasts."""
        steps = np.diff(np.unique(self.start)) if self.cumulative else self.end - self.start
        return int(np.median(steps)) if len(steps) else 0


def merge(parts: Sequence[Series], context: Context) -> Series:
    """One channel in order of time. Equal repeats count once; others are refused."""
    whole = parts[0]
    if len(parts) == 1 and (whole.start[1:] >= whole.end[:-1] + whole.cumulative).all():
        return whole
    whole = replace(
        whole,
        source=", ".join(dict.fromkeys(part.source for part in parts)),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS},
    )
    order = np.lexsort((whole.quality, whole.start))
    part_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    known = order[whole.quality[order] != Quality.MISSING]
    one, other = known[:-1], known[1:]
    same = (whole.start[one] == whole.start[other]) & (whole.end[one] == whole.end[other])
    clash = np.where(
        same, whole.energy[one] != whole.energy[other], whole.start[other] < whole.end[one]
    )

    def where(row: int) -> str:
        return replace(whole, source=parts[part_of[row]].source).where(row)

    if clash.any():
        a, b = int(one[clash.argmax()]), int(other[clash.argmax()])
        raise InputError(
            f"{whole.channel} has conflicting values for {context.show(whole.start[b])}:"
            f" {format_micro(whole.energy[a])} kWh ({where(a)}) and"
            f" {format_micro(whole.energy[b])} kWh ({where(b)})"
            f"{'' if same[clash.argmax()] else ', over intervals that overlap'}; remove the wrong"
            f" one{_other_cures(context, int(whole.start[b]))}"
        )
    if same.any() and not (whole.cumulative and len(parts) > 1):
        context.warn(
            f"{whole.channel}: {same.sum():,} repeated values are counted once; the first is at"
            f" {where(int(other[same.argmax()]))}"
        )
    return whole.take(order[np.diff(whole.start[order], prepend=-1) != 0])


def _other_cures(context: Context, seconds: int) -> str:
    if context.format_zone:
        return ""
    moment = datetime.fromtimestamp(seconds, context.tz)
    if moment.weekday() == 6 and moment.hour < 4:
        return ", or check --timezone if the clocks changed then"
    return ", or give --column 'HEADER=meter' if a column tells two meters apart"
