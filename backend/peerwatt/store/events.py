"""The index of the contracts' logs, and the cursor up to which it is complete."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from peerwatt.store.tables import events, state

_LOG_BITS = 20
_POSITIONS_IN_QUERY = 500


class Cursor(NamedTuple):
    block: int | None
    block_hash: str | None
    generation: int  # rises whenever events are removed


def position(block: int, log_index: int) -> int:
    return block << _LOG_BITS | log_index


def block_of(position: int) -> int:
    return position >> _LOG_BITS


def cursor(connection: sa.Connection) -> Cursor:
    query = sa.select(state.c.indexed_block, state.c.indexed_hash, state.c.index_generation)
    return Cursor._make(connection.execute(query).one())


def append(
    connection: sa.Connection, rows: Sequence[dict[str, Any]], block: int, block_hash: str
) -> None:
    if rows:
        connection.execute(events.insert(), rows)
    connection.execute(state.update().values(indexed_block=block, indexed_hash=block_hash))


def rewind(connection: sa.Connection, block: int | None, block_hash: str | None) -> None:
    """Forget everything after `block`, or everything."""
    start = 0 if block is None else position(block + 1, 0)
    connection.execute(events.delete().where(events.c.position >= start))
    generation = state.c.index_generation + 1
    connection.execute(
        state.update().values(
            indexed_block=block, indexed_hash=block_hash, index_generation=generation
        )
    )


def blocks(connection: sa.Connection) -> list[tuple[int, str]]:
    """The number and hash of each block with an event, in order."""
    query = sa.select(events.c.position, events.c.block_hash).order_by(events.c.position)
    return list({block_of(at): found for at, found in connection.execute(query)}.items())


def after(connection: sa.Connection, start: int) -> Sequence[Sequence[Any]]:
    """(position, transaction, topics, data) of the events after a position."""
    column = events.c
    query = sa.select(column.position, column.transaction, column.topics, column.data)
    return connection.execute(query.where(column.position > start).order_by(column.position)).all()


def lines_at(connection: sa.Connection, positions: Collection[int]) -> dict[tuple[int, str], bytes]:
    """By position and transaction, as a reorganisation may put another event in a position."""
    wanted, found, column = list(positions), {}, events.c
    query = sa.select(column.position, column.transaction, column.lines)
    for start in range(0, len(wanted), _POSITIONS_IN_QUERY):
        chosen = column.position.in_(wanted[start : start + _POSITIONS_IN_QUERY])
        for at, transaction, lines in connection.execute(query.where(chosen)):
            if lines is not None:
                found[at, transaction] = lines
    return found
