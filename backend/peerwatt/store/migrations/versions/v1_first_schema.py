"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

_Key = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _required(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in columns.items()]


def upgrade() -> None:
    state = op.create_table(
        "state",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        *_required(clock=sa.BigInteger, index_generation=sa.Integer),
        sa.Column("community", sa.String),
        sa.Column("indexed_block", sa.BigInteger),
        sa.Column("indexed_hash", sa.String),
    )
    op.bulk_insert(state, [{"id": 1, "clock": 0, "index_generation": 0}])
    op.create_table(
        "people",
        sa.Column("id", sa.Text, primary_key=True),
        *_required(name=sa.Text, meters=sa.JSON),
        sa.Column("identity", sa.LargeBinary, nullable=False, unique=True),
    )
    op.create_table(
        "messages",
        sa.Column("received_at", _Key, primary_key=True, autoincrement=False),
        *_required(type=sa.String, member=sa.Integer, first_slot=sa.Integer, end_slot=sa.Integer),
        *_required(version=sa.Integer, signer=sa.String, digest=sa.LargeBinary),
        *_required(signature=sa.LargeBinary, body=sa.Text),
    )
    op.create_index("messages_by_slot", "messages", ["end_slot", "member"])
    op.create_table(
        "documents", sa.Column("key", sa.String, primary_key=True), *_required(body=sa.Text)
    )
    op.create_table(
        "outbox",
        sa.Column("id", _Key, primary_key=True),
        *_required(sender=sa.String, nonce=sa.BigInteger, purpose=sa.Text),
        *_required(hashes=sa.JSON, status=sa.String),
        sa.Column("round", sa.Integer),
        sa.Column("block", sa.BigInteger),
        sa.Column("block_hash", sa.String),
        sa.Column("block_time", sa.BigInteger),
        sa.Column("gas_used", sa.BigInteger),
        *_required(raw=sa.LargeBinary),
        sa.UniqueConstraint("sender", "nonce", name="outbox_nonce"),
    )
    op.create_index("outbox_by_status", "outbox", ["status", "id"])
    op.create_table(
        "events",
        sa.Column("position", _Key, primary_key=True, autoincrement=False),
        *_required(block_hash=sa.String, transaction=sa.String),
        *_required(topics=sa.LargeBinary, data=sa.LargeBinary),
        sa.Column("lines", sa.LargeBinary),
    )
    op.create_table(
        "links",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("token_hash", sa.LargeBinary, nullable=False, unique=True),
        sa.Column("member", sa.Integer),
        *_required(created_at=sa.BigInteger),
    )
    op.create_table(
        "sessions",
        sa.Column("token_hash", sa.LargeBinary, primary_key=True),
        sa.Column("member", sa.Integer),
        sa.Column("link", sa.String),
        sa.Column("nonce", sa.String, unique=True),
        *_required(expires_at=sa.BigInteger),
    )
