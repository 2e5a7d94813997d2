"""Signed readings over HTTP, stored and receipted, against the bare cryptography."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import httpx
from coincurve import PrivateKey, PublicKey

from peerwatt.chain.hashing import from_hex
from peerwatt.chain.keys import recover
from peerwatt.chain.messages import Readings, Signed
from peerwatt.core.members import Applicant
from peerwatt.oracle.community import Community
from peerwatt.oracle.membership import register
from scripts.bench.communities import fresh_community, simulated
from scripts.bench.harness import Row, agree

MEMBERS, BATCHES, REPEATS = 1_000, 8, 5
CONNECTIONS = 2

Batch = list[Signed[Readings]]


def batches(community: Community) -> list[Batch]:
    """One for each slot, with a reading of every meter."""
    readings = simulated(MEMBERS)
    register(community, [Applicant(name) for name in readings.members])
    meters = [(m, community.home.member_meter(m.id)) for m in community.roster()]
    return [
        [
            Readings(
                member=member.number,
                first_slot=readings.span.first + row,
                slot_count=1,
                version=0,
                imports=[int(readings.imported[row, member.column])],
                exports=[int(readings.exported[row, member.column])],
                estimated=False,
            ).signed(key, community.domain)
            for member, key in meters
        ]
        for row in range(BATCHES * REPEATS)
    ]


@contextmanager
def server(community: Community) -> Iterator[str]:
    command = [
        sys.executable,
        "-m",
        "peerwatt",
        "serve",
        "--port",
        "0",
        "--home",
        str(community.home.path),
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            yield next(
                w for line in process.stderr for w in line.split() if w.startswith("http://")
            )
        finally:
            process.terminate()


def ours(community: Community, client: httpx.Client, sent: list[Batch]) -> float:
    bodies = [json.dumps([signed.model_dump(by_alias=True) for signed in batch]) for batch in sent]
    post = partial(client.post, "/api/v1/readings/batch")
    start = time.perf_counter()
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        answers = list(pool.map(lambda body: post(content=body), bodies))
    elapsed = time.perf_counter() - start

    domain, oracle = community.domain, community.role_key("oracle").address
    for batch, answer in zip(sent, answers, strict=True):
        for signed, result in zip(batch, answer.json()["results"], strict=True):
            receipt = result["receipt"]
            promise = domain.receipt_digest(signed.message.digest(domain), receipt["receivedAt"])
            agree(recover(promise, from_hex(receipt["signature"])) == oracle, "a receipt")
    return elapsed


def bare(community: Community, sent: list[Batch]) -> float:
    key, messages = PrivateKey(), [signed for batch in sent for signed in batch]
    signatures = [from_hex(signed.signature) for signed in messages]
    compact = [signature[:64] + bytes([signature[64] - 27]) for signature in signatures]
    digests = [signed.message.digest(community.domain) for signed in messages]
    start = time.perf_counter()
    for signature, digest in zip(compact, digests, strict=True):
        PublicKey.from_signature_and_message(signature, digest, hasher=None)
        key.sign_recoverable(digest, hasher=None)
    return time.perf_counter() - start


def run() -> list[Row]:
    with fresh_community() as community:
        everything = batches(community)
        groups = [everything[i : i + BATCHES] for i in range(0, len(everything), BATCHES)]
        with server(community) as url, httpx.Client(base_url=url, timeout=60) as client:
            times = [(ours(community, client, sent), bare(community, sent)) for sent in groups]
    rate, their_rate = (
        MEMBERS * BATCHES / statistics.median(side) for side in zip(*times, strict=True)
    )
    return [
        Row(
            f"Signed readings over HTTP, batches of {MEMBERS:,} on {CONNECTIONS} connections",
            f"{rate:,.0f} a second",
            f"{their_rate:,.0f} a second (one recovery and one signature)",
            f"{rate / their_rate:.2f} of that rate",
            "half that rate",
            rate / their_rate >= 0.5,
        )
    ]
