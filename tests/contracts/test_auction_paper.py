"""Table 4 of Sakolkiatkajorn and Chayakulkheeree 2025, doi:10.37936/ecti-ec.2525231.255889."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Span
from peerwatt.core.tariff import Tariff
from peerwatt.markets import auction
from peerwatt.meters.orders import read_orders
from tests.chain.community import CARBON_FUND, ROUND, Community
from tests.paths import EXAMPLES


def test_table_4_through_the_contract(ape_chain):
    book = read_orders(EXAMPLES / "orders.csv").book
    book = replace(book, slot=np.full(len(book), ROUND))
    ids = book.member + FIRST_MEMBER
    fossil = np.flatnonzero(book.fossil) + FIRST_MEMBER
    community = Community(ape_chain, len(book.members), fossil=fossil.tolist())
    tariff = replace(Tariff.flat(Span(ROUND, 1), 5_000_000, 2_000_000), carbon_tax=800_000)
    lines = auction.clear(book, carbon_tax=800_000).lines

    community.publish(tariff, Rule.CLEARS_AHEAD | Rule.SIGNED_ORDERS)
    community.commit(lines, delivered=False)
    community.settle(lines)

    assert sum(community.balances(*ids[book.is_sell].tolist())) == pytest.approx(921.64, abs=1e-9)
    assert sum(community.balances(*ids[~book.is_sell].tolist())) == pytest.approx(-1004.6, abs=1e-9)
    assert community.balances(CARBON_FUND) == [82.96]
