"""A year of history, read from the chain afresh, against one event for each trade."""

from peerwatt.core.calendar import Calendar
from peerwatt.core.clearing import Json
from peerwatt.core.units import MICRO
from peerwatt.oracle.history import History
from scripts.bench.communities import (
    fresh_community,
    naive_address,
    naive_call,
    naive_ledger,
    settle,
    simulated,
)
from scripts.bench.harness import Row, agree, timed

MEMBERS, DAYS = 17, 365
_BASELINE_TRADES = 20_000  # its rate does not depend on the count
_TRADES_PER_TRANSACTION = 500


def run() -> list[Row]:
    readings = simulated(MEMBERS, DAYS, Calendar(60))
    with fresh_community(readings.calendar) as community:
        settle(community, readings)

        def ours() -> list[Json]:
            community.index.rebuild()
            return list(History(community, readings.span).trades())

        time, trades = timed(ours, 3)

        ledger, first_block = naive_ledger(community), community.node.head().number
        parties = {number: naive_address(number) for number in range(-3, MEMBERS)}
        lines = History(community, readings.span).clearing().lines[:_BASELINE_TRADES].rows()
        sample = [
            (parties[payer], parties[payee], slot, e, a) for slot, payer, payee, e, a, _ in lines
        ]
        starts = range(0, len(sample), _TRADES_PER_TRANSACTION)
        batches = (sample[start : start + _TRADES_PER_TRANSACTION] for start in starts)
        calls = (naive_call(ledger, "announce", batch) for batch in batches)
        community.sender.send(community.home.key("operator"), calls)
        baseline, events = timed(lambda: ledger.events.Traded.get_logs(from_block=first_block), 3)

    found = [(event.args.energy / MICRO, event.args.amount / MICRO) for event in events]
    agree(found == [(t["kwh"], t["amount"]) for t in trades[:_BASELINE_TRADES]], "the trades read")
    rate, their_rate = len(trades) / time, len(events) / baseline
    return [
        Row(
            f"History of a year, {len(trades):,} trades",
            f"{rate:,.0f} a second",
            f"{their_rate:,.0f} a second (`contract.events`)",
            f"{rate / their_rate:.0f} times faster",
            "20 times faster",
            rate / their_rate >= 20,
        )
    ]
