"""`/health` and `/metrics`."""

import threading
import time
from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from peerwatt.api.app import create_app
from peerwatt.api.server import scheduling
from peerwatt.api.service import Service
from peerwatt.oracle.scheduler import HEARTBEAT, Scheduler
from peerwatt.store import documents
from scripts.faults.proxy import Fate
from tests.communities import IDS, community_in
from tests.faults.scenes import behind_proxy, eventually, settle
from tests.services import postgres


def causes(client):
    answer = client.get("/health")
    assert answer.status_code == (503 if answer.json()["causes"] else 200)
    return list(answer.json()["causes"])


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    with behind_proxy(tmp_path_factory.mktemp("health")) as (community, proxy):
        settle(community)
        yield community, proxy, TestClient(create_app(Service(community)))


def test_health_names_the_chain_and_the_oracle(scene):
    community, proxy, client = scene
    Scheduler(community).tick()
    assert causes(client) == []
    proxy.decide = lambda _: Fate.LOSE_REQUEST
    assert (causes(client), samples(client)["peerwatt_up", "chain"]) == (["chain"], 0)
    proxy.decide = lambda _: Fate.PASS
    with community.database.write() as connection:
        documents.save(connection, HEARTBEAT, {"time": time.time() - 31, "failures": {}})
    assert causes(client) == ["oracle"]


def test_health_names_the_database_and_not_where_it_is(tmp_path):
    with ExitStack() as server:
        database = {"url": server.enter_context(postgres())}
        with community_in(tmp_path, database=database) as community:
            client = TestClient(create_app(Service(community)))
            server.close()
            assert causes(client) == ["database", "oracle"]
            assert samples(client)["peerwatt_up", "database"] == 0
            assert "127.0.0.1" not in client.get("/health").text


def test_the_heartbeat_goes_on_through_a_long_solve(scene, monkeypatch):
    community, _, client = scene
    solved = threading.Event()
    monkeypatch.setattr("peerwatt.oracle.scheduler._HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(Scheduler, "_advance", lambda *_: solved.wait())

    def beat():
        with community.database.read() as connection:
            return (documents.load(connection, HEARTBEAT) or {}).get("time", 0)

    with scheduling(Service(community)):
        try:
            later = time.time() + 0.3
            eventually(lambda: beat() > later, seconds=20)
            assert causes(client) == []
        finally:
            solved.set()


def test_metrics_count_rounds_and_answers_and_name_nobody(scene):
    community, _, client = scene
    client.get("/api/v1/members/3"), client.get("/api/v1/members/4")
    community.node.request("anvil_mine", 2)
    found = samples(client)
    assert found["peerwatt_http_responses_total", "401"] == 2
    assert (found["peerwatt_rounds", "settled"], found["peerwatt_rounds", "held"]) == (1, 0)
    assert (found["peerwatt_index_lag_blocks",], found["peerwatt_pending_transactions",]) == (2, 0)
    assert not set(IDS) & {label for key in found for label in key}
