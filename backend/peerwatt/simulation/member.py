"""A simulated member: their keys, what they foresee, and how their home keeps to a schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from peerwatt.chain import messages
from peerwatt.chain.keys import Key
from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.members import Applicant, Source
from peerwatt.core.progress import Progress, silent
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO
from peerwatt.oracle.community import Community
from peerwatt.oracle.membership import account_key, meter_key, register


@dataclass(frozen=True)
class SimulatedMember:
    id: str
    number: int  # the id on the chain
    column: int  # in the cast's readings
    fossil: bool
    membership: Span
    meter: Key
    account: Key | None  # a member with a wallet of their own bids for themselves

    def metered(self, readings: Readings, span: Span) -> Iterator[messages.Readings]:
        """One message for each stretch of one quality in `span`, and none for missing slots."""
        span = span.overlap(self.membership)
        cells = span.within(readings.span), self.column
        quality = readings.quality[cells]
        imports, exports = readings.imported[cells].tolist(), readings.exported[cells].tolist()
        edges = [0, *(np.flatnonzero(np.diff(quality)) + 1).tolist(), span.count]
        for start, stop in pairwise(edges):
            if start < stop and quality[start] != Quality.MISSING:
                yield messages.Readings(
                    member=self.number,
                    first_slot=span.first + start,
                    slot_count=stop - start,
                    version=0,
                    imports=imports[start:stop],
                    exports=exports[start:stop],
                    estimated=bool(quality[start] == Quality.ESTIMATED),
                )


def enrol(
    community: Community, applicants: Sequence[Applicant], progress: Progress = silent
) -> list[SimulatedMember]:
    """Register those who are new, and hand everyone the keys that the home keeps for them."""
    roster = community.roster()
    for known in filter(None, (roster.get(applicant.id) for applicant in applicants)):
        if meter_key(community, known) is None:
            raise InputError(
                f"the meter of {known.id!r} has a key of its own, so it cannot be simulated; "
                "give its readings to `peerwatt import`"
            )
    register(community, [a for a in applicants if a.id not in roster], progress)
    roster, members = community.roster(), []
    for column, applicant in enumerate(applicants):
        member = roster[applicant.id]
        entry, meter = member.registration, meter_key(community, member)
        assert meter
        fossil, account = entry.source is Source.FOSSIL, account_key(community, member)
        members.append(
            SimulatedMember(
                member.id, member.number, column, fossil, entry.membership, meter, account
            )
        )
    return members


def following(schedule: Json, actual: Readings, foreseen: Readings, column: int) -> IntArray:
    """Net energy on a schedule. The battery obeys; load and generation miss as the forecast did."""

    def part(key: str) -> FloatArray:
        return np.asarray(np.multiply(schedule[f"{key}_kwh"], MICRO))

    def surprise(real: IntArray, expected: IntArray) -> FloatArray:
        return np.asarray(real[:, column] / np.maximum(expected[:, column], 1))

    demand = part("demand") * surprise(actual.consumed, foreseen.consumed)
    generation = part("generation") * surprise(actual.produced, foreseen.produced)
    return np.rint(demand - generation + part("charge") - part("discharge")).astype(np.int64)
