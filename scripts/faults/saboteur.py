"""Kills the oracle, the API or the devnet in the middle of work, and upsets the chain besides."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable

from scripts.faults.meters import Wave
from scripts.faults.processes import height, kill_node, port_of, reorganise
from scripts.faults.proxy import Fate
from scripts.faults.stage import Stage

VICTIMS = ("oracle", "api", "devnet")

_SEND = "eth_sendRawTransaction"
_UPSETS = [fate for fate in Fate if fate is not Fate.PASS]
_DEEPEST_REORGANISATION = 5


class _Fuse:
    """Burns down as calls pass the proxy, from the first of a method on. A call passes twice."""

    def __init__(self, method: str, length: int, action: Callable[[], None]) -> None:
        self._method, self._length, self._action = method, length, action
        self._is_lit = False
        self.is_spent = False

    def burn(self, method: str) -> None:
        self._is_lit |= method == self._method
        self._length -= self._is_lit
        if self._is_lit and self._length < 0 and not self.is_spent:
            try:
                self._action()
            finally:
                self.is_spent = True


class Saboteur:
    """The seed fixes each fuse. Which call it ends at also depends on timing."""

    def __init__(self, stage: Stage, seed: int) -> None:
        self._stage = stage
        self._chance = random.Random(seed)
        self._guard = threading.Lock()
        self._fuses: list[_Fuse] = []
        self._upset = Fate.PASS
        self._floor = height(stage.devnet)  # Anvil cannot reorganise what it loaded from its file
        self.tally: Counter[str] = Counter()
        stage.proxy.decide, stage.proxy.answered = self._decide, self._burn

    def strike(self, victim: str, wave: Wave) -> None:
        """Send a wave of readings, and kill the victim while it deals with them."""
        stage, chance = self._stage, self._chance
        stage.wait_until(lambda: stage.oracle.url and stage.api.url, "a restart")
        self._between_moments()
        fuses = []
        if chance.random() < 0.4:
            depth = chance.randint(1, _DEEPEST_REORGANISATION)
            fuses.append(self._fuse(lambda: self._reorganise(depth)))
        if chance.random() < 0.4:
            fate = chance.choice(_UPSETS)
            fuses.append(self._fuse(lambda: setattr(self, "_upset", fate)))
        if victim != "api":
            fuses.append(self._fuse(lambda: self._kill_in_settlement(victim)))
        self._fuses = fuses
        if victim == "api":
            self._kill_api_during(wave)
        else:
            stage.send(wave)
        stage.wait_until(lambda: all(fuse.is_spent for fuse in fuses), "the oracle to send")
        self.tally[f"kills of the {victim}"] += 1

    def _between_moments(self) -> None:
        with self._guard:
            if self._chance.random() < 0.3:
                self._stage.devnet.save()
            if self._chance.random() < 0.15:
                self._stage.pass_challenge_window()

    def _fuse(self, action: Callable[[], None]) -> _Fuse:
        """From a transaction's first read to its broadcast, or from there until it is indexed."""
        method, longest = self._chance.choice([("eth_call", 24), (_SEND, 2), (_SEND, 14)])
        return _Fuse(method, self._chance.randrange(longest), action)

    def _burn(self, method: str) -> None:
        with self._guard:
            for fuse in self._fuses:
                fuse.burn(method)

    def _decide(self, method: str) -> Fate:
        self._burn(method)
        with self._guard:
            fate, self._upset = self._upset, Fate.PASS
            self.tally["calls lost or timed out"] += fate is not Fate.PASS
        return fate

    def _reorganise(self, depth: int) -> None:
        if depth := min(depth, height(self._stage.devnet) - self._floor):
            with self._stage.proxy.gate:
                reorganise(self._stage.community.node, depth)
            self.tally["reorganisations"] += 1

    def _kill_in_settlement(self, victim: str) -> None:
        """The proxy holds the oracle's call meanwhile, so what we see is what it was doing."""
        stage = self._stage
        is_pending = stage.has_transaction_pending()
        if stage.oracle.process.is_alive():
            self.tally["kills with a transaction in flight"] += is_pending
            self.tally["kills in the middle of work"] += is_pending or stage.has_unbilled_readings()
        if victim == "oracle":
            stage.oracle.process.kill()
            return
        before = height(stage.devnet)
        kill_node(stage.devnet)
        stage.community.node.connect(stage.devnet.ensure())
        stage.proxy.node_port, self._floor = port_of(stage.devnet), height(stage.devnet)
        self.tally["blocks lost by the devnet"] += before - self._floor

    def _kill_api_during(self, wave: Wave) -> None:
        stage, cut_off = self._stage, self._stage.cut_off
        started, pause = threading.Semaphore(0), self._chance.uniform(0.002, 0.006)
        requests, process = self._chance.randint(1, len(wave)), stage.api.process

        def kill() -> None:
            for _ in range(requests):
                started.acquire()
            time.sleep(pause)
            process.kill()

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        stage.on_request = started.release
        stage.send(wave)
        killer.join()
        process.join()
        self.tally["kills in the middle of work"] += stage.cut_off > cut_off
