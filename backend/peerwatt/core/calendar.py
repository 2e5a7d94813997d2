"""Slots and rounds: UTC slot numbers, and the local days that they fall in."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from peerwatt.core.errors import InputError

SLOT_LENGTHS = (5, 6, 10, 12, 15, 20, 30, 60)
MAX_ROUND_SLOTS = 300  # a 25-hour day of five-minute slots
SLOT_LIMIT = 2**24 - 1  # the registry's width; five-minute slots reach it in 2129

_FIXED_ZONE = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


def parse_zone(name: str) -> tzinfo:
    """An IANA name such as `Europe/Vienna`, or a fixed offset such as `UTC+10:00`."""
    name = name.strip()
    if name.upper() in ("UTC", "Z"):
        return UTC
    if fixed := _FIXED_ZONE.fullmatch(name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}; give an IANA name such as Europe/Vienna, or UTC+10:00"
        ) from None


@dataclass(frozen=True, order=True)
class Span:
    """A run of slots. A round is a span, and is known by its first slot."""

    first: int
    count: int

    @property
    def end(self) -> int:
        """The first slot after the span."""
        return self.first + self.count

    def overlap(self, other: "Span") -> "Span":
        first = max(self.first, other.first)
        return Span(first, max(0, min(self.end, other.end) - first))

    def within(self, outer: "Span") -> slice:
        """Where this span lies in an array that covers `outer`."""
        return slice(self.first - outer.first, self.end - outer.first)


@dataclass(frozen=True)
class Calendar:
    """A community's slot length and zone. A round is a local day, or `round_slots` slots."""

    slot_minutes: int
    zone: str = "UTC"
    round_slots: int | None = None

    def __post_init__(self) -> None:
        if self.slot_minutes not in SLOT_LENGTHS:
            allowed = ", ".join(map(str, SLOT_LENGTHS))
            raise InputError(f"a slot of {self.slot_minutes} minutes; expected one of {allowed}")
        if self.round_slots is not None and not 1 <= self.round_slots <= MAX_ROUND_SLOTS:
            raise InputError(
                f"a round of {self.round_slots} slots; expected 1 to {MAX_ROUND_SLOTS}"
            )
        parse_zone(self.zone)

    @cached_property
    def tz(self) -> tzinfo:
        return parse_zone(self.zone)

    @property
    def slot_seconds(self) -> int:
        return self.slot_minutes * 60

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @cached_property
    def offset(self) -> int:
        """Unix time of slot 0. It is not zero where local hours start mid-slot, as in India."""
        return int(datetime(2024, 1, 1, tzinfo=self.tz).timestamp()) % self.slot_seconds

    def slot_at(self, seconds: float) -> int:
        """The slot that holds a Unix time."""
        return int((seconds - self.offset) // self.slot_seconds)

    def seconds(self, slot: int) -> int:
        """The Unix time at which a slot starts."""
        return int(slot) * self.slot_seconds + self.offset

    def start(self, slot: int) -> datetime:
        """The local time at which a slot starts."""
        return datetime.fromtimestamp(self.seconds(slot), self.tz)

    def first_slot_of(self, day: date) -> int:
        return self._slot_from(datetime.combine(day, time(), self.tz))

    def round_of(self, slot: int) -> Span:
        if self.round_slots:
            return Span(slot - slot % self.round_slots, self.round_slots)
        day = self.start(slot).date()
        first = self.first_slot_of(day)
        return Span(first, self.first_slot_of(day + timedelta(days=1)) - first)

    def rounds(self, span: Span) -> Iterator[Span]:
        """The whole rounds that a span touches."""
        slot = span.first
        while slot < span.end:
            round_ = self.round_of(slot)
            yield round_
            slot = round_.end

    def parse_slot(self, text: str, what: str) -> int:
        """The first slot at or after an ISO date or time, local unless it has an offset."""
        try:
            moment = datetime.fromisoformat(text.strip())
            slot = self._slot_from(moment if moment.tzinfo else moment.replace(tzinfo=self.tz))
        except (ValueError, OverflowError):
            raise InputError(
                f"{what} is {text!r}; expected a time such as 2025-06-01 or 2025-06-01T14:00"
            ) from None
        return min(max(slot, 0), SLOT_LIMIT)

    def period(self, start: str | None, stop: str | None) -> Span:
        """The slots from `start` up to, and without, `stop`. Either may be open."""
        first = self.parse_slot(start, "the start of the period") if start else 0
        end = self.parse_slot(stop, "the end of the period") if stop else SLOT_LIMIT
        if end <= first:
            raise InputError(f"the period from {start} to {stop} is empty; its end is not included")
        return Span(first, end - first)

    def _slot_from(self, moment: datetime) -> int:
        return self.slot_at(moment.timestamp() + self.slot_seconds - 1)
