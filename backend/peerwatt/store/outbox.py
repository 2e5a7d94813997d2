"""Transactions, from before they are sent until long after they are mined."""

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
    insert = outbox.insert().values(**values, status=Status.PENDING).returning(outbox)
    return connection.execute(insert).one()


def update(connection: sa.Connection, id_: int, **values: object) -> None:
    connection.execute(outbox.update().where(outbox.c.id == id_).values(**values))


def get(connection: sa.Connection, id_: int) -> Row:
    return connection.execute(sa.select(outbox).where(outbox.c.id == id_)).one()


def pending(connection: sa.Connection) -> list[int]:
    query = sa.select(outbox.c.id).where(outbox.c.status == Status.PENDING)
    return list(connection.scalars(query.order_by(outbox.c.id)))


def latest_mined(connection: sa.Connection, count: int) -> Sequence[Row]:
    """(id, block, block hash), the latest first."""
    column = outbox.c
    query = sa.select(column.id, column.block, column.block_hash).where(
        column.block_hash.is_not(None)
    )
    return connection.execute(query.order_by(column.id.desc()).limit(count)).all()


def next_nonce(connection: sa.Connection, sender: str) -> int:
    last = connection.scalar(
        sa.select(sa.func.max(outbox.c.nonce)).where(outbox.c.sender == sender)
    )
    return 0 if last is None else int(last) + 1


def gas_used(connection: sa.Connection, span: Span) -> int:
    """By the transactions of the rounds that start in `span`."""
    in_span = outbox.c.round.between(span.first, span.end - 1)
    return int(connection.scalar(sa.select(sa.func.sum(outbox.c.gas_used)).where(in_span)) or 0)
