"""Limits on size and rate."""

import httpx
import pytest
from fastapi.testclient import TestClient
from starlette.responses import Response

from peerwatt.api.limits import RateLimit
from peerwatt.api.server import listen, serving
from peerwatt.api.service import Service
from peerwatt.oracle.config import Limits
from tests.api.visitors import link_token
from tests.communities import community_in

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    limits = {"request_mb": 0.01, "upload_mb": 0.1, "requests_per_second": 1, "burst": 40}
    with (
        community_in(tmp_path_factory.mktemp("home"), limits=limits) as community,
        listen() as socket,
        serving(Service(community), socket) as url,
        httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=30) as client,
    ):
        client.headers["Authorization"] = f"Bearer {link_token(community, None)}"
        yield client


@pytest.mark.parametrize("path", ["/readings", "/readings/batch"])
@pytest.mark.parametrize("declared", [True, False])
def test_a_body_may_reach_the_limit_and_not_pass_it(client, path, declared):
    def post(size):
        body = b"[]".ljust(size)
        chunks = body if declared else (body[at : at + 999] for at in range(0, size, 999))
        return client.post(path, content=chunks, headers=JSON)

    assert post(10_000).status_code in (200, 422)
    refused = post(10_001)
    assert (refused.status_code, refused.json()["error"]["code"]) == (413, "too_large")


def test_meter_files_may_be_larger(client):
    def upload(size):
        file = b"timestamp,member,import_kwh\n2025-06-02T00:00Z,ann,1\n2025-06-02T01:00Z,ann,1\n"
        return client.post("/imports/preview", files={"files": ("a.csv", file.ljust(size, b"\n"))})

    assert (upload(50_000).status_code, upload(100_001).status_code) == (200, 413)


def test_a_client_behind_a_local_proxy_is_limited_alone(client):
    def ask(address):
        return client.get("/me", headers={"X-Forwarded-For": address})

    refused = next(a for a in map(ask, ["192.0.2.1"] * 200) if a.status_code != 200)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert refused.json()["error"]["code"] == "too_many_requests"
    assert ask("192.0.2.2").status_code == 200


def test_the_allowance_comes_back_at_the_stated_rate_up_to_the_burst():
    now = 0.0
    app = RateLimit(Response(), Limits(requests_per_second=2, burst=5), lambda: now)

    def allowed(host):
        client = TestClient(app, client=(host, 1))
        return sum(client.get("/").status_code == 200 for _ in range(8))

    assert allowed("2001:db8::1") == 5
    assert (allowed("2001:db8::2"), allowed("2001:db8:0:1::1")) == (0, 5)
    now += 1.5
    assert allowed("2001:db8::1") == 3
    now += 1_000
    assert allowed("2001:db8::1") == 5
