"""The schema. Each change to it needs a migration in `migrations/versions`."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    UniqueConstraint,
)

SCHEMA_VERSION = "1"

# SQLite makes only an INTEGER primary key the row id, and its integers have 64 bits anyway.
_Key = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData()

# One row. Every writer locks it, and the times of receipts and cutoffs are drawn from it.
state = Table(
    "state",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("clock", BigInteger, nullable=False),
    Column("community", String),
    Column("indexed_block", BigInteger),
    Column("indexed_hash", String),
    Column("index_generation", Integer, nullable=False),
)

# What the chain must not know of a member. `identity` is their commitment in the registry.
people = Table(
    "people",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("meters", JSON, nullable=False),
    Column("identity", LargeBinary, nullable=False, unique=True),
)

# Signed inputs. Rows are never changed or removed.
messages = Table(
    "messages",
    metadata,
    Column("received_at", _Key, primary_key=True, autoincrement=False),
    Column("type", String, nullable=False),
    Column("member", Integer, nullable=False),
    Column("first_slot", Integer, nullable=False),
    Column("end_slot", Integer, nullable=False),
    Column("version", Integer, nullable=False),
    Column("signer", String, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("signature", LargeBinary, nullable=False),
    Column("body", Text, nullable=False),
    Index("messages_by_slot", "end_slot", "member"),
)

# JSON by key: a round's options, a plan's schedules, the heartbeat, and payments under way.
documents = Table(
    "documents",
    metadata,
    Column("key", String, primary_key=True),
    Column("body", Text, nullable=False),
)

# Every transaction, stored before it is sent and kept so that a chain can be replayed.
outbox = Table(
    "outbox",
    metadata,
    Column("id", _Key, primary_key=True),
    Column("sender", String, nullable=False),
    Column("nonce", BigInteger, nullable=False),
    Column("purpose", Text, nullable=False),
    Column("round", Integer),
    Column("hashes", JSON, nullable=False),  # of every attempt, the latest last
    Column("status", String, nullable=False),
    Column("block", BigInteger),
    Column("block_hash", String),
    Column("block_time", BigInteger),
    Column("gas_used", BigInteger),
    Column("raw", LargeBinary, nullable=False),
    UniqueConstraint("sender", "nonce", name="outbox_nonce"),
    Index("outbox_by_status", "status", "id"),
)

# The index: the contracts' logs. It can be rebuilt from the chain.
events = Table(
    "events",
    metadata,
    Column("position", _Key, primary_key=True, autoincrement=False),  # block, then log index
    Column("block_hash", String, nullable=False),
    Column("transaction", String, nullable=False),
    Column("topics", LargeBinary, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Column("lines", LargeBinary),  # kept apart from `data`, and read only when asked for
)

# Who may sign in without a wallet. No member means the operator.
links = Table(
    "links",
    metadata,
    Column("id", String, primary_key=True),
    Column("token_hash", LargeBinary, nullable=False, unique=True),
    Column("member", Integer),
    Column("created_at", BigInteger, nullable=False),
)

# Each comes from a link, or from a wallet's signature over a nonce.
sessions = Table(
    "sessions",
    metadata,
    Column("token_hash", LargeBinary, primary_key=True),
    Column("member", Integer),
    Column("link", String),
    Column("nonce", String, unique=True),
    Column("expires_at", BigInteger, nullable=False),
)
