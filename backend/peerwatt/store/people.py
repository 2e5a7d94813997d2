"""Members' ids, names and meter numbers."""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from peerwatt.store.tables import people


class Person(NamedTuple):
    id: str
    name: str
    meters: list[str]
    identity: bytes


def everyone(connection: sa.Connection) -> list[Person]:
    return [Person._make(row) for row in connection.execute(sa.select(people))]


def save(connection: sa.Connection, persons: Iterable[Person]) -> None:
    """Add each, or replace the one with the same id."""
    if rows := [person._asdict() for person in persons]:
        connection.execute(people.delete().where(people.c.id == sa.bindparam("id")), rows)
        connection.execute(people.insert(), rows)
