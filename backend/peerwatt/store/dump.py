"""A table as JSON lines, which either kind of database can write and read."""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterator
from typing import IO, Any

import sqlalchemy as sa

from peerwatt.store.tables import metadata, state

_ROWS_AT_ONCE = 200
_BYTES_AT_ONCE = 4_000_000
_MAX_LINE_BYTES = 256_000_000


def write_table(connection: sa.Connection, table: sa.Table, file: IO[bytes]) -> int:
    """One object for each row, with bytes in Base64. Returns the number of rows."""
    query = sa.select(table).order_by(*table.primary_key).execution_options(yield_per=_ROWS_AT_ONCE)
    count = 0
    for row in connection.execute(query).mappings():
        line = json.dumps(dict(row), separators=(",", ":"), default=lambda b: b64encode(b).decode())
        file.write(line.encode() + b"\n")
        count += 1
    return count


def read_table(connection: sa.Connection, table: sa.Table, file: IO[bytes]) -> int:
    """Replace the table's rows. Raises ValueError for one that is not of this table."""
    connection.execute(table.delete())
    count = 0
    for rows in _batches(table, file):
        connection.execute(table.insert(), rows)
        count += len(rows)
    return count


def is_empty(connection: sa.Connection) -> bool:
    others = (table for table in metadata.sorted_tables if table is not state)
    has_rows = any(connection.scalar(sa.select(sa.exists().select_from(t))) for t in others)
    return not has_rows and connection.scalar(sa.select(state.c.community)) is None


def _batches(table: sa.Table, file: IO[bytes]) -> Iterator[list[dict[str, Any]]]:
    rows, size = [], 0
    while line := file.readline(_MAX_LINE_BYTES):
        row = json.loads(line)
        if not isinstance(row, dict) or row.keys() != set(table.c.keys()):
            raise ValueError(f"a row of {table.name} has other columns")
        rows.append({column.name: _value(column, row[column.name]) for column in table.c})
        if (size := size + len(line)) > _BYTES_AT_ONCE:
            yield rows
            rows, size = [], 0
    if rows:
        yield rows


def _value(column: sa.Column[Any], value: object) -> object:
    """SQLite would store a value of any type in any column."""
    if value is None and column.nullable:
        return None
    if isinstance(column.type, sa.LargeBinary) and isinstance(value, str):
        return b64decode(value, validate=True)
    if type(value) is (list if isinstance(column.type, sa.JSON) else column.type.python_type):
        return value
    raise ValueError(f"a row of {column.table.name} has no proper {column.name}")
