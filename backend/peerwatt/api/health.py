"""`/health` and `/metrics`. Anyone may ask, so they name no member, host or amount owed.

The figures come from the database and the chain, and so are the same on every worker.
"""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, MutableSequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from peerwatt.api.service import TheService
from peerwatt.chain.node import ChainUnavailableError, Node, RpcError
from peerwatt.oracle.community import Community
from peerwatt.oracle.history import status
from peerwatt.oracle.records import ORACLE
from peerwatt.oracle.scheduler import HEARTBEAT
from peerwatt.store import documents, events, outbox
from peerwatt.store.database import DatabaseUnavailableError
from peerwatt.store.tables import messages

STATUSES = 600  # the length of a row of counts, which is indexed by HTTP status

_STALE_SECONDS = 30
_NODE_SECONDS = 3
_ROUND_STATES = ("open", "planned", "settled", "held", "released", "void")
_CAUSES = {
    "database": "the database does not answer",
    "chain": "the chain's node does not answer",
    "oracle": f"no oracle has reported in the last {_STALE_SECONDS} s",
}
_HELP = {
    "heartbeat_age_seconds": "Since the acting oracle last reported.",
    "failing_rounds": "Rounds that the oracle cannot plan or settle.",
    "pending_transactions": "Stored, and not yet confirmed.",
    "last_message_timestamp_seconds": "When the latest signed message was stored.",
    "index_lag_blocks": "Blocks that the index has yet to read.",
    "oracle_gas_balance": "The oracle's gas money, in the chain's coin.",
}

router = APIRouter(tags=["Monitoring"])


@dataclass(frozen=True)
class Responses:
    """Counts of answers by status. Workers share the rows, and each writes only its `own`."""

    rows: list[MutableSequence[int]]
    own: int = 0


class CountResponses:
    def __init__(self, app: ASGIApp, responses: Responses) -> None:
        self._app = app
        self._counts = responses.rows[responses.own]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def count(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._counts[message["status"]] += 1
            await send(message)

        try:
            await self._app(scope, receive, count)
        except Exception:
            self._counts[500] += 1  # the answer to it is made further out
            raise


class Health(BaseModel):
    status: Literal["ok", "failing"]
    causes: dict[str, str] = Field(description="By part: `database`, `chain` or `oracle`.")


class _Vitals:
    """A figure is left out while the part that it comes from is down."""

    def __init__(self, community: Community) -> None:
        self._community = community
        self.figures: dict[str, float] = {}
        self.up = dict.fromkeys(_CAUSES, False)
        self._indexed: int | None = None
        with suppress(DatabaseUnavailableError):
            self._ask_database()
        with suppress(ChainUnavailableError, RpcError):
            self._ask_chain()

    def _ask_database(self) -> None:
        self._community.index.refresh()
        with self._community.database.read() as connection:
            beat = documents.load(connection, HEARTBEAT)
            last = connection.scalar(sa.select(sa.func.max(messages.c.received_at))) or 0
            self.figures["pending_transactions"] = len(outbox.pending(connection))
            self.figures["last_message_timestamp_seconds"] = last / 1e6
            self._indexed = events.cursor(connection).block
        self.up["database"] = True
        if beat:
            self.figures["heartbeat_age_seconds"] = age = time.time() - beat["time"]
            self.figures["failing_rounds"] = len(beat["failures"])
            self.up["oracle"] = age < _STALE_SECONDS

    def _ask_chain(self) -> None:
        node = Node(self._community.node.url, _NODE_SECONDS)  # a probe does not wait long
        head, oracle = node.head().number, self._community.records.key_of(ORACLE)
        self.figures["oracle_gas_balance"] = node.number("eth_getBalance", oracle, "latest") / 1e18
        if self._indexed is not None:
            self.figures["index_lag_blocks"] = max(head - self._indexed, 0)
        self.up["chain"] = True


class _Metrics(Collector):
    def __init__(self, community: Community, responses: Responses) -> None:
        self._community = community
        self._responses = responses

    def collect(self) -> Iterator[Metric]:
        vitals = _Vitals(self._community)
        yield _gauges("up", "Whether a part works.", "part", vitals.up)
        for name, value in vitals.figures.items():
            yield GaugeMetricFamily(f"peerwatt_{name}", _HELP[name], value)
        rounds = Counter(map(status, self._community.records.rounds.values()))
        yield _gauges(
            "rounds", "Rounds on the chain.", "status", {s: rounds[s] for s in _ROUND_STATES}
        )
        answers = CounterMetricFamily(
            "peerwatt_http_responses", "Of all of this server's workers.", labels=["status"]
        )
        for code, counts in enumerate(zip(*self._responses.rows, strict=True)):
            if any(counts):
                answers.add_metric([str(code)], sum(counts))
        yield answers


def _gauges(name: str, help_: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"peerwatt_{name}", help_, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


@router.get("/health", responses={503: {"model": Health}})
def health(service: TheService, response: Response) -> Health:
    causes = {part: _CAUSES[part] for part, up in _Vitals(service.community).up.items() if not up}
    response.status_code = 503 if causes else 200
    return Health(status="failing" if causes else "ok", causes=causes)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService, request: Request) -> Response:
    """In Prometheus's text format."""
    text = generate_latest(_Metrics(service.community, request.app.state.responses))
    return Response(text, media_type="text/plain; version=0.0.4")
