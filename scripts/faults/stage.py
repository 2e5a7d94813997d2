"""A community that runs as in service: an oracle, an API and a devnet, each on its own."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import httpx
import sqlalchemy as sa

from peerwatt.api.service import PREFIX
from peerwatt.chain.contracts import Phase
from peerwatt.chain.devnet import Devnet
from peerwatt.chain.hashing import to_hex
from peerwatt.chain.messages import Readings, Signed
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.core.members import Applicant, Role
from peerwatt.core.units import MICRO
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community, open_community
from peerwatt.oracle.config import Config
from peerwatt.oracle.funds import Funds
from peerwatt.oracle.home import Home
from peerwatt.oracle.membership import register
from peerwatt.store import outbox
from peerwatt.store.tables import messages
from scripts.faults.meters import Wave
from scripts.faults.processes import Command, port_of
from scripts.faults.proxy import Proxy

_MEMBERS = 6
_PATIENCE_SECONDS = 120
_SETTINGS = {
    "community": {"slot_minutes": 60},
    "market": {"buy": "0.30", "sell": "0.08", "local_fee": "0.01"},
    "schedule": {"grace": "0s"},
}


class Stage:
    """`community` is a view for the run itself, which bypasses the proxy and sends nothing."""

    def __init__(self, community: Community, devnet: Devnet, proxy: Proxy) -> None:
        self.community, self.devnet, self.proxy = community, devnet, proxy
        home = community.home.path
        serve = ("serve", "--home", home, "--port", 0, "--rpc-url", proxy.url)
        self.oracle = Command(home.parent / "oracle.log", *serve)
        self.api = Command(home.parent / "api.log", *serve, "--no-oracle")
        self.receipts: set[tuple[str, int]] = set()
        self.on_request: Callable[[], None] = lambda: None
        self.cut_off = 0  # requests that the API took and never answered
        self._window = community.challenge_window
        self._http = httpx.Client(trust_env=False, timeout=30)

    def close(self) -> None:
        self._http.close()
        self.oracle.kill()
        self.api.kill()

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Meanwhile start again whatever has ended, as a service manager would."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited in vain for {what}; see {self.oracle.log}")
            for command in (self.oracle, self.api):
                if not command.process.is_alive():
                    command.start()
            time.sleep(0.02)

    def send(self, wave: Wave) -> None:
        """Each meter sends again until it holds a receipt."""
        waiting = list(wave)

        def attempt() -> bool:
            if self.api.process.is_alive() and (url := self.api.url):
                with ThreadPoolExecutor(4) as meters:
                    taken = list(meters.map(lambda signed: self._post(url, signed), waiting))
                waiting[:] = [s for s, has in zip(waiting, taken, strict=True) if not has]
            return not waiting

        self.wait_until(attempt, "receipts")

    def _post(self, url: str, signed: Signed[Readings]) -> bool:
        self.on_request()
        try:
            body = signed.model_dump(mode="json", by_alias=True)
            response = self._http.post(f"{url}{PREFIX}/readings", json=body)
        except httpx.TransportError as error:
            self.cut_off += not isinstance(error, httpx.ConnectError)
            return False
        receipt = response.raise_for_status().json()["receipt"]
        self.receipts.add((receipt["digest"], receipt["receivedAt"]))
        return True

    def has_transaction_pending(self) -> bool:
        with self.community.database.read() as connection:
            return bool(outbox.pending(connection))

    def has_unbilled_readings(self) -> bool:
        rounds = self.community.index.refresh().rounds
        for span, latest in Archive(self.community).arrivals().items():
            delivery = rounds[span.first].delivery if span.first in rounds else None
            if delivery is None or delivery.cutoff < latest:
                return True
        return False

    def pass_challenge_window(self) -> None:
        self.community.node.request("evm_increaseTime", self._window)
        self.community.node.request("evm_mine")

    def finish(self) -> dict[str, Any]:
        """Every account as the contract has it, once all is billed and released."""

        def is_done() -> bool:
            if self.has_unbilled_readings() or self.has_transaction_pending():
                return False
            if all(r.phase is Phase.RELEASED for r in self.community.records.rounds.values()):
                return bool(self.community.contracts.clearinghouse.read("openRounds") == 0)
            self.pass_challenge_window()
            time.sleep(0.5)
            return False

        self.wait_until(is_done, "the last rounds")
        funds = Funds(self.community)
        return funds.totals() | {f"#{n}": funds.account(n) for n in range(FIRST_MEMBER + _MEMBERS)}

    def lost_readings(self) -> int:
        with self.community.database.read() as connection:
            rows = connection.execute(sa.select(messages.c.digest, messages.c.received_at))
            return len(self.receipts - {(to_hex(digest), at) for digest, at in rows})


@contextmanager
def staged(folder: Path) -> Iterator[Stage]:
    with ExitStack() as stack:
        devnet = stack.enter_context(Devnet(folder / "devnet"))
        proxy = stack.enter_context(Proxy(port_of(devnet)))
        chain = {"rpc_url": devnet.url, "timeout": "1s", "replace_after": "3s"}
        home = Home.create(folder / "home", Config.of(_SETTINGS | {"chain": chain}))
        community = stack.enter_context(open_community(home, deploy_if_needed=True))
        register(community, [Applicant(f"home-{n}", role=Role.PROSUMER) for n in range(_MEMBERS)])
        for member in community.roster():
            Funds(community).deposit(home.member_account(member.id), member.number, 50 * MICRO)
        yield stack.enter_context(closing(Stage(community, devnet, proxy)))
