"""The demo: the real server, scheduler and chain, with simulated members on a simulated clock."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from peerwatt.api.server import listen, serving
from peerwatt.api.service import Service
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.core.progress import Progress
from peerwatt.oracle.community import open_community
from peerwatt.oracle.config import parse_duration
from peerwatt.oracle.home import Home
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.scheduler import Scheduler
from peerwatt.oracle.settlement_summary import settlement_summary
from peerwatt.oracle.settler import Settler
from peerwatt.simulation.cast import Cast
from peerwatt.simulation.client import Client
from peerwatt.simulation.demo_home import CALENDAR, FIRST_SLOT, Village, fund
from peerwatt.simulation.interruption import Interruption
from peerwatt.simulation.member import enrol
from peerwatt.simulation.player import Player
from peerwatt.simulation.transport import Transport

DEFAULT_PORT = 8000
SECONDS_A_DAY = 90  # while serving: time enough to place an order before the next gate

_STEP_SECONDS = 1.0


@dataclass
class Clock:
    """Stands still while the oracle works, so a slow machine misses no gate."""

    now: float

    def __call__(self) -> float:
        return self.now


class SettledRound(NamedTuple):
    start: datetime
    totals: Json
    transaction: str


class Demo:
    """Goes on from the first day that its home has not settled."""

    def __init__(
        self, service: Service, clock: Clock, url: str, player: Player, interruption: Interruption
    ) -> None:
        self.service, self.url = service, url
        self._community, self._clock = service.community, clock
        self._player, self._interruption = player, interruption
        self._scheduler = Scheduler(self._community, clock)
        self._revisions_before = self._revisions()
        self._today = CALENDAR.round_of(FIRST_SLOT)
        while self._is_settled():
            self._today = CALENDAR.round_of(self._today.end)
        player.metered_until = self._today.first

    def play(self, days: int) -> Iterator[SettledRound]:
        """As fast as they settle."""
        self._step(Intake(self._community).gate_of(self._today) - 1)
        self._step(CALENDAR.seconds(self._today.first))
        grace = parse_duration(self._community.home.config.schedule.grace)
        for left in reversed(range(days)):
            midnight = CALENDAR.seconds(self._today.end)
            if midnight > time.time():
                return
            if left or not self._is_planned():
                self._step(midnight)
                self._scheduler.tick()
            else:
                self._close(midnight)
            if not self._is_settled():  # a member who is not ours has a silent meter
                self._step(midnight + grace)
            if not self._is_settled():
                raise PeerwattError("the demo cannot go on, as a round did not settle")
            yield self._turn_day()

    def play_on(self, seconds_a_day: float = SECONDS_A_DAY) -> Iterator[SettledRound]:
        """At a pace for watching, up to the present."""
        stride = 86_400 * _STEP_SECONDS / seconds_a_day
        while self._clock.now + stride < time.time():
            began = time.monotonic()
            self._step(self._clock.now + stride)
            while self._is_settled():
                yield self._turn_day()
            self._interruption.sleep(began + _STEP_SECONDS - time.monotonic())

    def summary(self) -> Json:
        """Of all the days that are settled."""
        period = Span(FIRST_SLOT, self._today.first - FIRST_SLOT)
        new_revisions = self._revisions() - self._revisions_before
        return settlement_summary(self._community, period, new_revisions)

    def _step(self, now: float) -> None:
        """The oracle goes first, so that meters find the plan that they are to follow."""
        self._interruption.check()
        self._clock.now = now
        self._scheduler.tick()
        self._player.bid(now)
        self._player.meter(CALENDAR.slot_at(now))

    def _close(self, midnight: int) -> None:
        """Settle today alone. The scheduler would also plan tomorrow, and `history` count it."""
        self._clock.now = midnight
        self._player.meter(self._today.end)
        Settler(self._community).deliver(self._today.first)

    def _is_planned(self) -> bool:
        record = self._community.records.rounds.get(self._today.first)
        return bool(record and record.plan)

    def _is_settled(self) -> bool:
        record = self._community.records.rounds.get(self._today.first)
        return bool(record and record.delivery)

    def _turn_day(self) -> SettledRound:
        span, self._today = self._today, CALENDAR.round_of(self._today.end)
        delivery = self._community.records.rounds[span.first].delivery
        assert delivery
        totals = settlement_summary(self._community, span, 0)["totals"]
        return SettledRound(CALENDAR.start(span.first), totals, delivery.transaction)

    def _revisions(self) -> int:
        return sum(len(record.revisions) for record in self._community.records.rounds.values())


def demo_listener(port: int | None) -> socket.socket:
    """Without a port, the usual one or else any that is free."""
    if port is not None:
        return listen(port=port)
    try:
        return listen(port=DEFAULT_PORT)
    except InputError:
        return listen()


@contextmanager
def running_demo(
    home: Home,
    village: Village,
    listener: socket.socket,
    interruption: Interruption,
    progress: Progress,
) -> Iterator[Demo]:
    with ExitStack() as stack:
        progress("Starting", 0, 3)
        community = stack.enter_context(open_community(home, progress=progress))
        if not stack.enter_context(community.database.lock("oracle", wait=False)):
            raise InputError(f"{home.path} is being served already; stop that first")
        progress("Starting", 1, 3)
        cast = Cast.of_households(village.members, CALENDAR, village.seed)
        members = enrol(community, cast.applicants, progress)
        progress("Starting", 2, 3)
        fund(community, members)
        clock = Clock(CALENDAR.seconds(FIRST_SLOT))
        service = Service(community, clock)
        url = stack.enter_context(serving(service, listener))
        client = Client(stack.enter_context(closing(Transport(url, interruption.sleep))))
        player = Player(client, cast, members, Span(FIRST_SLOT, SLOT_LIMIT - FIRST_SLOT))
        progress("Starting", 3, 3)
        yield Demo(service, clock, url, player, interruption)
