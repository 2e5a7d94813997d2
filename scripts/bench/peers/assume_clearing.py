"""Clear one slot's orders with assume-framework's `pay_as_bid` and `pay_as_clear`."""

import contextlib
import json
import statistics
import sys
import tempfile
import time
from datetime import datetime, timedelta
from typing import Any

START = datetime(2025, 6, 1)
PRODUCT = (START, START + timedelta(hours=1), None)
REPEATS = 3


def orders_of(book: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "start_time": PRODUCT[0],
            "end_time": PRODUCT[1],
            "only_hours": None,
            "agent_addr": f"member {number}",
            "bid_id": f"order {number}",
            "volume": volume,
            "price": price,
        }
        for number, (volume, price) in enumerate(zip(book["volume"], book["price"], strict=True))
    ]


def measure(mechanism: str, book: dict[str, Any]) -> dict[str, float]:
    from assume.common.market_objects import MarketConfig, MarketProduct
    from assume.markets.clearing_algorithms import clearing_mechanisms
    from dateutil import rrule

    config = MarketConfig(
        market_id="local",
        opening_hours=rrule.rrule(rrule.HOURLY, dtstart=START, until=START + timedelta(days=1)),
        market_products=[MarketProduct(timedelta(hours=1), 1, timedelta(hours=1))],
        market_mechanism=mechanism,
    )
    market = clearing_mechanisms[mechanism](config)
    times = []
    for _ in range(REPEATS):
        orders = orders_of(book)
        start = time.perf_counter()
        accepted = market.clear(orders, [PRODUCT])[0]
        times.append(time.perf_counter() - start)
    return {
        "seconds": statistics.median(times),
        "volume": -sum(min(order["accepted_volume"], 0) for order in accepted),
        "surplus": -sum(order["accepted_volume"] * order["price"] for order in accepted),
    }


if __name__ == "__main__":
    book = json.load(sys.stdin)
    # Importing assume opens a log file in the working directory.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        print(json.dumps({name: measure(name, book) for name in ("pay_as_bid", "pay_as_clear")}))
