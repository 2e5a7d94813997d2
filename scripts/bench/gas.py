"""Gas for a day of SDR, against one transaction for each trade and against bare calldata."""

import statistics

import sqlalchemy as sa
from web3 import Web3

from peerwatt.chain.contracts import Call
from peerwatt.chain.hashing import from_hex
from peerwatt.core.readings import Readings
from peerwatt.oracle.community import Community
from peerwatt.oracle.settler import Settler
from peerwatt.store import outbox, tables
from scripts.bench.communities import (
    fresh_community,
    naive_address,
    naive_call,
    naive_ledger,
    settle,
    simulated,
)
from scripts.bench.harness import Row, agree

TARGET = 900
_TRADES_SAMPLED = 50


def gas_of_day(community: Community, readings: Readings) -> int:
    """Terms, lines, posting to accounts that were never used, and release."""
    settle(community, readings)
    community.node.request("evm_increaseTime", community.challenge_window)
    community.node.request("evm_mine")
    agree(len(Settler(community).release_due()) == 1, "the round was not released")
    with community.database.read() as connection:
        return outbox.gas_used(connection, readings.span)


def floor(community: Community) -> int:
    """The round's transactions again, sent to a function that does nothing."""
    columns, ledger = tables.outbox.c, naive_ledger(community)
    with community.database.read() as connection:
        sent = connection.scalars(sa.select(columns.hashes).where(columns.round.is_not(None))).all()
    inputs = [community.node.request("eth_getTransactionByHash", h[-1])["input"] for h in sent]
    calls = [Call(ledger.address, from_hex(data), "floor") for data in inputs]
    receipts = community.sender.send(community.home.key("operator"), calls)
    return sum(int(receipt["gasUsed"], 16) for receipt in receipts)


def gas_of_naive_trade(community: Community) -> float:
    """The median, over the day's first lines, with the sellers' accounts already in use."""
    ledger, key, token = (
        naive_ledger(community),
        community.home.key("operator"),
        community.contracts.token,
    )
    [record] = community.records.rounds.values()
    assert record.current
    buyer, seller = Web3.to_checksum_address(key.address), naive_address(0)
    calls = [token.call("mint", buyer, 10**12), token.call("approve", ledger.address, 10**12)]
    community.sender.send(key, calls)
    lines = community.index.lines(record.current)[:_TRADES_SAMPLED].rows()
    trades = [(buyer, seller, slot, energy, amount) for slot, _, _, energy, amount, _ in lines]
    calls = [
        naive_call(ledger, "settle", Web3.to_checksum_address(token.address), t) for t in trades
    ]
    receipts = community.sender.send(key, calls)
    agree(token.read("balanceOf", seller) == sum(t[-1] for t in trades), "the baseline's payments")
    return statistics.median(int(receipt["gasUsed"], 16) for receipt in receipts)


def run() -> list[Row]:
    rows = []
    for members in (100, 1_000):
        readings = simulated(members)
        with fresh_community() as community:
            ours = gas_of_day(community, readings) / readings.net.size
            least, naive = floor(community) / readings.net.size, gas_of_naive_trade(community)
        rows.append(
            Row(
                f"Gas for each member and slot, a day of {members:,} members",
                f"{ours:.0f}",
                f"{naive:,.0f} (a transaction a trade); {least:.0f} (the calldata alone)",
                f"{naive / ours:.0f} times less; {ours / least:.1f} times the floor",
                f"at most {TARGET}",
                ours <= TARGET,
            )
        )
    return rows
