"""`simulate`: a cast played against a running oracle, in real or accelerated time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TextIO

from peerwatt.core.calendar import SLOT_LIMIT, Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.progress import Progress, silent
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.load import load_readings
from peerwatt.oracle.agent import check_plausible
from peerwatt.oracle.community import Community, open_community
from peerwatt.oracle.home import Home
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.simulation.cast import Cast
from peerwatt.simulation.client import Client
from peerwatt.simulation.interruption import Interruption
from peerwatt.simulation.member import enrol
from peerwatt.simulation.player import Player
from peerwatt.simulation.transport import Transport

DEFAULT_MEMBERS = 10

_POLL_SECONDS = 5.0


@dataclass(frozen=True)
class Script:
    """What to play. Without `speed`, slots that are past go as fast as the oracle takes them."""

    files: Sequence[Path] = ()
    hints: Hints = NO_HINTS
    members: int | None = None
    seed: int = 0
    start: str | None = None
    days: int | None = None
    speed: float | None = None


class Session:
    """Registers the cast in the home, and from then on talks only to the server."""

    def __init__(
        self,
        script: Script,
        home: Home,
        client: Client,
        warn: Callable[[str], None],
        progress: Progress = silent,
    ) -> None:
        _check(script, home, client)
        self._script, self._client, self._calendar = script, client, client.calendar
        self._warn, self._progress = warn, progress
        with open_community(home) as community:
            cast, self._period = self._replay(community) if script.files else self._households()
            self._explain(home)
            self._members = enrol(community, cast.applicants, progress)
            self._name_the_silent(community)
        self.player = Player(client, cast, self._members, self._period)

    def describe(self) -> str:
        calendar, period = self._calendar, self._period
        end = f"to {_name(calendar, period.end)}" if period.end < SLOT_LIMIT else "on"
        return f"{len(self._members):,} meters from {_name(calendar, period.first)} {end}"

    def run(self, interruption: Interruption) -> None:
        """Until the period is played. No slot is reported before it ends by the oracle's clock."""
        calendar, period, player = self._calendar, self._period, self.player
        speed, began = self._script.speed or math.inf, time.monotonic()
        while player.metered_until < period.end:
            interruption.check()
            now, elapsed = self._client.time(), time.monotonic() - began
            player.bid(now)
            played = min(calendar.seconds(period.first) + max(elapsed, 1e-6) * speed, now)
            until = min(calendar.slot_at(played), calendar.round_of(player.metered_until).end)
            if until > player.metered_until:
                player.meter(until)
                known_end = period.end if period.end < SLOT_LIMIT else calendar.slot_at(now)
                done = player.metered_until - period.first
                self._progress("Sending slots", done, known_end - period.first)
            else:
                next_end = calendar.seconds(player.metered_until + 1)
                wait = max((next_end - played) / speed, next_end - now)
                interruption.sleep(min(wait, _POLL_SECONDS))

    def _households(self) -> tuple[Cast, Span]:
        script, calendar = self._script, self._calendar
        cast = Cast.of_households(script.members or DEFAULT_MEMBERS, calendar, script.seed)
        today = calendar.start(calendar.slot_at(self._client.time())).date()
        first = calendar.first_slot_of(today - timedelta(days=script.days or 0))
        return cast, self._limited(self._first(first), SLOT_LIMIT)

    def _replay(self, community: Community) -> tuple[Cast, Span]:
        script, owners = self._script, community.roster().owners
        loaded = load_readings(script.files, script.hints, self._calendar, owners)
        for warning in loaded.warnings:
            self._warn(warning)
        check_plausible(loaded.readings)
        first = self._first(loaded.readings.span.first)
        cast = Cast.of_readings(loaded.readings, first, script.seed)
        return cast, self._limited(first, loaded.readings.span.count)

    def _first(self, default: int) -> int:
        start = self._script.start
        first = self._calendar.parse_slot(start, "--start") if start else default
        if not 0 < self._calendar.round_of(first).first <= first < SLOT_LIMIT:
            raise InputError("the start is too far from today; check --start and --days")
        return first

    def _limited(self, first: int, most: int) -> Span:
        end, calendar = min(first + most, SLOT_LIMIT), self._calendar
        if self._script.days:
            last = calendar.start(first) + timedelta(days=self._script.days)
            end = min(end, calendar.slot_at(last.timestamp()))
        return Span(first, end - first)

    def _name_the_silent(self, community: Community) -> None:
        played, period = {member.id for member in self._members}, self._period
        others = [
            member.id
            for member in community.roster()
            if member.id not in played and member.registration.membership.overlap(period).count
        ]
        if others:
            self._warn(
                f"{', '.join(others[:3])}{', ...' * (len(others) > 3)} will not be played; unless "
                f"their meters report, each round waits {community.home.config.schedule.grace}"
            )

    def _explain(self, home: Home) -> None:
        """Say beforehand what the oracle's clock rules out."""
        calendar, period = self._calendar, self._period
        present = calendar.slot_at(self._client.time())
        if (self._script.speed or 1) > 1 and period.end > present:
            self._warn(
                "the oracle takes no reading of the future, so --speed holds only up to "
                f"{_name(calendar, present)}; later slots are sent as they end"
            )
        market = home.config.market.mechanism
        if mechanism(market).signed_ahead and calendar.round_of(period.first).first <= present:
            self._warn(
                f"{market} clears ahead, and the gates up to "
                f"{_name(calendar, min(period.end, calendar.round_of(present).end))} have closed: "
                "nobody can bid for those rounds, so their energy settles with the grid. "
                "To see past days traded, use `peerwatt demo` or `peerwatt settle`"
            )


@contextmanager
def connected(
    url: str, interruption: Interruption, receipts: Path | None = None
) -> Iterator[Client]:
    with closing(Transport(url, interruption.sleep)) as transport:
        client = Client(transport)
        if receipts is None:
            yield client
            return
        with _appending(receipts) as client.receipts:
            yield client


def _appending(path: Path) -> TextIO:
    try:
        return path.open("a", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _check(script: Script, home: Home, client: Client) -> None:
    if script.files and script.members:
        raise InputError("files name their own members; leave out --members")
    if script.speed is not None and not script.speed > 0:
        raise InputError(f"--speed is {script.speed:g}; expected more than 0, as in 1 or 3600")
    if home.deployment is None or home.deployment.domain != client.domain:
        raise InputError(f"the server is not that of {home.path}; check --url and --home")
    if home.config.chain.token and not script.files:
        raise InputError(
            f"{home.path} settles in a token of its own, and bills of simulated homes would be "
            "owed in it; use a home with the test token"
        )


def _name(calendar: Calendar, slot: int) -> str:
    return f"{calendar.start(slot):%Y-%m-%d %H:%M}"
