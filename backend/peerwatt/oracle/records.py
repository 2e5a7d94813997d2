"""What the chain says of a community, folded from its events."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from peerwatt.chain.contracts import Phase
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Terms
from peerwatt.core.calendar import SLOT_LIMIT, Calendar, Span
from peerwatt.core.members import Role, Source

# Holders of keys in the registry, beside the members.
ORACLE = 1 << 16
METERING_AGENT = ORACLE + 1

EVENTS = (
    "CommunityCreated",
    "MemberRegistered",
    "MemberLeft",
    "KeyChanged",
    "TermsPublished",
    "LinesAppended",
    "RoundClosed",
    "RoundPosted",
    "RoundHeld",
    "RoundReleased",
    "RoundVoided",
    "Superseded",
    "CarbonFundSpent",
)


class Event(NamedTuple):
    position: int  # orders all events
    transaction: str
    name: str
    fields: dict[str, Any]


@dataclass(frozen=True)
class Registration:
    number: int  # the id on the chain
    account: str
    role: Role
    source: Source
    identity: bytes
    joined: int
    position: int
    left: int = SLOT_LIMIT
    left_position: int = 0

    @property
    def membership(self) -> Span:
        return Span(self.joined, self.left - self.joined)

    @property
    def column(self) -> int:
        """Their number in `Lines`, and their column in tables of slots by members."""
        return self.number - FIRST_MEMBER


class PartRecord(NamedTuple):
    span: Span
    position: int
    transaction: str


@dataclass(frozen=True)
class RevisionRecord:
    number: int
    delivered: bool
    inputs_root: bytes
    cutoff: int
    totals: bytes
    parts: tuple[PartRecord, ...]
    position: int
    transaction: str  # the one that closed it
    held_by: int | None = None  # the challenger, or zero for the operator

    @property
    def transactions(self) -> list[str]:
        return list(dict.fromkeys([*(p.transaction for p in self.parts), self.transaction]))


@dataclass(frozen=True)
class RoundRecord:
    terms: Terms
    terms_transaction: str
    revisions: dict[int, RevisionRecord] = field(default_factory=dict)  # all that were closed
    phase: Phase = Phase.UNSETTLED
    in_force: int = 0  # revision numbers; zero for none
    posted: int = 0
    released: int = 0
    window_start: int = 0
    sending: tuple[int, tuple[PartRecord, ...]] = (0, ())

    @property
    def span(self) -> Span:
        return self.terms.span

    @property
    def current(self) -> RevisionRecord | None:
        return self.revisions.get(self.in_force)

    @property
    def delivery(self) -> RevisionRecord | None:
        """The revision in force, once it is more than a plan."""
        return self.current if self.current and self.current.delivered else None

    @property
    def plan(self) -> RevisionRecord | None:
        return self.plan_before(max(self.revisions, default=0) + 1)

    def plan_before(self, number: int) -> RevisionRecord | None:
        plans = [r for r in self.revisions.values() if not r.delivered and r.number < number]
        return plans[-1] if plans else None

    def totals_of(self, number: int) -> bytes:
        return self.revisions[number].totals if number else b""


@dataclass
class Records:
    """Never changed once it is handed out, so threads can share it."""

    position: int = -1
    calendar: Calendar | None = None  # the chain does not say how long a round is
    members: list[Registration] = field(default_factory=list)  # by column
    keys: dict[int, tuple[str, ...]] = field(default_factory=dict)  # by holder, the current last
    rounds: dict[int, RoundRecord] = field(default_factory=dict)  # by first slot
    superseded: frozenset[tuple[bytes, bytes]] = frozenset()
    offsets: tuple[Event, ...] = ()  # what the carbon fund was spent on

    def member(self, number: int) -> Registration | None:
        column = number - FIRST_MEMBER
        return self.members[column] if 0 <= column < len(self.members) else None

    def members_at(self, position: int) -> list[Registration]:
        """The registry as it was at an event."""
        return [
            member if member.left_position < position else replace(member, left=SLOT_LIMIT)
            for member in self.members
            if member.position < position
        ]

    def key_of(self, holder: int) -> str:
        return self.keys[holder][-1]

    @cached_property
    def _in_order(self) -> list[RoundRecord]:
        return [self.rounds[first] for first in sorted(self.rounds)]

    def rounds_in(self, span: Span) -> list[RoundRecord]:
        """The rounds with terms that touch `span`, in order of time."""
        return [r for r in self._in_order if r.span.first < span.end and r.span.end > span.first]

    def after(self, events: Iterable[Event]) -> "Records":
        """A copy, with later events applied."""
        records = replace(self, members=[*self.members], keys={**self.keys}, rounds={**self.rounds})
        superseded = set()
        for event in events:
            records.position, fields = event.position, event.fields
            if event.name == "Superseded":
                superseded.add((fields["digest"], fields["newerDigest"]))
            elif "round" in fields:
                known = records.rounds.get(fields["round"])
                records.rounds[fields["round"]] = _round_after(known, event)
            else:
                records._apply(event)
        if superseded:
            records.superseded |= superseded
        return records

    def _apply(self, event: Event) -> None:
        fields = event.fields
        match event.name:
            case "CommunityCreated":
                self.calendar = Calendar(fields["slotSeconds"] // 60, fields["zone"])
            case "MemberRegistered":
                traits = Role(fields["role"]), Source(fields["source"]), fields["identity"]
                number, account, joined = fields["id"], fields["account"].lower(), fields["joined"]
                self.members.append(Registration(number, account, *traits, joined, event.position))
            case "MemberLeft":
                member = self.members[fields["id"] - FIRST_MEMBER]
                gone = replace(member, left=fields["slot"], left_position=event.position)
                self.members[member.column] = gone
            case "KeyChanged":
                holder = fields["holder"]
                self.keys[holder] = (*self.keys.get(holder, ()), fields["key"].lower())
            case "CarbonFundSpent":
                self.offsets += (event,)


def _round_after(record: RoundRecord | None, event: Event) -> RoundRecord:
    fields = event.fields
    if record is None or event.name == "TermsPublished":
        names = ("round", "terms", "prices", "mechanism", "optionsHash")
        return RoundRecord(Terms.from_arguments(*(fields[n] for n in names)), event.transaction)
    number = fields["revision"]
    parts = record.sending[1] if record.sending[0] == number else ()
    match event.name:
        case "LinesAppended":
            span = Span(fields["firstSlot"], fields["endSlot"] - fields["firstSlot"])
            part = PartRecord(span, event.position, event.transaction)
            return replace(record, sending=(number, (*parts, part)))
        case "RoundClosed":
            said = fields["delivered"], fields["inputsRoot"], fields["cutoff"], fields["totals"]
            revision = RevisionRecord(number, *said, parts, event.position, event.transaction)
            revisions = record.revisions | {number: revision}
            return replace(record, revisions=revisions, in_force=number, phase=Phase.POSTING)
        case "RoundPosted":
            start = fields["windowStart"]
            return replace(record, posted=number, window_start=start, phase=Phase.PENDING)
        case "RoundHeld":
            held = replace(record.revisions[number], held_by=fields["challenger"])
            return replace(record, revisions=record.revisions | {number: held}, phase=Phase.HELD)
        case "RoundVoided":
            return replace(record, in_force=fields["restoredRevision"], phase=Phase.POSTING)
    return replace(record, posted=number, released=number, phase=Phase.RELEASED)
