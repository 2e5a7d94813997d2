"""Metered energy, as tables of slots by members."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.calendar import Calendar, Span


class Quality(IntEnum):
    ACTUAL = 0
    ESTIMATED = 1
    MISSING = 2


@dataclass(frozen=True, eq=False)
class Readings:
    """Each array is (slots, members). A missing cell holds zero energy, and is never billed."""

    calendar: Calendar
    span: Span
    members: tuple[str, ...]
    imported: IntArray
    exported: IntArray
    quality: NDArray[np.uint8]
    generation: IntArray | None = None  # behind the meter, where the source gives it

    @property
    def net(self) -> IntArray:
        """Deficit (positive) or surplus. Import and export within one slot cancel."""
        return self.imported - self.exported

    @property
    def known(self) -> BoolArray:
        return np.asarray(self.quality != Quality.MISSING)

    @property
    def produced(self) -> IntArray:
        """Generation, or the export where the source shows nothing behind the meter."""
        return self.exported if self.generation is None else self.generation

    @property
    def consumed(self) -> IntArray:
        return self.net + self.produced

    def window(self, span: Span) -> "Readings":
        """The readings over any span. Slots outside the data are missing."""
        shared = span.overlap(self.span)

        def cut(values: NDArray[Any], fill: int = 0) -> NDArray[Any]:
            result = np.full((span.count, len(self.members)), fill, values.dtype)
            if shared.count:
                result[shared.within(span)] = values[shared.within(self.span)]
            return result

        return Readings(
            self.calendar,
            span,
            self.members,
            cut(self.imported),
            cut(self.exported),
            cut(self.quality, Quality.MISSING),
            None if self.generation is None else cut(self.generation),
        )
