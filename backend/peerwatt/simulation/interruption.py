"""Ending on Ctrl-C or SIGTERM between two steps, so that cleaning up is never cut short."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from peerwatt.core.progress import Progress

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_NAP_SECONDS = 0.1


class _StoppedError(Exception):
    pass


class Interruption:
    def __init__(self) -> None:
        self.requested = False

    def check(self) -> None:
        """If a signal has come, leave the `interruptible` block."""
        if self.requested:
            raise _StoppedError

    def sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while not self.requested and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _NAP_SECONDS))
        self.check()

    def checking(self, progress: Progress) -> Progress:
        """Long work can stop wherever it reports progress."""

        def report(task: str, done: int, total: int) -> None:
            self.check()
            progress(task, done, total)

        return report


@contextmanager
def interruptible() -> Iterator[Interruption]:
    interruption = Interruption()

    def request(*_: object) -> None:
        interruption.requested = True

    # What the caller chose to ignore, as nohup does, stays ignored.
    heeded = [number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
    before = {number: signal.signal(number, request) for number in heeded}
    try:
        with suppress(_StoppedError):
            yield interruption
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
