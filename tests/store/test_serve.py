"""`serve` as several processes."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from scripts.faults.processes import Command
from tests.communities import IDS, community_in, day, random_readings, signed_readings
from tests.faults.scenes import eventually

ACTING, STANDING_BY = "Acting as the oracle", "Standing by"


@pytest.fixture
def community(tmp_path, new_postgres):
    with community_in(tmp_path / "home", database={"url": new_postgres()}) as community:
        yield community


@pytest.fixture
def serve(community, tmp_path):
    with ExitStack() as stack:

        def start(name, *flags):
            words = ("serve", "--home", community.home.path, "--port", 0, *flags)
            command = Command(tmp_path / f"{name}.log", *words)
            stack.callback(command.kill)
            eventually(lambda: command.url)
            return command

        yield start


def get(url):
    return httpx.get(url, trust_env=False, timeout=30)


def send_day(community, url, number):
    span = day(number)
    net = random_readings(span).net
    batch = [signed_readings(community, name, span.first, net[:, i]) for i, name in enumerate(IDS)]
    body = [signed.model_dump(mode="json", by_alias=True) for signed in batch]
    answer = httpx.post(f"{url}/api/v1/readings/batch", json=body, trust_env=False, timeout=30)
    assert all("receipt" in result for result in answer.json()["results"])


def revisions(community, number):
    record = community.index.refresh().rounds.get(day(number).first)
    return list(record.revisions) if record else []


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_one_oracle_commits_and_the_standby_takes_over(community, serve, server):
    api = serve("api", "--no-oracle")
    send_day(community, api.url, 0)
    assert list(get(f"{api.url}/health").json()["causes"]) == ["oracle"]
    assert ("link create" in api.output, "#link=" in api.output) == (True, False)

    first = serve("first")
    eventually(lambda: ACTING in first.output)
    second = serve("second")
    eventually(lambda: STANDING_BY in second.output)
    send_day(community, second.url, 1)
    eventually(lambda: first.output.count("Settled") == 2)
    assert "Settled" not in second.output + api.output

    first.kill()
    send_day(community, api.url, 2)
    eventually(lambda: "Settled" in second.output)
    assert [revisions(community, number) for number in range(3)] == [[1]] * 3
    assert get(f"{api.url}/health").status_code == 200

    server.exec_driver_sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname LIKE 'test%%'"
    )
    eventually(lambda: second.output.count(ACTING) == 2)
    second.process.terminate()
    second.process.join()
    assert (second.process.exitcode, "Traceback" in second.output) == (0, False)


def test_workers_share_their_counts_are_replaced_and_end_with_the_parent(community, serve):
    parent = serve("parent", "--workers", 2)

    def workers():
        return [p for p in psutil.Process(parent.process.pid).children() if not has_ended(p)]

    def missing_pages():
        return float(re.search(r'status="404"} (\S+)', get(f"{parent.url}/metrics").text)[1])

    both = workers()
    assert len(both) == 2
    for paused in both:  # so that each must answer
        paused.suspend()
        try:
            assert get(f"{parent.url}/nothing").status_code == 404
        finally:
            paused.resume()
    assert missing_pages() == 2

    both[0].kill()
    send_day(community, parent.url, 0)
    eventually(lambda: len(set(workers()) - set(both)) == 1)
    assert missing_pages() == 2

    left = workers()
    parent.kill()
    eventually(lambda: all(map(has_ended, left)))


def test_a_terminal_gets_the_operators_link(community):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "peerwatt", "serve", "--home", community.home.path]
    with (
        subprocess.Popen([*command, "--port", "0"], stderr=theirs) as server,
        os.fdopen(ours) as screen,
    ):
        os.close(theirs)
        try:
            url, link = (screen.readline().split()[-1] for _ in range(2))
            headers = {"Authorization": f"Bearer {link.removeprefix(f'{url}/#link=')}"}
            me = httpx.get(f"{url}/api/v1/me", headers=headers, trust_env=False).json()
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()
    assert (me["role"], server.returncode) == ("operator", 0)
