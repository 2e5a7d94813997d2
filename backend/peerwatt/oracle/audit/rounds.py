"""The audit of one round."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from peerwatt.chain.hashing import MerkleTree
from peerwatt.chain.messages import Accepted, Message, Readings
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.core.ledger import Lines
from peerwatt.oracle.audit.files import Evidence
from peerwatt.oracle.audit.findings import Finding, differences
from peerwatt.oracle.audit.ledger import Ledger
from peerwatt.oracle.audit.receipts import Verified, describe
from peerwatt.oracle.config import Market
from peerwatt.oracle.inputs import Inputs, Submissions
from peerwatt.oracle.mechanisms import Mechanism, Plan, mechanism
from peerwatt.oracle.offers import hash_options
from peerwatt.oracle.records import RevisionRecord, RoundRecord
from peerwatt.store.events import block_of

Messages = Sequence[Accepted[Message]]

# Options, reports and profiles are any JSON that the oracle or a member chose.
_MALFORMED = (PeerwattError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError)
_MARKETS = (Market(buyers="all"), Market(buyers="consumers"))
_MOST_TO_SEARCH = 300  # messages, each of which costs a Merkle tree


def counted(messages: Messages, revision: RevisionRecord) -> list[Accepted[Message]]:
    """Those that a revision must take into account."""
    return [
        accepted
        for accepted in messages
        if accepted.received_at <= revision.cutoff
        and (revision.delivered or not isinstance(accepted.message, Readings))
    ]


def unsettled(ledger: Ledger, messages: Messages, end: int) -> Iterator[Finding]:
    """For slots that end at `end` and have no delivery."""
    times = [a.received_at // 10**6 for a in messages if isinstance(a.message, Readings)]
    if (
        times
        and ledger.now >= max(*times[:1], ledger.calendar.seconds(end)) + ledger.correction_time
    ):
        yield Finding("overdue", "the oracle has acknowledged readings, and has not settled them")


class RoundAudit(ABC):
    """What the audit of the whole community and that of one member have in common."""

    def __init__(
        self, ledger: Ledger, evidence: Evidence, record: RoundRecord, verified: Verified
    ) -> None:
        assert evidence.header
        self._ledger = ledger
        self._evidence = evidence
        self._header = evidence.header
        self._record = record
        self._verified = verified
        self._round = record.span.first
        self._options = evidence.options.get(self._round, {})
        current = record.current
        plan = record.plan_before(current.number + 1) if current else None
        self._in_effect = {revision.number for revision in (plan, current) if revision}
        self._plan = plan

    def findings(self) -> Iterator[Finding]:
        yield from self._verified.findings
        yield from self._overdue()
        yield from self._agent_overrides()
        if self._plan:
            yield from self._timing(self._plan)
        try:
            chosen = mechanism(self._record.terms.mechanism)
        except InputError as error:
            yield Finding("terms", str(error))
            return
        yield from self._terms(chosen)
        for revision in self._record.revisions.values():
            for finding in self._revision(chosen, revision):
                if revision.number in self._in_effect or finding.status == "note":
                    yield replace(finding, revision=revision.number)
                elif finding.status == "fault":
                    yield replace(finding, revision=revision.number, status="corrected")

    @abstractmethod
    def _check_root(self, revision: RevisionRecord) -> Iterator[Finding]: ...

    @abstractmethod
    def _check_plan(self, chosen: Mechanism, inputs: Inputs, plan: Plan) -> Iterator[Finding]: ...

    @abstractmethod
    def _check_delivery(
        self, chosen: Mechanism, inputs: Inputs, plan: Plan, lines: Lines
    ) -> Iterator[Finding]: ...

    def _revision(self, chosen: Mechanism, revision: RevisionRecord) -> list[Finding]:
        findings = list(self._check_root(revision))
        header, has_options = self._header, self._has_options()
        # An older export can hold all messages of a revision, but never its proofs or its report.
        lacking = findings or not has_options or not revision.delivered or header.member is not None
        if lacking and block_of(revision.position) > header.last_block:
            return [Finding("root", "it is newer than the export; get a new one", "unchecked")]
        if not has_options:
            return [*findings, Finding("terms", "the export lacks the options that the terms name")]

        ledger, record = self._ledger, self._record
        members = ledger.records.members_at(revision.position)
        known = {member.number for member in members}
        messages = [
            a for a in counted(self._verified.messages, revision) if a.message.member in known
        ]
        inputs = Inputs(
            ledger.calendar, record.span, members, messages, record.terms, self._options
        )
        plan = self._as_plan(record.plan_before(revision.number + 1))
        lines = ledger.index.lines(revision) if revision.delivered else None
        try:
            if lines is None:
                findings += self._check_plan(chosen, inputs, plan)
            elif members:
                findings += self._check_delivery(chosen, inputs, plan, lines)
        except _MALFORMED as error:
            cause = str(error) if isinstance(error, PeerwattError) else repr(error)
            findings.append(Finding("plan", f"it cannot be recomputed from the export: {cause}"))
        return findings

    def _as_plan(self, revision: RevisionRecord | None) -> Plan:
        if revision is None:
            return Plan()
        report: Json = self._evidence.reports.get((self._round, revision.number), {})
        return Plan(self._ledger.index.lines(revision), report)

    def _has_options(self) -> bool:
        with suppress(ValueError):  # NaN has no canonical form
            return hash_options(self._options) == self._record.terms.options_hash
        return False

    def _terms(self, chosen: Mechanism) -> Iterator[Finding]:
        terms = self._record.terms
        if terms.rules not in map(chosen.rules_for, _MARKETS):
            yield Finding("terms", f"the published rules are not those of {terms.mechanism}")
        if terms.kinds != chosen.kinds:
            yield Finding(
                "terms", f"the published kinds of line are not those of {terms.mechanism}"
            )

    def _overdue(self) -> Iterator[Finding]:
        ledger, delivery = self._ledger, self._record.delivery
        if delivery is None:
            yield from unsettled(ledger, self._verified.messages, self._record.span.end)
        for accepted in self._verified.messages:
            revision = delivery if isinstance(accepted.message, Readings) else self._plan
            due = accepted.received_at // 10**6 + ledger.correction_time
            if revision and accepted.received_at > revision.cutoff and ledger.now >= due:
                yield Finding(
                    "overdue",
                    f"{describe(ledger, accepted.message)} came after the cutoff, and the "
                    f"{ledger.correction_time:,} s for a correction have passed",
                    revision=revision.number,
                )

    def _agent_overrides(self) -> Iterator[Finding]:
        """The operator appoints the agent, so a member should learn when it overrules a meter."""
        ledger, verified = self._ledger, self._verified
        if not 0 < len(verified.by_agent) < len(verified.messages):
            return
        found = Submissions(
            ledger.calendar, self._record.span, ledger.records.members, verified.messages
        )
        for older, newer in found.supersessions():
            if newer.digest in verified.by_agent and older.digest not in verified.by_agent:
                text = f"the metering agent has replaced {describe(ledger, older.message)}"
                yield Finding("agent", text, "note")

    def _timing(self, plan: RevisionRecord) -> Iterator[Finding]:
        if self._ledger.time_of(plan.position) > self._ledger.calendar.seconds(self._round):
            text = "the plan was committed after delivery began, as it is when settling from files"
            yield Finding("late_plan", text, "note", plan.number)

    def _left_out(self, accepted: Accepted[Message]) -> Finding:
        name = describe(self._ledger, accepted.message)
        return Finding("left_out", f"{name} has a receipt from before the cutoff, and is left out")


class CommunityAudit(RoundAudit):
    """With everyone's messages, every line can be recomputed."""

    def _check_root(self, revision: RevisionRecord) -> Iterator[Finding]:
        due = counted(self._verified.messages, revision)
        digests = {accepted.digest for accepted in due}
        exported = {accepted.digest for accepted in counted(self._verified.exported, revision)}
        # A hash does not say what it lacks, so the likely sets of leaves are tried.
        guesses = [digests, exported]
        if MerkleTree(digests).root != revision.inputs_root and len(due) <= _MOST_TO_SEARCH:
            guesses += (digests - {digest} for digest in digests)
        for leaves in guesses:
            if MerkleTree(leaves).root == revision.inputs_root:
                yield from (self._left_out(a) for a in due if a.digest not in leaves)
                return
        yield Finding(
            "root", f"the Merkle root is not that of the {len(due):,} messages up to the cutoff"
        )

    def _check_plan(self, chosen: Mechanism, inputs: Inputs, plan: Plan) -> Iterator[Finding]:
        if "failure" in plan.report and not len(plan.lines):
            try:
                chosen.plan(inputs)
            except PeerwattError as error:
                yield Finding("plan", f"no plan can be found, so nobody trades: {error}", "note")
                return
        faults = chosen.check_plan(inputs, plan)
        if faults is None:
            yield from differences(plan.lines, chosen.plan(inputs).lines)
        yield from (Finding("plan", fault) for fault in faults or ())

    def _check_delivery(
        self, chosen: Mechanism, inputs: Inputs, plan: Plan, lines: Lines
    ) -> Iterator[Finding]:
        return differences(lines, chosen.deliver(inputs, plan))
