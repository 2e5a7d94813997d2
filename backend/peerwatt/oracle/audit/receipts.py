"""Decides which messages are authentic, and which of them the oracle has acknowledged."""

from dataclasses import dataclass, field

from peerwatt.chain.hashing import from_hex
from peerwatt.chain.keys import recover
from peerwatt.chain.messages import Accepted, Message, Readings
from peerwatt.core.calendar import Span
from peerwatt.oracle.audit.files import Evidence, MessageLine
from peerwatt.oracle.audit.findings import Check, Finding
from peerwatt.oracle.audit.ledger import Ledger
from peerwatt.oracle.records import METERING_AGENT, ORACLE


@dataclass
class Verified:
    """The messages that touch a span."""

    messages: list[Accepted[Message]] = field(default_factory=list)  # authentic, by arrival
    exported: list[Accepted[Message]] = field(default_factory=list)  # as the export has them
    receipts: dict[bytes, bytes] = field(default_factory=dict)  # the oracle's signature, by digest
    by_agent: set[bytes] = field(default_factory=set)
    findings: list[Finding] = field(default_factory=list)


def verify(ledger: Ledger, evidence: Evidence, span: Span, member: int | None) -> Verified:
    """Of two receipts for one message, the earlier binds the oracle."""
    result = Verified()
    earliest: dict[bytes, Accepted[Message]] = {}
    for line, kept in evidence.touching(span):
        if member not in (None, line.message.member):
            continue
        digest = line.message.digest(ledger.domain)
        accepted = Accepted(
            line.message, from_hex(line.signature), digest, line.receipt.received_at
        )
        signer, has_receipt = _signer(ledger, accepted), _has_receipt(ledger, line, digest)
        if not kept:
            result.exported.append(accepted)
        if signer is None or not has_receipt:
            result.findings.append(_complaint(ledger, accepted.message, signer, kept))
        if signer is None or (kept and not has_receipt):
            continue
        if digest not in earliest or accepted.received_at < earliest[digest].received_at:
            earliest[digest] = accepted
            result.receipts[digest] = from_hex(line.receipt.signature)
        if signer == METERING_AGENT:
            result.by_agent.add(digest)
    result.messages = sorted(earliest.values(), key=lambda accepted: accepted.received_at)
    return result


def describe(ledger: Ledger, message: Message) -> str:
    return (
        f"the {message.type_name} message of #{message.member} from "
        f"{ledger.when(message.first_slot)} (version {message.version})"
    )


def _signer(ledger: Ledger, accepted: Accepted[Message]) -> int | None:
    """The member or the metering agent, by the arbiter's rules; None for anyone else."""
    message, address = accepted.message, recover(accepted.digest, accepted.signature)
    member = ledger.records.member(message.member)
    if member is None:
        return None
    if not isinstance(message, Readings):
        return member.number if address == member.account else None
    holders = member.number, METERING_AGENT
    return next((h for h in holders if ledger.speaks_for(h, address, message.first_slot)), None)


def _has_receipt(ledger: Ledger, line: MessageLine, digest: bytes) -> bool:
    receipt = line.receipt
    signed = ledger.domain.receipt_digest(digest, receipt.received_at)
    signer = recover(signed, from_hex(receipt.signature))
    return from_hex(receipt.digest) == digest and signer in ledger.records.keys[ORACLE]


def _complaint(ledger: Ledger, message: Message, signer: int | None, kept: bool) -> Finding:
    name = describe(ledger, message)
    if signer is None:
        text = f"{name} is not signed by a key that the registry has for them"
    else:
        text = f"the receipt for {name} is not the oracle's"
    check: Check = "signature" if signer is None else "receipt"
    if kept:
        return Finding(check, f"{text}; it is not from the export, and is ignored", "note")
    return Finding(check, text)
