"""What the readers are told, and what they have to tell."""

import logging
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Calendar, parse_zone
from peerwatt.meters.hints import Hints

log = logging.getLogger(__name__)


@dataclass
class Context:
    hints: Hints
    calendar: Calendar | None = None
    warnings: list[str] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=dict)  # how each table was read
    format_zone: str | None = None  # fixed by a format, as NEM12 fixes UTC+10
    offsets: list[tuple[IntArray, IntArray]] = field(default_factory=list)  # (Unix time, offset)
    read_as_utc: str | None = None  # a table with neither offsets nor a known zone
    named_after: dict[str, Path] = field(default_factory=dict)  # meters that have no id

    @property
    def zone(self) -> str | None:
        """The zone of times that have no offset."""
        return self.hints.timezone or (self.calendar.zone if self.calendar else None)

    @property
    def tz(self) -> tzinfo:
        return parse_zone(self.zone) if self.zone else UTC

    @property
    def slot_seconds(self) -> int | None:
        if self.calendar:
            return self.calendar.slot_seconds
        return self.hints.slot_minutes * 60 if self.hints.slot_minutes else None

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def log_warnings(self) -> None:
        """For a reader whose result has no place for them."""
        for message in self.warnings:
            log.warning("warning: %s", message)

    def within(self, zone: str) -> "Context":
        """For reading the times of a format that fixes their zone and their form."""
        hints = replace(self.hints, timezone=zone, stamps="start", date_order="dmy")
        return Context(hints, warnings=self.warnings)

    def note(self, table: str, message: str) -> None:
        if message not in self.notes.setdefault(table, []):
            self.notes[table].append(message)

    def show(self, seconds: int) -> str:
        """A Unix time for a message, as near as can be to how the file has it."""
        tz = parse_zone(self.format_zone) if self.format_zone and not self.zone else self.tz
        return datetime.fromtimestamp(int(seconds), tz).isoformat(timespec="minutes")
