"""Reads an export, and the receipts that meters and members have kept."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.alias_generators import to_camel

from peerwatt.chain.hashing import from_hex
from peerwatt.chain.messages import Forecast, Message, Orders, Readings, Slot
from peerwatt.core.calendar import MAX_ROUND_SLOTS, SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.meters.text import read_bytes, to_utf8
from peerwatt.oracle.evidence import FORMAT_VERSION

_LINE = re.compile(rb"\S[^\r\n]*")
_MAX_PROOF_LENGTH = 32

Count = Annotated[int, Field(ge=0, lt=2**63)]
Hash = Annotated[str, Field(pattern="^0x[0-9a-fA-F]{64}$")]
Signature = Annotated[str, Field(pattern="^0x[0-9a-fA-F]{130}$")]


class _Strict(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, extra="forbid", frozen=True, strict=True)


class Header(_Strict):
    """What an export says of itself. A lie here can narrow an audit, but not unseen."""

    type: Literal["Export"]
    version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)]
    chain_id: Count
    clearinghouse: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$")]
    first_block: Count
    last_block: Count
    first_slot: Slot
    slot_count: Annotated[int, Field(ge=0, le=SLOT_LIMIT)]
    member: Count | None


class Receipt(_Strict):
    digest: Hash
    received_at: Annotated[int, Field(ge=0, lt=2**57)]
    signature: Signature


class MessageLine(_Strict):
    message: Message
    signature: Signature
    receipt: Receipt


class _ReadingsLine(MessageLine):
    type: Literal["Readings"]
    message: Readings


class _OrdersLine(MessageLine):
    type: Literal["Orders"]
    message: Orders


class _ForecastLine(MessageLine):
    type: Literal["Forecast"]
    message: Forecast


class _Options(_Strict):
    type: Literal["Options"]
    round: Slot
    options: Json


class _Plan(_Strict):
    type: Literal["Plan"]
    round: Slot
    revision: Count
    report: Json


class _Proof(_Strict):
    type: Literal["Proof"]
    round: Slot
    revision: Count
    digest: Hash
    proof: Annotated[list[Hash], Field(max_length=_MAX_PROOF_LENGTH)]


class _End(_Strict):
    type: Literal["End"]


_Message = _ReadingsLine | _OrdersLine | _ForecastLine
_Line = _Message | Header | _Options | _Plan | _Proof | _End
_ANY_LINE: TypeAdapter[_Line] = TypeAdapter(Annotated[_Line, Field(discriminator="type")])
_MESSAGE: TypeAdapter[_Message] = TypeAdapter(Annotated[_Message, Field(discriminator="type")])


class _Entry(NamedTuple):
    first: int
    end: int
    kept: bool
    text: bytes  # several times smaller than the parsed message


@dataclass
class Evidence:
    """Well-formed, and not yet believed. Without an export there is no header."""

    header: Header | None = None
    options: dict[int, Json] = field(default_factory=dict)  # by round
    reports: dict[tuple[int, int], Json] = field(default_factory=dict)  # by round and revision
    proofs: dict[tuple[int, int, bytes], list[bytes]] = field(default_factory=dict)  # and digest
    _entries: list[_Entry] = field(default_factory=list)

    @property
    def spans(self) -> set[Span]:
        return {Span(first, end - first) for first, end in {e[:2] for e in self._entries}}

    def touching(self, span: Span) -> Iterator[tuple[MessageLine, bool]]:
        """Each message that covers any of these slots, and whether a meter or member kept it."""
        start, stop = (
            bisect_left(self._entries, slot, key=lambda entry: entry.first)
            for slot in (span.first - MAX_ROUND_SLOTS, span.end)
        )
        for entry in self._entries[start:stop]:
            if entry.end > span.first:
                yield _MESSAGE.validate_json(entry.text), entry.kept

    def add(self, name: str, lines: Iterable[tuple[int, bytes]]) -> None:
        """Take in one file's numbered lines."""
        in_export = False
        for number, text in lines:
            try:
                in_export = self._add_line(_ANY_LINE.validate_json(text), text, in_export)
            except ValidationError as error:
                raise InputError(f"{name}, line {number}: {_explain(error)}") from None
            except InputError as error:
                raise InputError(f"{name}, line {number}: {error}") from None
        if in_export:
            raise InputError(f"{name} is cut short, as its last line is not End; fetch it again")
        self._entries.sort(key=lambda entry: entry.first)

    def _add_line(self, line: _Line, text: bytes, in_export: bool) -> bool:
        """Returns whether the next line is inside the export."""
        if isinstance(line, MessageLine):
            span = line.message.span
            self._entries.append(_Entry(span.first, span.end, not in_export, text))
        elif isinstance(line, Header):
            if self.header:
                raise InputError("a second export begins; audit one at a time")
            self.header = line
            return True
        elif not in_export:
            raise InputError(f"a line of type {line.type} outside an export; fetch it again")
        elif isinstance(line, _Options):
            self.options[line.round] = line.options
        elif isinstance(line, _Plan):
            self.reports[line.round, line.revision] = line.report
        elif isinstance(line, _Proof):
            key = line.round, line.revision, from_hex(line.digest)
            self.proofs[key] = [from_hex(node) for node in line.proof]
        return in_export and not isinstance(line, _End)


def read_evidence(paths: Sequence[Path]) -> Evidence:
    """At most one export, and any files of receipts. Each has the size limit of a meter file."""
    evidence = Evidence()
    for path in paths:
        data = read_bytes(path)
        try:
            data, _ = to_utf8(data, str(path))
        except InputError:
            raise InputError(f"{path} is not text; expected an export, or receipts") from None
        if not _LINE.search(data):
            raise InputError(f"{path} is empty; expected an export, or receipts")
        evidence.add(str(path), _numbered(data))
    return evidence


def _numbered(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank."""
    newline, number, position = b"\n" if b"\n" in data else b"\r", 1, 0
    for line in _LINE.finditer(data):
        number += data.count(newline, position, line.start())
        position = line.end()
        yield number, line[0]


def _explain(error: ValidationError) -> str:
    faults = error.errors(include_input=False)
    if any(f["loc"] == ("Export", "version") and f["type"] == "less_than_equal" for f in faults):
        return "the export is of a later release; upgrade peerwatt"
    fault = faults[0]
    if fault["loc"]:
        place = ".".join(map(str, fault["loc"]))[:80]
        return f"{place!r}: {fault['msg']}; use the file as it was written"
    return "expected one whole JSON object with a known type, as `peerwatt export` writes them"
