"""Schemathesis finds no server error, whoever asks. PostgreSQL is the stricter database."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from peerwatt.api.server import listen, scheduling, serving
from peerwatt.api.service import Service
from tests.api.visitors import link_token
from tests.communities import Clock, community_in, day, publish
from tests.faults.scenes import settle
from tests.services import postgres

EXAMPLES = os.environ.get("SCHEMA_EXAMPLES", "8")

# Values that exist, as random ones would rarely get past a 404.
KNOWN = {
    "number": [3],
    "member": [3, 4],
    "round": [day().first, day(2).first],
    "slot": [day().first + 12, day(2).first + 12],
    "from": ["2025-06-02", "2025-06-02T12:00", "0001-01-01", "2025-03-30T02:30"],
    "to": ["2025-06-03", "9999-12-31", "1969-12-31T23:59+14:00"],
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with (
        postgres() as database,
        community_in(tmp_path_factory.mktemp("home"), database={"url": database}) as community,
    ):
        settle(community)
        publish(community, day(2), mechanism="auction")
        service = Service(community, Clock().at(day(1).first))
        with listen() as socket, serving(service, socket) as url, scheduling(service):
            yield community, url


@pytest.mark.parametrize("who", ["nobody", "ann", "operator"])
def test_no_request_gets_a_server_error(served, tmp_path, who):
    community, url = served
    settings = {
        "dictionaries": {name: {"values": values} for name, values in KNOWN.items()},
        "parameters": {name: {"dictionary": name, "probability": 0.7} for name in KNOWN},
    }
    (tmp_path / "schemathesis.toml").write_text(tomli_w.dumps(settings))
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{url}/openapi.json"]
    command += ["--checks=not_a_server_error", "--phases=coverage,fuzzing", "--seed=1"]
    command += [f"--max-examples={EXAMPLES}", "--no-shrink", "--suppress-health-check=all"]
    command += ["--request-timeout=60", "--max-redirects=0"]
    if who != "nobody":
        token = link_token(community, None if who == "operator" else who)
        command += ["--header", f"Authorization: Bearer {token}"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
