"""Order books from files."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Calendar
from peerwatt.core.orders import OrderBook
from peerwatt.core.units import to_micro
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.text import read_text


@dataclass(frozen=True, eq=False)
class OrderFile:
    book: OrderBook
    calendar: Calendar
    timed: bool
    rows: IntArray
    refused: list[str]


def read_orders(path: Path, calendar: Calendar | None = None, hints: Hints = NO_HINTS) -> OrderFile:
    rows = list(csv.DictReader(read_text(path).splitlines()))
    members = tuple(sorted({r["member"] for r in rows}))
    fossil = {r["member"] for r in rows if r.get("source") == "fossil"}
    book = OrderBook(
        members,
        np.array([m in fossil for m in members]),
        np.array([members.index(r["member"]) for r in rows]),
        np.zeros(len(rows), np.int64),
        np.array([r["side"] == "sell" for r in rows]),
        np.array([to_micro(r["kwh"], "kwh") for r in rows]),
        np.array([to_micro(r["price"], "price") for r in rows]),
    )
    return OrderFile(book, calendar or Calendar(60), False, np.arange(len(rows)) + 2, [])
