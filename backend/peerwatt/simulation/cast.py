"""Who is played: seeded households, or the meters of files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.members import Applicant, Role, Source
from peerwatt.core.readings import Readings
from peerwatt.meters.households import households, traits
from peerwatt.oracle.sources import Sources


@dataclass(frozen=True)
class Cast:
    """`readings` gives what the meters would show over a span, in the order of `applicants`."""

    applicants: Sequence[Applicant]
    readings: Callable[[Span], Readings]
    assets: Mapping[str, Json] = field(default_factory=dict)  # of those who follow a schedule
    seed: int = 0  # of their bids and forecasts

    @classmethod
    def of_households(cls, count: int, calendar: Calendar, seed: int) -> "Cast":
        homes = traits(count, seed)
        return cls(
            [Applicant(h.id, role=Role(h.generates), source=Source(h.fossil)) for h in homes],
            # Today is metered slot by slot while tomorrow is foreseen.
            lru_cache(2)(lambda span: households(count, calendar, span, seed)),
            {home.id: home.as_json() for home in homes},
            seed,
        )

    @classmethod
    def of_readings(cls, readings: Readings, first: int, seed: int) -> "Cast":
        """Moved in time, so that they begin with the slot `first`."""
        moved = replace(readings, span=Span(first, readings.span.count))
        applicants = Sources(moved.calendar, moved.span, moved).applicants()
        return cls(applicants, moved.window, seed=seed)
