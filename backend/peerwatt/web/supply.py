"""Who supplied whom, among few enough parties to draw."""

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.flows import flows
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.units import MICRO
from peerwatt.oracle.roster import Roster
from peerwatt.web.models import Flow, Party, Supply

_NAMED, _NAMED_IN_CROWD, _CROWD = 6, 3, 50  # in a crowd, one member's ribbon is a hair
_GROUP_SIZES = (20, 200)  # of the next largest, and then come all the rest


def group(energy: IntArray, roster: Roster, own: int | None) -> tuple[list[Party], IntArray]:
    """The largest members and the viewer, then groups; and the party of each member."""
    order = [column for column in np.argsort(-energy, kind="stable").tolist() if energy[column]]
    named = _NAMED_IN_CROWD if len(order) > _CROWD else _NAMED + (len(order) == _NAMED + 1)
    alone = [c for i, c in enumerate(order) if i < named or roster.members[c].number == own]
    rest, sets = [c for c in order if c not in alone], [[c] for c in alone]
    for size in _GROUP_SIZES:
        if len(rest) >= 2 * size:
            sets.append(rest[:size])
            rest = rest[size:]
    parties, place = [], np.zeros(len(energy), np.int64)
    for i, columns in enumerate(filter(None, [*sets, rest])):
        place[columns], kwh = i, int(energy[columns].sum()) / MICRO
        member = roster.members[columns[0]]
        if len(columns) > 1:
            label = f"{len(columns):,} others" if columns is rest else f"Next {len(columns)}"
            parties.append(Party(label=label, kind="group", kwh=kwh))
        else:
            label, is_own = member.name or member.id, member.number == own
            parties.append(Party(label=label, kind="you" if is_own else "member", kwh=kwh))
    return parties, place


def supply(lines: Lines, span: Span, roster: Roster, own: int | None) -> Supply:
    """Between members. What they exchange with the grid is left out."""
    energy = flows(lines, span, len(roster))
    sellers, seller_of = group(energy.sold.sum(axis=0), roster, own)
    buyers, buyer_of = group(energy.bought.sum(axis=0), roster, own)
    if not sellers:
        return Supply()
    hub = flows(lines.of_kind(Kind.HUB, Kind.HUB_GRID), span, len(roster))
    given, taken = (
        hub.sold @ np.eye(len(sellers))[seller_of],
        hub.bought @ np.eye(len(buyers))[buyer_of],
    )
    matrix = (given / np.maximum(given.sum(axis=1, keepdims=True), 1)).T @ taken
    peer = lines.of_kind(Kind.PEER)
    np.add.at(matrix, (seller_of[peer.payee], buyer_of[peer.payer]), peer.energy)
    found = [
        Flow(seller=seller, buyer=buyer, kwh=round(matrix[seller, buyer] / MICRO, 6))
        for seller, buyer in np.argwhere(matrix >= 1).tolist()
    ]
    return Supply(sellers=sellers, buyers=buyers, flows=found)
