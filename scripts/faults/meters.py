"""What the meters send: each day on time, then a late meter, then a revised reading."""

import random
from collections.abc import Iterator, Sequence
from itertools import count

from peerwatt.chain.messages import Readings, Signed
from peerwatt.core.calendar import Span
from peerwatt.oracle.community import Community
from peerwatt.oracle.roster import Member

_SLOTS_IN_MESSAGE = 8

Wave = list[Signed[Readings]]


def waves(community: Community, seed: int) -> Iterator[Wave]:
    """Each wave changes a bill, and so gives the oracle work."""
    chance, calendar = random.Random(seed), community.calendar
    members, days = community.roster().members, list[Span]()

    def read(meters: Sequence[Member], day: Span, version: int) -> Wave:
        firsts = range(day.first, day.end, _SLOTS_IN_MESSAGE)
        return [message(member, first, version) for first in firsts for member in meters]

    def message(member: Member, first: int, version: int) -> Signed[Readings]:
        net = [chance.randint(-1_500_000, 2_000_000) for _ in range(_SLOTS_IN_MESSAGE)]
        return Readings(
            member=member.number,
            first_slot=first,
            slot_count=len(net),
            version=version,
            imports=[max(energy, 0) for energy in net],
            exports=[max(-energy, 0) for energy in net],
            estimated=False,
        ).signed(community.home.member_meter(member.id), community.domain)

    for version in count(1):
        days.append(
            calendar.round_of(days[-1].end if days else calendar.parse_slot("2025-06-02", ""))
        )
        late, *punctual = chance.sample(members, len(members))
        yield read(punctual, days[-1], 0)
        yield read([late], days[-1], 0)
        yield read([chance.choice(members)], chance.choice(days), version)
