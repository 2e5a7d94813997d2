"""Audits each round of a case, and says what was found."""

from collections import Counter
from collections.abc import Iterator

from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Kind
from peerwatt.core.progress import Progress, silent, tracked
from peerwatt.core.units import format_micro, from_micro
from peerwatt.oracle.audit.case import Case
from peerwatt.oracle.audit.findings import Difference, Finding, Value
from peerwatt.oracle.audit.member import MemberAudit
from peerwatt.oracle.audit.receipts import verify
from peerwatt.oracle.audit.rounds import CommunityAudit, unsettled


def audit(case: Case, progress: Progress = silent) -> Json:
    """It has `passed` if nothing in force is faulty or unchecked."""
    ledger, evidence = case.ledger, case.evidence
    if evidence.header is None:
        raise InputError("receipts alone cannot be audited; add the file from `peerwatt export`")
    records = ledger.records.rounds_in(case.period) if case.period.count else []
    published = {record.span: record for record in records}
    auditor = CommunityAudit if case.member is None else MemberAudit
    findings: list[Json] = []
    digests: set[bytes] = set()
    for span in tracked(sorted({*published, *_without_terms(case)}), "Auditing rounds", progress):
        verified = verify(ledger, evidence, span, case.member)
        digests |= verified.receipts.keys()
        if span in published:
            found = list(auditor(ledger, evidence, published[span], verified).findings())
        else:
            found = [*verified.findings, *unsettled(ledger, verified.messages, span.end)]
        findings += [_as_json(case, span.first, finding) for finding in found]

    statuses = Counter(finding["status"] for finding in findings)
    settled = sum(bool(record.revisions) for record in records)
    return {
        "passed": not statuses["fault"] and not statuses["unchecked"],
        "chain_id": ledger.contracts.deployment.chain_id,
        "clearinghouse": ledger.contracts.deployment.clearinghouse,
        "member": case.member,
        "totals": {
            "rounds": settled,
            "rounds_not_covered": sum(bool(r.revisions) for r in ledger.records.rounds.values())
            - settled,
            "revisions": sum(len(record.revisions) for record in records),
            "messages": len(digests),
            "faults": statuses["fault"],
            "unchecked": statuses["unchecked"],
            "corrected": statuses["corrected"],
            "notes": statuses["note"],
        },
        "findings": findings,
    }


def _without_terms(case: Case) -> Iterator[Span]:
    """The stretches, of a day at most, that have messages and belong to no round."""
    calendar, records = case.ledger.calendar, case.ledger.records
    spans = (span.overlap(case.period) for span in case.evidence.spans)
    for day in {day for span in spans for day in calendar.rounds(span)}:
        first = day.first
        for taken in [*(record.span for record in records.rounds_in(day)), Span(day.end, 0)]:
            if (gap := Span(first, taken.first - first)).overlap(case.period).count:
                yield gap
            first = taken.end


def _as_json(case: Case, round_: int, finding: Finding) -> Json:
    result = {
        "status": finding.status,
        "check": finding.check,
        "round": round_,
        "start": case.ledger.calendar.start(round_).isoformat(),
        "revision": finding.revision,
    }
    if isinstance(finding.detail, Difference):
        return result | _line(case, finding.detail)
    return result | {"message": finding.detail}


def _line(case: Case, line: Difference) -> Json:
    def numbers(value: Value | None) -> Json | None:
        return (
            None if value is None else {"kwh": from_micro(value[0]), "amount": from_micro(value[1])}
        )

    def words(value: Value | None) -> str:
        return "no line" if value is None else "{} kWh for {}".format(*map(format_micro, value))

    kind, payer, payee = Kind(line.kind).label, case.name(line.payer), case.name(line.payee)
    return {
        "message": f"{case.ledger.when(line.slot)} {kind}, {payer} pays {payee}: "
        f"committed {words(line.committed)}, expected {words(line.expected)}",
        "line": {
            "start": case.ledger.calendar.start(line.slot).isoformat(),
            "kind": kind,
            "payer": payer,
            "payee": payee,
            "committed": numbers(line.committed),
            "expected": numbers(line.expected),
        },
    }
