"""What a round is cleared from: its terms, the registry and the signed messages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from peerwatt.chain import messages as signed
from peerwatt.chain.hashing import MerkleTree
from peerwatt.chain.messages import MESSAGE_TYPES, Accepted, Forecast, Message, Orders
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Terms
from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.members import Role, Source
from peerwatt.core.orders import OrderBook
from peerwatt.core.readings import Quality, Readings
from peerwatt.oracle.records import Registration
from peerwatt.store.messages import Stored

M = TypeVar("M", bound=Message)


def parse_stored(rows: Iterable[Stored]) -> list[Accepted[Message]]:
    return [
        Accepted(
            MESSAGE_TYPES[row.type].model_validate_json(row.body),
            row.signature,
            row.digest,
            row.received_at,
        )
        for row in rows
    ]


@dataclass(frozen=True, eq=False)
class Submissions:
    """The messages that touch a span, in order of arrival, and what they come to."""

    calendar: Calendar
    span: Span
    members: Sequence[Registration]
    messages: Sequence[Accepted[Message]]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Mechanisms know members by their ids on the chain, as an auditor does."""
        return tuple(str(member.number) for member in self.members)

    @cached_property
    def active(self) -> BoolArray:
        """Who is a member in each slot, as (slots, members)."""
        slots = np.arange(self.span.first, self.span.end)[:, None]
        joined, left = np.array([(m.joined, m.left) for m in self.members]).reshape(-1, 2).T
        return np.asarray((joined <= slots) & (slots < left))

    @property
    def consumers(self) -> BoolArray:
        return np.array([member.role is Role.CONSUMER for member in self.members], np.bool_)

    @property
    def fossil(self) -> BoolArray:
        return np.array([member.source is Source.FOSSIL for member in self.members], np.bool_)

    @cached_property
    def tree(self) -> MerkleTree:
        return MerkleTree(accepted.digest for accepted in self.messages)

    def in_force(self, kind: type[M]) -> tuple[list[Accepted[M]], IntArray]:
        """The messages of a kind, and for each slot and member which of them counts, or -1."""
        found: list[Accepted[M]] = [a for a in self.messages if isinstance(a.message, kind)]  # type: ignore[misc]
        counts = np.full((self.span.count, len(self.members)), -1, np.int64)
        for i in sorted(range(len(found)), key=lambda i: found[i].message.version):
            counts[self._cells(found[i].message)] = i
        return found, counts

    @cached_property
    def readings(self) -> Readings:
        """Slots without a reading, and those outside a membership, are missing."""
        found, _ = self.in_force(signed.Readings)
        shape = self.span.count, len(self.members)
        imported, exported = np.zeros((2, *shape), np.int64)
        quality = np.full(shape, Quality.MISSING, np.uint8)
        for message in sorted((a.message for a in found), key=lambda m: m.version):
            cells, own = self._cells(message), message.span.overlap(self.span).within(message.span)
            imported[cells], exported[cells] = message.imports[own], message.exports[own]
            quality[cells] = message.estimated
        quality[~self.active] = Quality.MISSING
        energy = imported * self.active, exported * self.active
        return Readings(self.calendar, self.span, self.names, *energy, quality)

    @cached_property
    def book(self) -> OrderBook:
        """The orders that stand. A new version of an order goes to the back of the queue."""
        found, counts = self.in_force(Orders)
        standing = np.where(self.active, counts, -1).tolist()
        rows = [
            (column, order.slot, order.side == "sell", order.energy, order.price)
            for i, accepted in enumerate(found)
            for column in [accepted.message.member - FIRST_MEMBER]
            for order in accepted.message.orders
            if 0 <= order.slot - self.span.first < self.span.count
            and standing[order.slot - self.span.first][column] == i
        ]
        member, slot, is_sell, energy, price = np.array(rows, np.int64).reshape(-1, 5).T
        return OrderBook(self.names, self.fossil, member, slot, is_sell == 1, energy, price)

    @cached_property
    def forecasts(self) -> list[Forecast]:
        """Each member's latest, in the order of the registry."""
        found, counts = self.in_force(Forecast)
        latest = np.where(self.active.any(axis=0), counts[0], -1)
        return [found[i].message for i in latest[latest >= 0]]

    def supersessions(self) -> Iterator[tuple[Accepted[Message], Accepted[Message]]]:
        """Each message that has been replaced in some slot, with one that counts there."""
        for kind in MESSAGE_TYPES.values():
            found, counts = self.in_force(kind)
            for i, older in enumerate(found):
                for newer in sorted(set(counts[self._cells(older.message)].tolist()) - {i}):
                    yield older, found[newer]

    def _cells(self, message: Message) -> tuple[slice, int]:
        return message.span.overlap(self.span).within(self.span), message.member - FIRST_MEMBER


@dataclass(frozen=True, eq=False)
class Inputs(Submissions):
    terms: Terms
    options: Json

    def ahead(self) -> "Inputs":
        """Without the readings, as a plan sees them."""
        early = [a for a in self.messages if not isinstance(a.message, signed.Readings)]
        return replace(self, messages=early)
