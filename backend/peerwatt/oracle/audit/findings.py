"""What an audit finds, and how lines are compared."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import Literal

import numpy as np

from peerwatt.core.ledger import Lines

Check = Literal[
    "terms",
    "signature",
    "receipt",
    "left_out",
    "root",
    "overdue",
    "line",
    "plan",
    "late_plan",
    "agent",
]
Status = Literal["fault", "unchecked", "corrected", "note"]

Value = tuple[int, int]  # energy and amount


@dataclass(frozen=True)
class Difference:
    """A line that is on one side only, or has other values on each."""

    slot: int
    kind: int
    payer: int
    payee: int
    committed: Value | None
    expected: Value | None


@dataclass(frozen=True)
class Finding:
    """Without a revision, it concerns the round as it stands."""

    check: Check
    detail: str | Difference
    status: Status = "fault"
    revision: int | None = None


def differences(committed: Lines, expected: Lines) -> Iterator[Finding]:
    """In order of time. The order of lines within a slot does not matter."""
    columns = [column.name for column in fields(Lines)]
    if all(np.array_equal(getattr(committed, c), getattr(expected, c)) for c in columns):
        return
    ours, theirs = Counter(committed.rows()), Counter(expected.rows())
    sides: dict[tuple[int, int, int, int], tuple[list[Value], ...]] = defaultdict(lambda: ([], []))
    for side, surplus in enumerate((ours - theirs, theirs - ours)):
        for slot, payer, payee, energy, amount, kind in surplus.elements():
            sides[slot, kind, payer, payee][side].append((energy, amount))
    for key, (found, due) in sorted(sides.items()):
        for pair in zip_longest(found, due):
            yield Finding("line", Difference(*key, *pair))
