"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from peerwatt.core.errors import InputError
from peerwatt.meters.tables.table import Table, TableBuilder, check_shape

_BLOCK_BYTES = 1 << 17
_BLOCK_ROWS = 500
_SAMPLE_BYTES = 1 << 17


def read_delimited(data: bytes, name: str) -> Table:
    """Split UTF-8 text into a table. Rows may differ in length."""
    if b"\r" in data and data.count(b"\r") > 2 * data.count(b"\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    separator = _separator(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    rows = data.count(b"\n")
    check_shape(name, rows, data.count(separator.encode()) // (rows + 1))
    builder = TableBuilder(name)
    if b'"' in data:
        _add_quoted(builder, data, separator, name)
    else:
        for block in _blocks(data):
            _add_plain(builder, block, separator)
    return builder.finish(separator)


def _separator(sample: str) -> str:
    if declared := re.match(r'"?sep=([,;|\t])', sample):
        return declared[1]
    lines = [line for line in re.sub(r'"[^"\n]*"', "x", sample).splitlines()[:200] if line.strip()]
    commas = [line.count(",") for line in lines]
    separator = max("\t;|", key=lambda mark: sum(mark in line for line in lines))
    found = sum(separator in line for line in lines)
    # Commas may be decimal marks, so they win only where they are the more regular.
    if found >= max(sum(map(bool, commas)), 1):
        return separator
    return separator if found > len(lines) / 2 and len(set(commas) - {0}) > 1 else ","


def _blocks(data: bytes) -> Iterator[str]:
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
        yield data[start:end].decode().replace("\r", "").removesuffix("\n")
        start = end


def _add_plain(builder: TableBuilder, block: str, separator: str) -> None:
    """Where all rows are equally long, one split gives the columns as slices."""
    rows = block.count("\n") + 1
    width = block.partition("\n")[0].count(separator) + 1
    cells = block.replace("\n", f"{separator}\n{separator}").split(separator)
    if len(cells) == rows * (width + 1) - 1 and cells[width :: width + 1].count("\n") == rows - 1:
        builder.add_columns([cells[index :: width + 1] for index in range(width)], rows)
    else:
        builder.add_rows([line.split(separator) for line in block.split("\n")])


def _add_quoted(builder: TableBuilder, data: bytes, separator: str, name: str) -> None:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    done = 0
    while True:
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, _BLOCK_ROWS))
        except csv.Error as error:
            raise InputError(
                f"{name}, row {done + len(rows) + 1}: a cell in quotes is malformed ({error});"
                " close the quotes, and double any quote inside them"
            ) from None
        if not rows:
            return
        builder.add_rows(rows)
        done += len(rows)
