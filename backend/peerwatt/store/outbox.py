"""Transactions, from before they are sent until long after they are mined.

Their ids are the order in which they were mined, or are to be.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from peerwatt.core.calendar import Span
from peerwatt.store.tables import outbox

Row = sa.Row[*tuple[Any, ...]]


class Status(StrEnum):
    PENDING = "pending"
    MINED = "mined"
    REVERTED = "reverted"
    DISPLACED = "displaced"  # the key sent something else with this nonce


def add(connection: sa.Connection, **values: object) -> Row:
    insert = outbox.insert().values(**values, id=_next_id(connection), status=Status.PENDING)
    return connection.execute(insert.returning(outbox)).one()


def move_to_end(connection: sa.Connection, ids: Sequence[int]) -> None:
    for new, old in enumerate(ids, _next_id(connection)):
        update(connection, old, id=new)


def _next_id(connection: sa.Connection) -> int:
    return int(connection.scalar(sa.select(sa.func.max(outbox.c.id))) or 0) + 1


def update(connection: sa.Connection, id_: int, **values: object) -> None:
    connection.execute(outbox.update().where(outbox.c.id == id_).values(**values))


def get(connection: sa.Connection, sender: str, nonce: int) -> Row:
    query = sa.select(outbox).where(outbox.c.sender == sender, outbox.c.nonce == nonce)
    return connection.execute(query).one()


def queue(connection: sa.Connection) -> list[Row]:
    """(id, sender, nonce) of those that are pending."""
    column = outbox.c
    query = sa.select(column.id, column.sender, column.nonce).where(column.status == Status.PENDING)
    return list(connection.execute(query.order_by(column.id)))


def pending(connection: sa.Connection) -> list[int]:
    return [row.id for row in queue(connection)]


def is_replaying(connection: sa.Connection) -> bool:
    """Whether any that was mined is pending again."""
    again = sa.exists().where(outbox.c.status == Status.PENDING, outbox.c.block.is_not(None))
    return bool(connection.scalar(sa.select(again)))


def latest_mined(connection: sa.Connection, count: int) -> Sequence[Row]:
    """(id, block, block hash), the latest first."""
    column = outbox.c
    query = sa.select(column.id, column.block, column.block_hash).where(
        column.block_hash.is_not(None)
    )
    return connection.execute(query.order_by(column.id.desc()).limit(count)).all()


def mined_from(connection: sa.Connection, sender: str, nonce: int) -> Sequence[Row]:
    """A sender's successful transactions with this nonce or a later one."""
    column = outbox.c
    query = sa.select(outbox).where(column.sender == sender, column.nonce >= nonce)
    return connection.execute(query.where(column.status == Status.MINED)).all()


def next_nonce(connection: sa.Connection, sender: str) -> int:
    last = connection.scalar(
        sa.select(sa.func.max(outbox.c.nonce)).where(outbox.c.sender == sender)
    )
    return 0 if last is None else int(last) + 1


def gas_used(connection: sa.Connection, span: Span) -> int:
    """By the transactions of the rounds that start in `span`."""
    in_span = outbox.c.round.between(span.first, span.end - 1)
    return int(connection.scalar(sa.select(sa.func.sum(outbox.c.gas_used)).where(in_span)) or 0)
