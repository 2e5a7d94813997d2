"""Sign-in links and sessions. Of a token, only its hash is kept.

`member` is an id on the chain, or None for the operator.
"""

import hashlib
import secrets
import time
from typing import NamedTuple

import sqlalchemy as sa

from peerwatt.store.tables import links, sessions

SESSION_SECONDS = 12 * 3600


class Link(NamedTuple):
    id: str
    member: int | None
    created_at: int


class Holder(NamedTuple):
    member: int | None
    link: str | None  # the link that let them in, if no wallet did


def add_link(connection: sa.Connection, member: int | None) -> tuple[Link, str]:
    """The link, and its token."""
    link, token = Link(secrets.token_hex(6), member, int(time.time())), _new_token()
    connection.execute(links.insert().values(**link._asdict(), token_hash=_hash(token)))
    return link, token


def all_links(connection: sa.Connection) -> list[Link]:
    query = sa.select(*(links.c[name] for name in Link._fields))
    rows = connection.execute(query.order_by(links.c.created_at, links.c.id))
    return [Link._make(row) for row in rows]


def revoke_link(connection: sa.Connection, id_: str) -> bool:
    """End a link and its sessions. False if there is none."""
    connection.execute(sessions.delete().where(sessions.c.link == id_))
    return connection.execute(links.delete().where(links.c.id == id_)).rowcount > 0


def add_session(connection: sa.Connection, holder: Holder, nonce: str | None = None) -> str:
    now, token = int(time.time()), _new_token()
    connection.execute(sessions.delete().where(sessions.c.expires_at < now))
    row = {"token_hash": _hash(token), "nonce": nonce, "expires_at": now + SESSION_SECONDS}
    connection.execute(sessions.insert().values(**holder._asdict(), **row))
    return token


def end_session(connection: sa.Connection, token: str) -> None:
    # The row stays until it expires, so that its nonce stays spent.
    mine = sessions.c.token_hash == _hash(token)
    connection.execute(sessions.update().where(mine).values(token_hash=secrets.token_bytes(32)))


def is_spent(connection: sa.Connection, nonce: str) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(sessions.c.nonce == nonce))))


def link_holder(connection: sa.Connection, token: str) -> Holder | None:
    query = sa.select(links.c.member, links.c.id).where(links.c.token_hash == _hash(token))
    row = connection.execute(query).first()
    return Holder._make(row) if row else None


def session_holder(connection: sa.Connection, token: str) -> Holder | None:
    query = sa.select(sessions.c.member, sessions.c.link).where(
        sessions.c.token_hash == _hash(token), sessions.c.expires_at > int(time.time())
    )
    row = connection.execute(query).first()
    return Holder._make(row) if row else None


def _new_token() -> str:
    return secrets.token_hex(24)


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
