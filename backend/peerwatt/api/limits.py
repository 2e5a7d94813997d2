"""Limits on the size of a request, and on each client's rate."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv6Address

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from peerwatt.api.errors import failure
from peerwatt.api.service import PREFIX
from peerwatt.meters.limits import MEGABYTE
from peerwatt.oracle.config import Limits

_UPLOADS = (f"{PREFIX}/imports", f"{PREFIX}/imports/preview")
_MAX_CLIENTS = 100_000


class RateLimit:
    """A token bucket for each client. It runs on the event loop alone, and needs no lock."""

    def __init__(
        self, app: ASGIApp, limits: Limits, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._app = app
        self._rate, self._burst = limits.requests_per_second, limits.burst
        self._clock = clock
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()  # tokens, and when

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] == "http" and (wait := self._take(_client(scope))):
            reason = f"more than {self._rate:,} requests a second; slow down, or send batches"
            answer = failure(429, "too_many_requests", reason, {"Retry-After": str(wait)})
        await answer(scope, receive, send)

    def _take(self, client: str) -> int:
        """Zero, or the seconds to wait."""
        now = self._clock()
        tokens, then = self._buckets.pop(client, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._rate)
        self._buckets[client] = tokens - (tokens >= 1), now
        if len(self._buckets) > _MAX_CLIENTS:
            self._buckets.popitem(last=False)
        return max(0, math.ceil((1 - tokens) / self._rate))


def _client(scope: Scope) -> str:
    """The address or, as one IPv6 host may use a whole /64, that network."""
    host: str = scope["client"][0] if scope.get("client") else ""
    if ":" in host:
        with suppress(ValueError):
            address = IPv6Address(host)
            return str(address.ipv4_mapped or address.packed[:8].hex())
    return host


class SizeLimit:
    """Counts a body as it arrives, so that it holds without a Content-Length too."""

    def __init__(self, app: ASGIApp, limits: Limits) -> None:
        self._app = app
        self._limits = limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        is_upload = scope["path"] in _UPLOADS
        megabytes = self._limits.upload_mb if is_upload else self._limits.request_mb
        most, received = megabytes * MEGABYTE, 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            return {"type": "http.disconnect"} if received > most else message

        async def unless_refused(message: Message) -> None:
            if received <= most:
                await send(message)

        if (declared := _declared_length(scope)) <= most:
            with suppress(ClientDisconnect):
                await self._app(scope, counted, unless_refused)
        if max(declared, received) > most:
            reason = f"the request is over the limit of {megabytes:g} MB; send it in parts"
            await failure(413, "too_large", reason)(scope, receive, send)
        return None


def _declared_length(scope: Scope) -> float:
    text = dict(scope["headers"]).get(b"content-length", b"")
    return float(text) if text.isdigit() else 0
