"""Reads back what a round was, or will be, cleared from."""

from collections.abc import Collection
from dataclasses import replace

from peerwatt.chain.hashing import to_hex
from peerwatt.chain.messages import Message, Readings
from peerwatt.chain.terms import Terms
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import PeerwattError
from peerwatt.oracle.community import Community
from peerwatt.oracle.inputs import Inputs, Submissions, parse_stored
from peerwatt.oracle.mechanisms import Plan
from peerwatt.oracle.offers import hash_options
from peerwatt.oracle.records import RevisionRecord, RoundRecord
from peerwatt.store import documents, messages


def options_key(terms: Terms) -> str:
    return f"options {to_hex(terms.options_hash)}"


def plan_key(round_: int, revision: int) -> str:
    return f"plan {round_} {revision}"


class Archive:
    def __init__(self, community: Community) -> None:
        self._community = community

    def submissions(
        self,
        span: Span,
        kind: type[Message] | None = None,
        members: Collection[int] | None = None,
        until: int | None = None,
    ) -> Submissions:
        """The stored messages that touch a span: of one kind, of some members, up to a time."""
        community, types = self._community, [kind.type_name] if kind else None
        with community.database.read() as connection:
            rows = messages.touching(connection, span, types, members, until)
        # Read after the messages, the registry knows all of their members.
        registry = community.index.refresh().members
        return Submissions(community.calendar, span, registry, parse_stored(rows))

    def is_complete(self, span: Span) -> bool:
        """Whether every member has a reading for each of their slots."""
        with self._community.database.read() as connection:
            covered = messages.slots_covered(connection, span, Readings.type_name)
        # Counting mostly settles it, and parsing a round takes time from the intake.
        members = self._community.records.members
        if covered < sum(member.membership.overlap(span).count for member in members):
            return False
        found = self.submissions(span, Readings)
        return bool((found.readings.known == found.active).all())

    def arrivals(self, after: int = 0) -> dict[Span, int]:
        """The rounds with a reading that came after a time, and when the last one did."""
        with self._community.database.read() as connection:
            rows = messages.arrivals(connection, Readings.type_name, after)
        latest: dict[Span, int] = {}
        for first, end, received_at in rows:
            for span in self._community.calendar.rounds(Span(first, end - first)):
                latest[span] = max(latest.get(span, 0), received_at)
        return latest

    def inputs(self, record: RoundRecord, until: int | None = None) -> Inputs:
        found = self.submissions(record.span, until=until)
        terms, options = record.terms, self.options(record.terms)
        return Inputs(found.calendar, found.span, found.members, found.messages, terms, options)

    def inputs_of(self, record: RoundRecord, revision: RevisionRecord) -> Inputs:
        """As they were when a revision was cleared."""
        members = self._community.records.members_at(revision.position)
        inputs = replace(self.inputs(record, revision.cutoff), members=members)
        return inputs if revision.delivered else inputs.ahead()

    def options(self, terms: Terms) -> Json:
        if terms.options_hash == hash_options({}):
            return {}
        options = self._document(options_key(terms))
        if options is None:
            start = self._community.calendar.start(terms.span.first)
            raise PeerwattError(
                f"the database lacks the options of the round of {start:%Y-%m-%d %H:%M}; "
                "restore it from a backup"
            )
        return options

    def plan(self, record: RoundRecord, revision: RevisionRecord | None) -> Plan:
        if revision is None:
            return Plan()
        return Plan(self._community.index.lines(revision), self.report(record, revision))

    def report(self, record: RoundRecord, plan: RevisionRecord | None) -> Json:
        """What the mechanism said about a plan."""
        return (plan and self._document(plan_key(record.span.first, plan.number))) or {}

    def _document(self, key: str) -> Json | None:
        with self._community.database.read() as connection:
            document: Json | None = documents.load(connection, key)
        return document
