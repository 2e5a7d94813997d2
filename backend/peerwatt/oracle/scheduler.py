"""Closes rounds on schedule."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from peerwatt.chain.contracts import Phase
from peerwatt.chain.node import ChainUnavailableError
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Span
from peerwatt.core.errors import PeerwattError
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.config import parse_duration
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.offers import Offers
from peerwatt.oracle.records import RoundRecord
from peerwatt.oracle.settler import Settler
from peerwatt.store import documents
from peerwatt.store.database import DatabaseUnavailableError

log = logging.getLogger(__name__)

HEARTBEAT = "heartbeat"  # the key of the document in which the acting oracle reports

_GATHER_SECONDS = 30  # late readings tend to come together, and can share a correction
_RETRY_SECONDS = 60
_HEARTBEAT_SECONDS = 5


@dataclass
class _Arrivals:
    span: Span
    latest: int = 0  # the last reading's time of receipt
    waiting_since: float | None = None  # by the market's clock
    found_incomplete: int = -1  # `latest` when readings were last found missing


class Scheduler:
    """`clock` is the market's time, which a simulation may speed up."""

    def __init__(self, community: Community, clock: Callable[[], float] = time.time) -> None:
        self._community = community
        self._calendar = community.calendar
        self._clock = clock
        self._settler = Settler(community)
        self._intake = Intake(community, clock)
        # A reading that has waited a quarter of the challenge window is overdue.
        grace = parse_duration(community.home.config.schedule.grace)
        self._grace = min(grace, community.challenge_window / 8)
        self._arrivals: dict[int, _Arrivals] = {}
        self._seen_until = 0
        self._failures: dict[int, tuple[float, str]] = {}  # by round: when, and why
        self._left_held: set[tuple[int, int]] = set()
        self._last_heartbeat = 0.0
        self._said = ""

    def run(self, stop: threading.Event, pause: float = 1.0) -> None:
        """Until `stop` is set. Of several oracles on one database, one acts; the rest stand by."""
        while not stop.is_set():
            try:
                with self._community.database.lock("oracle", wait=False) as acting:
                    if acting:
                        self._act(stop, pause)
                    else:
                        self._say(logging.INFO, "Standing by: another process is the oracle.")
            except PeerwattError as error:
                self._say(logging.WARNING, str(error))
            except Exception:
                log.exception("The oracle failed, and will try again.")
            stop.wait(pause)

    def tick(self, stop: threading.Event | None = None) -> None:
        """Do all that is due. A round that fails holds up no other."""
        community = self._community
        community.revive()
        with community.turn():
            self._note_arrivals()
        for span in self._spans():
            if stop and stop.is_set():
                return
            failed_at, _ = self._failures.get(span.first, (-math.inf, ""))
            if time.monotonic() >= failed_at + _RETRY_SECONDS:
                self._try(span)
        self._settler.release_due()
        self._beat()

    def _act(self, stop: threading.Event, pause: float) -> None:
        with self._beating():
            while not stop.is_set():
                self.tick(stop)
                self._say(logging.INFO, "Acting as the oracle.")
                stop.wait(pause)

    @contextmanager
    def _beating(self) -> Iterator[None]:
        """Keep the heartbeat fresh through a long solve."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_HEARTBEAT_SECONDS):
                with suppress(DatabaseUnavailableError):
                    self._beat()

        threading.Thread(target=beat, name="heartbeat", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _say(self, level: int, message: str) -> None:
        if message != self._said:
            log.log(level, "%s", message)
        self._said = message

    def _spans(self) -> list[Span]:
        """The rounds with terms or readings, and those that should have terms by now."""
        spans = {record.span for record in self._community.records.rounds.values()}
        spans |= {arrivals.span for arrivals in self._arrivals.values()}
        market = self._community.home.config.market
        if market.buy is not None and mechanism(market.mechanism).signed_ahead:
            # Members need the terms of the first round whose gate is still open.
            now = self._clock()
            span = self._calendar.round_of(self._calendar.slot_at(now))
            while self._intake.gate_of(span) <= now:
                span = self._calendar.round_of(span.end)
            spans.add(span)
        return sorted(spans)

    def _try(self, span: Span) -> None:
        try:
            self._advance(span)
        except (ChainUnavailableError, DatabaseUnavailableError):
            raise
        except PeerwattError as error:
            log.warning("The round of %s: %s", self._name(span), error)
            self._failures[span.first] = time.monotonic(), str(error)
        else:
            self._failures.pop(span.first, None)

    def _advance(self, span: Span) -> None:
        community, round_, now = self._community, span.first, self._clock()
        if round_ not in community.records.rounds:
            home = community.home
            offers = Offers(home.config.market, self._calendar, community.roster().ids, home.path)
            self._settler.publish([offers.for_round(span)])
        record = community.records.rounds[round_]
        ended = now >= self._calendar.seconds(span.end)
        needs_plan = Rule.CLEARS_AHEAD in record.terms.rules and record.plan is None
        if record.phase is Phase.HELD and (round_, record.in_force) not in self._left_held:
            if not self._settler.correct(round_):
                self._left_held.add((round_, record.in_force))
        elif needs_plan and now >= self._intake.gate_of(span):
            self._plan(span, give_up=now >= self._calendar.seconds(span.first))
        if ended and self._is_due(community.records.rounds[round_]):
            if self._settler.deliver(round_):
                log.info("Settled the round of %s.", self._name(span))
            self._arrivals[round_].waiting_since = None
        self._beat()

    def _plan(self, span: Span, give_up: bool) -> None:
        """If no plan is found before delivery begins, everyone deals with the grid."""
        _, failure = self._failures.get(span.first, (0, None))
        self._settler.plan(span.first, failure if give_up else None)
        log.info("Planned the round of %s.", self._name(span))

    def _is_due(self, record: RoundRecord) -> bool:
        arrivals = self._arrivals.setdefault(record.span.first, _Arrivals(record.span))
        if record.delivery and arrivals.latest <= record.delivery.cutoff:
            return False
        if arrivals.waiting_since is None:
            arrivals.waiting_since = self._clock()
        # Counted from when we could first have settled, so a replay of old days gets its grace too.
        waited = self._clock() - arrivals.waiting_since
        if record.delivery:
            return waited >= min(self._grace, _GATHER_SECONDS)
        return waited >= self._grace or self._is_complete(arrivals)

    def _is_complete(self, arrivals: _Arrivals) -> bool:
        if arrivals.found_incomplete == arrivals.latest:
            return False
        if arrivals.latest and Archive(self._community).is_complete(arrivals.span):
            return True
        arrivals.found_incomplete = arrivals.latest
        return False

    def _note_arrivals(self) -> None:
        for span, latest in Archive(self._community).arrivals(self._seen_until).items():
            self._arrivals.setdefault(span.first, _Arrivals(span)).latest = latest
            self._seen_until = max(self._seen_until, latest)

    def _beat(self) -> None:
        if time.time() < self._last_heartbeat + _HEARTBEAT_SECONDS:
            return
        self._last_heartbeat = time.time()
        failures = {str(round_): why for round_, (_, why) in self._failures.copy().items()}
        with self._community.database.write() as connection:
            documents.save(connection, HEARTBEAT, {"time": time.time(), "failures": failures})

    def _name(self, span: Span) -> str:
        return f"{self._calendar.start(span.first):%Y-%m-%d %H:%M}"
