"""Finds the challenges that the arbiter will uphold, and sends them."""

from collections import Counter
from collections.abc import Iterator

from peerwatt.chain.contracts import Call, Phase, explain
from peerwatt.chain.hashing import to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.node import TRANSACTION_GAS_CAP, Node, RpcError
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.reverts import RevertError
from peerwatt.core.clearing import Json
from peerwatt.core.progress import Progress, silent, tracked
from peerwatt.oracle.audit.case import Case
from peerwatt.oracle.audit.claims import Claim, Claims
from peerwatt.oracle.audit.ledger import Ledger
from peerwatt.oracle.audit.receipts import verify
from peerwatt.oracle.audit.report import audit
from peerwatt.oracle.config import ChainSettings
from peerwatt.oracle.records import RoundRecord
from peerwatt.oracle.sender import Sender

# These refusals hold for every slot of a message.
_ABOUT_THE_MESSAGE = ("BadReceipt", "BadSignature", "NotYetDue")


def challenge(
    case: Case, key: Key | None, sender: Sender | None = None, progress: Progress = silent
) -> Json:
    """Challenge each round that can be; one upheld challenge holds it. Without a key, only try.

    The result has the `challenges`, and the rounds whose faults remain `unchallenged`.
    """
    ledger = case.ledger
    sender = sender or Sender(ledger.database, ledger.contracts.node, ChainSettings(), False)
    records = ledger.records.rounds_in(case.period) if case.period.count else []
    numbers, challenges = _members(case, key), []
    for record in tracked([r for r in records if not _obstacle(ledger, r)], "Trying", progress):
        verified = verify(ledger, case.evidence, record.span, case.member)
        for claim, call, refusal in _attempts(ledger, Claims(ledger, record, verified, numbers)):
            outcome = _refused(refusal) if refusal else _send(sender, key, call, record)
            challenges.append(_describe(case, record, claim) | outcome)
    upheld = {result["round"] for result in challenges if result["upheld"]}
    return {
        "chain_id": ledger.contracts.deployment.chain_id,
        "clearinghouse": ledger.contracts.deployment.clearinghouse,
        "open_rounds": sum(not _obstacle(ledger, record) for record in records),
        "challenges": challenges,
        "unchallenged": _unchallenged(case, upheld, progress) if case.evidence.header else [],
    }


def refusal_of(node: Node, call: Call) -> RevertError | None:
    """Why the contract would refuse a call, if it would. This costs nothing."""
    request = {"to": call.to, "data": to_hex(call.data), "gas": hex(TRANSACTION_GAS_CAP)}
    try:
        node.request("eth_call", request, "latest")
    except RpcError as error:
        if isinstance(reason := explain(error), RevertError):
            return reason
        raise
    return None


def _send(sender: Sender, key: Key | None, call: Call, record: RoundRecord) -> Json:
    if key is None:
        return {"upheld": True}
    try:
        [receipt] = sender.send(key, [call], record.span.first)
    except RevertError as refusal:  # another challenger, or a correction, was quicker
        return _refused(refusal)
    return {"upheld": True, "transaction": receipt["transactionHash"]}


def _refused(refusal: RevertError) -> Json:
    return {"upheld": False, "refusal": str(refusal)}


def _members(case: Case, key: Key | None) -> list[int]:
    """The reward goes to the member concerned, so the sender's own claims come first."""
    if case.member is not None:
        return [case.member]
    address = key.address if key else None
    return [
        m.number for m in sorted(case.ledger.records.members, key=lambda m: m.account != address)
    ]


def _obstacle(ledger: Ledger, record: RoundRecord | None) -> str | None:
    if record is None or record.current is None:
        return "it is not settled, so there is no bill to challenge"
    if record.phase is Phase.HELD:
        return "it is held already, until the oracle corrects it"
    if record.phase is Phase.POSTING:
        return "its money is not yet posted; try again soon"
    closes = record.window_start + ledger.challenge_window
    if record.phase is not Phase.PENDING or (record.delivery and ledger.now >= closes):
        return "its challenge window has passed"
    return None


def _attempts(ledger: Ledger, claims: Claims) -> Iterator[tuple[Claim, Call, RevertError | None]]:
    """The first claim that holds or, if none does, one for each way of being refused."""
    refused: dict[str, tuple[Claim, Call, RevertError]] = {}
    useless = set()
    for claim in claims:
        if claim.proof and claim.proof.digest in useless:
            continue
        call = claims.call(claim)
        refusal = refusal_of(ledger.contracts.node, call)
        if refusal is None:
            yield claim, call, None
            return
        refused.setdefault(refusal.name, (claim, call, refusal))
        if claim.proof and refusal.name in _ABOUT_THE_MESSAGE:
            useless.add(claim.proof.digest)
    yield from refused.values()


def _describe(case: Case, record: RoundRecord, claim: Claim) -> Json:
    ledger, name = case.ledger, case.name(claim.member - FIRST_MEMBER)
    return {
        "round": record.span.first,
        "start": ledger.calendar.start(record.span.first).isoformat(),
        "revision": record.in_force,
        "member": claim.member,
        "ground": claim.ground,
        "message": f"at {ledger.when(claim.slot)}, {name} {claim.reason}",
    }


def _unchallenged(case: Case, upheld: set[int], progress: Progress) -> list[Json]:
    ledger, findings = case.ledger, audit(case, progress)["findings"]
    open_ = [
        f for f in findings if f["status"] in ("fault", "unchecked") and f["round"] not in upheld
    ]
    faults = Counter(finding["round"] for finding in open_ if finding["status"] == "fault")
    return [
        {
            "round": round_,
            "start": start,
            "faults": faults[round_],
            "message": (
                _obstacle(ledger, ledger.records.rounds.get(round_))
                or "only an audit can show them; ask the operator to hold the round"
            )
            if faults[round_]
            else "it is newer than the export; get a new one",
        }
        for round_, start in {finding["round"]: finding["start"] for finding in open_}.items()
    ]
