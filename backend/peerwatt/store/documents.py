"""JSON documents by key."""

import json
from typing import Any

import sqlalchemy as sa

from peerwatt.store.tables import documents


def canonical(document: object) -> str:
    """The one text of a document, from which its hash is taken."""
    return json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)


def save(connection: sa.Connection, key: str, document: object) -> None:
    remove(connection, key)
    connection.execute(documents.insert().values(key=key, body=canonical(document)))


def remove(connection: sa.Connection, key: str) -> None:
    connection.execute(documents.delete().where(documents.c.key == key))


def load(connection: sa.Connection, key: str) -> Any:
    """The document, or None."""
    body = connection.scalar(sa.select(documents.c.body).where(documents.c.key == key))
    return None if body is None else json.loads(body)
