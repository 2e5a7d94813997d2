"""Brings together a chain and the evidence about it, with or without a home."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from peerwatt.chain.keys import parse_address
from peerwatt.chain.node import Node
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import SYSTEM_ACCOUNTS
from peerwatt.core.progress import Progress, silent
from peerwatt.oracle.audit.files import Evidence, Header, read_evidence
from peerwatt.oracle.audit.ledger import Ledger, read_ledger
from peerwatt.oracle.community import Community
from peerwatt.oracle.evidence import export_evidence


@dataclass(frozen=True)
class Scope:
    """What is to be examined. A member's id needs a home."""

    files: Sequence[Path] = ()
    clearinghouse: str | None = None
    member_id: str | None = None
    start: str | None = None
    stop: str | None = None


@dataclass(frozen=True)
class Case:
    ledger: Ledger
    evidence: Evidence
    period: Span
    member: int | None  # the only one whose messages count
    ids: tuple[str, ...] = ()  # as a home knows its members

    def name(self, party: int) -> str:
        """What to call the payer or payee of a line."""
        if party < 0:
            return SYSTEM_ACCOUNTS[party]
        return self.ids[party] if party < len(self.ids) else f"#{party + FIRST_MEMBER}"


@contextmanager
def open_case(
    source: Community | Node, scope: Scope, progress: Progress = silent
) -> Iterator[Case]:
    """If no file is an export, a home makes one, which is believed no more than any other."""
    evidence = read_evidence(scope.files)
    community = source if isinstance(source, Community) else None
    node = source.node if isinstance(source, Community) else source
    if scope.member_id is not None:
        if community is None:
            raise InputError("--member needs --home; an export says itself whose it is")
        if evidence.header and evidence.header.member != community.roster()[scope.member_id].number:
            raise InputError(f"the export is not that of {scope.member_id!r}; leave out --member")
    with ExitStack() as stack:
        place = _locate(node, community, evidence.header, scope.clearinghouse)
        ledger = stack.enter_context(read_ledger(node, *place, progress))
        period = ledger.calendar.period(scope.start, scope.stop)
        if header := evidence.header:
            period = period.overlap(Span(header.first_slot, header.slot_count))
        elif community:
            community.index.sync()
            lines = export_evidence(community, period, scope.member_id)
            evidence.add("the home's export", enumerate(map(str.encode, lines), 1))
        member = evidence.header.member if evidence.header else None
        if member is not None and ledger.records.member(member) is None:
            raise InputError(f"the export is of member #{member}, whom the registry does not have")
        yield Case(ledger, evidence, period, member, community.roster().ids if community else ())


def _locate(
    node: Node, community: Community | None, header: Header | None, pinned: str | None
) -> tuple[str, int]:
    """The clearinghouse on which all sources agree, and the block to read from."""
    claims, first_block = {}, 0
    if header:
        if header.chain_id != node.chain_id:
            raise InputError(
                f"the export is of chain {header.chain_id}, but the node at {node.name} is of "
                f"chain {node.chain_id}; check --rpc-url"
            )
        claims["the export"], first_block = header.clearinghouse.lower(), header.first_block
    if community:
        deployment = community.contracts.deployment
        claims["the home"], first_block = deployment.clearinghouse.lower(), deployment.first_block
    if pinned is not None:
        claims["--clearinghouse"] = parse_address(pinned, "the clearinghouse")
    if not claims:
        raise InputError("no file is an export, to name the contracts; give --clearinghouse")
    if len(set(claims.values())) > 1:
        said = ", and ".join(f"{source} names {address}" for source, address in claims.items())
        raise InputError(f"these are not of one community: {said}")
    return next(iter(claims.values())), first_block
