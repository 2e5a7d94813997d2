"""The signed inputs."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from peerwatt.core.calendar import MAX_ROUND_SLOTS, Span
from peerwatt.store.tables import messages

_MEMBERS_IN_QUERY = 2_000


class Stored(NamedTuple):
    received_at: int
    type: str
    member: int
    first_slot: int
    end_slot: int
    version: int
    signer: str
    digest: bytes
    signature: bytes
    body: str


def add(connection: sa.Connection, rows: Sequence[Stored]) -> None:
    if not rows:
        return
    # Straight to the driver: building a dictionary for each row would cost more than storing it.
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    columns, marks = ", ".join(Stored._fields), ", ".join([mark] * len(Stored._fields))
    connection.exec_driver_sql(f"INSERT INTO messages ({columns}) VALUES ({marks})", list(rows))


def touching(
    connection: sa.Connection,
    span: Span,
    types: Collection[str] | None = None,
    members: Collection[int] | None = None,
    until: int | None = None,
) -> list[Stored]:
    """The messages that cover any slot of `span`, in order of arrival."""
    column = messages.c
    query = sa.select(*(column[name] for name in Stored._fields)).where(_touches(span))
    if types is not None:
        query = query.where(column.type.in_(types))
    if members is not None and len(members) <= _MEMBERS_IN_QUERY:
        query = query.where(column.member.in_(members))
    if until is not None:
        query = query.where(column.received_at + 0 <= until)  # + 0 keeps it on the slots' index
    rows = sorted(map(Stored._make, connection.execute(query)))
    return rows if members is None else [row for row in rows if row.member in members]


def slots_covered(connection: sa.Connection, span: Span, type_: str) -> int:
    """The sum of the lengths of the messages that touch `span`."""
    length = sa.func.sum(messages.c.end_slot - messages.c.first_slot)
    return connection.scalar(sa.select(length).where(_touches(span), messages.c.type == type_)) or 0


def arrivals(connection: sa.Connection, type_: str, after: int) -> Sequence[Sequence[int]]:
    """(first slot, end slot, latest arrival) of the messages that came after a time."""
    column = messages.c
    group = (column.first_slot, column.end_slot)
    query = sa.select(*group, sa.func.max(column.received_at)).group_by(*group)
    return connection.execute(query.where(column.received_at > after, column.type == type_)).all()


def last_slots(connection: sa.Connection, type_: str, window: int) -> dict[int, int]:
    """For each member, where their messages of a type end, if within `window` of the newest."""
    column, of_type = messages.c, messages.c.type == type_
    newest = sa.select(column.end_slot).where(of_type).order_by(column.end_slot.desc()).limit(1)
    recent = column.end_slot >= (connection.scalar(newest) or 0) - window
    query = sa.select(column.member, sa.func.max(column.end_slot)).where(of_type, recent)
    return dict(list(connection.execute(query.group_by(column.member))))


def _touches(span: Span) -> sa.ColumnElement[bool]:
    column = messages.c
    return sa.and_(
        column.end_slot > span.first,
        column.end_slot < span.end + MAX_ROUND_SLOTS,
        column.first_slot < span.end,
    )
