"""Takes a round from its terms to released money.

Each step compares the chain with what the stored inputs call for, and sends the difference. So
any step can be repeated, by any process, after any interruption.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from peerwatt.chain.contracts import Call, Phase
from peerwatt.chain.keys import Key
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.revision import Revision, sweep_calls
from peerwatt.chain.terms import Rule
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Lines
from peerwatt.oracle.archive import Archive, options_key, plan_key
from peerwatt.oracle.community import Community
from peerwatt.oracle.funds import Funds
from peerwatt.oracle.inputs import Inputs
from peerwatt.oracle.mechanisms import Plan, mechanism
from peerwatt.oracle.offers import Offer
from peerwatt.oracle.records import RevisionRecord, RoundRecord
from peerwatt.store import documents
from peerwatt.store.database import draw_times

_GAS_TO_PUBLISH = 250_000
_GAS_TO_SUPERSEDE = 200_000


class Settler:
    """A round is given by its first slot."""

    def __init__(self, community: Community) -> None:
        self._community = community
        self._house = community.contracts.clearinghouse
        self._archive = Archive(community)
        self._funds = Funds(community)

    def publish(self, offers: Sequence[Offer]) -> None:
        """Publish, as the operator, those terms that the chain does not have."""
        community = self._community
        with community.turn() as records:
            published = {first: r.terms.arguments() for first, r in records.rounds.items()}
            new = [o for o in offers if published.get(o.terms.span.first) != o.terms.arguments()]
            if not new:
                return
            if not community.home.has_key("operator"):
                raise InputError(
                    "a round has no terms, and the operator's key is not here; "
                    "where it is, run: peerwatt round publish"
                )
            with community.database.write() as connection:
                for offer in new:
                    documents.save(connection, options_key(offer.terms), offer.options)
            calls = (
                self._house.call("publishTerms", *offer.terms.arguments(), gas=_GAS_TO_PUBLISH)
                for offer in new
            )
            self._send(calls, new[0].terms.span.first, community.home.key("operator"))

    def plan(self, round_: int, failure: str | None = None, force: bool = False) -> bool:
        """Commit the plan of a round that clears ahead, if it has none or a wrong one that is held.

        With `failure`, the reason why it could not be cleared, the plan is to trade nothing.
        """
        with self._community.turn():
            record = self.finish(round_)
            open_to_change = record.plan is None or record.phase is Phase.HELD or not record.current
            if Rule.CLEARS_AHEAD not in record.terms.rules or not open_to_change:
                return False
            cutoff = self._cutoff()
            inputs = self._archive.inputs(record, cutoff).ahead()
            if failure:
                plan = Plan(report={"failure": failure})
            else:
                plan = mechanism(record.terms.mechanism).plan(inputs)
            stands = record.current and record.plan and self._has_lines(record.plan, plan.lines)
            if stands and not force:
                return False
            if plan.tariff:
                self.publish([Offer(replace(record.terms, tariff=plan.tariff), inputs.options)])
            self.commit(inputs, plan.lines, cutoff, plan)
            return True

    def deliver(self, round_: int, force: bool = False) -> bool:
        """Commit the round as its readings have it. False if the chain has it so already.

        A held round stays held while it would come out the same, unless `force` is given.
        """
        with self._community.turn():
            self.plan(round_, force=force)
            record, cutoff = self._community.records.rounds[round_], self._cutoff()
            inputs, current = self._archive.inputs(record, cutoff), record.delivery
            same_inputs = current is not None and current.inputs_root == inputs.tree.root
            if same_inputs and record.phase is not Phase.HELD and not force:
                return False
            plan = self._archive.plan(record, record.plan)
            chosen = mechanism(record.terms.mechanism)
            lines = chosen.deliver(inputs, plan) if inputs.members else Lines.empty()
            lifts_hold = force and record.phase is Phase.HELD
            if current and same_inputs and not lifts_hold and self._has_lines(current, lines):
                return False
            self.commit(inputs, lines, cutoff)
            return True

    def correct(self, round_: int, force: bool = False) -> bool:
        """Clear a round again, as far as it has come."""
        with self._community.turn() as records:
            revisions = records.rounds[round_].revisions.values()
            if not revisions:
                raise InputError("that round has not been settled yet; run: peerwatt settle")
            if any(revision.delivered for revision in revisions):
                return self.deliver(round_, force)
            return self.plan(round_, force=force)

    def commit(self, inputs: Inputs, lines: Lines, cutoff: int, plan: Plan | None = None) -> None:
        """Send lines as the round's next revision, or the rest of them if they are half-sent."""
        round_, oracle = inputs.span.first, self._community.role_key("oracle")
        with self._community.turn() as records:
            record, accounts = records.rounds[round_], FIRST_MEMBER + len(records.members)
            tariff, root = record.terms.tariff, inputs.tree.root
            revision = Revision(tariff, lines, accounts, plan is None, root, cutoff)
            draft = self._house.read("draft")
            if revision.continues(draft):
                number, resume_at = draft["revision"], draft["nextSlot"]
            else:
                number, resume_at = self._house.read("roundOf", round_)["opened"] + 1, None
            if plan:
                with self._community.database.write() as connection:
                    documents.save(connection, plan_key(round_, number), plan.report)

            self._funds.keep_bond()
            self._prove_supersessions(inputs, oracle)
            totals = [*map(record.totals_of, (record.released, record.posted)), revision.totals]
            calls = [
                *revision.calls(self._house, number, resume_at),
                *sweep_calls(self._house, "post", round_, totals),
            ]
            self._send(calls, round_, oracle)

    def finish(self, round_: int, key: Key | None = None) -> RoundRecord:
        """Complete a posting or a release that was left half done. Anyone's key may."""
        with self._community.sender.turn():
            record = self._community.records.rounds[round_]
            if record.phase in (Phase.POSTING, Phase.PENDING):
                state = self._house.read("roundOf", round_)
                if state["phase"] in (Phase.POSTING, Phase.RELEASING):
                    self._sweep(record, state["phase"] == Phase.POSTING, state["cursor"], key)
            return self._community.records.rounds[round_]

    def release_due(self, key: Key | None = None) -> list[int]:
        """Finish any posting, and release each round whose challenge window has passed."""
        community = self._community
        with community.turn() as records:
            for round_ in [r for r in records.rounds if records.rounds[r].phase is Phase.POSTING]:
                self.finish(round_, key)
            # Asking a devnet for the time mines a block, so the wall clock goes first.
            if not self._ripe(max(time.time(), community.node.head().timestamp)):
                return []
            ripe = self._ripe(community.chain_time())
            for record in ripe:
                cursor = self._house.read("roundOf", record.span.first)["cursor"]
                self._sweep(record, False, cursor, key)
        return [record.span.first for record in ripe]

    def hold(self, round_: int) -> None:
        with self._community.turn():
            self._send(
                [self._house.call("hold", round_)], round_, self._community.home.key("operator")
            )

    def void(self, round_: int, key: Key) -> None:
        """Undo a round that the oracle has abandoned."""
        with self._community.turn():
            self._community.chain_time()
            self._send([self._house.call("void", round_)], round_, key)
            self.finish(round_, key)

    def _ripe(self, now: float) -> list[RoundRecord]:
        latest = now - self._community.challenge_window
        rounds = self._community.records.rounds.values()
        return [
            r
            for r in rounds
            if r.phase is Phase.PENDING and r.delivery and r.window_start <= latest
        ]

    def _sweep(self, record: RoundRecord, posting: bool, cursor: int, key: Key | None) -> None:
        numbers = [record.released, record.posted, *([record.in_force] if posting else [])]
        totals, round_ = [record.totals_of(number) for number in numbers], record.span.first
        calls = sweep_calls(self._house, "post" if posting else "release", round_, totals, cursor)
        self._send(calls, round_, key or self._community.role_key("oracle"))

    def _prove_supersessions(self, inputs: Inputs, oracle: Key) -> None:
        """Else a member could challenge the new lines with the message that they replaced."""
        arbiter, known = self._community.contracts.arbiter, self._community.records.superseded
        calls = (
            arbiter.call(
                "supersede",
                older.message.envelope(),
                newer.message.envelope(),
                newer.signature,
                gas=_GAS_TO_SUPERSEDE,
            )
            for older, newer in inputs.supersessions()
            if (older.digest, newer.digest) not in known
        )
        self._community.sender.send(oracle, arbiter.bundle(calls), inputs.span.first)

    def _send(self, calls: Iterable[Call], round_: int, key: Key) -> None:
        self._community.sender.send(key, self._house.bundle(calls), round_)
        self._community.index.sync()

    def _cutoff(self) -> int:
        """Every message with an earlier time is stored, and none will be given one."""
        with self._community.database.write() as connection:
            return draw_times(connection)

    def _has_lines(self, revision: RevisionRecord, lines: Lines) -> bool:
        return self._community.index.lines(revision).rows() == lines.rows()
