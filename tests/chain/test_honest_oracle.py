"""The contracts accept what the mechanisms compute, and uphold no challenge against it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from peerwatt.chain.contracts import Phase
from peerwatt.chain.messages import MAX_SLOT_ENERGY, Order, Orders
from peerwatt.chain.packing import FIRST_MEMBER, pack_prices
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Span
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.orders import OrderBook
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets import auction, sdr, sharing
from peerwatt.markets.grid import deviation_lines, with_fees
from tests.chain.community import ALICE, BOB, CAROL, DAVE, ROUND, Community, readings, struct
from tests.chain.rig import refused
from tests.markets.communities import metered

MEMBERS = 5
CONSUMERS, FOSSIL = [BOB, DAVE], [ALICE, CAROL]
MAY_BUY, IS_FOSSIL = (
    np.isin(np.arange(MEMBERS) + FIRST_MEMBER, ids) for ids in (CONSUMERS, FOSSIL)
)

energies = st.integers(-5, 5) | st.integers(-(10**7), 10**7)
energies |= st.just(0) | st.integers(-MAX_SLOT_ENERGY, MAX_SLOT_ENERGY)
prices = st.just(0) | st.integers(-300_000, 900_000) | st.integers(0, 10**8)
fees = st.just(0) | st.integers(1, 90_000)


@st.composite
def days(draw):
    """Net energies, and a tariff with fees and with zero, negative and inverted prices."""
    slots = draw(st.integers(1, 2))
    net = draw(arrays(np.int64, (slots, MEMBERS), elements=energies, fill=st.nothing()))
    sell, local = (draw(arrays(np.int64, slots, elements=prices)) for _ in range(2))
    buy = sell + draw(arrays(np.int64, slots, elements=st.integers(1, 10**6) | prices))
    return net, Tariff(Span(ROUND, slots), buy, sell, local, 0, draw(fees), draw(fees))


@pytest.fixture(scope="module")
def community(rig):
    return Community(rig, MEMBERS, fossil=FOSSIL, consumers=CONSUMERS)


def expect_right(community, function, *arguments):
    call = community.arbiter.contract.call(function, *arguments)
    with refused("BillIsRight"):
        community.chain.simulate(call, community.stranger.address)


def defend(community, net, slots=None, price=False):
    """Challenge every member's energy, and their price if there is a rule for it."""
    tariff = community.rounds[ROUND].tariff
    for member, column in zip(community.members, net.T, strict=True):
        message = readings(member, *column / MICRO)
        evidence = (struct(message), community.proof(message))
        for row in slots or range(len(net)):
            exhibit = community.exhibit(ROUND + row)
            expect_right(community, "challengeEnergy", exhibit, *evidence)
            if price:
                expect_right(community, "challengePrice", exhibit, member, pack_prices(tariff))


def settle_sdr(community, net, tariff, consumers_only=False, slots=None):
    lines = sdr.clear(metered(net), tariff, MAY_BUY if consumers_only else None).lines
    with community.chain.undone():
        community.publish(tariff, Rule.SDR_PRICES | Rule.CONSUMERS_ONLY * consumers_only)
        community.commit(lines)
        defend(community, net, slots, price=True)
        costs = [-community.house.balanceOf(member) for member in community.members]
    assert costs == lines.net_costs(MEMBERS)[:MEMBERS].tolist()


@settings(max_examples=40)
@given(days(), st.booleans())
def test_sdr(community, day, consumers_only):
    settle_sdr(community, *day, consumers_only)


@pytest.mark.parametrize(
    "net",
    [[3, 1, 4, 1, 5], [-3, -1, -4, -1, -5], [0] * 5, [-3, 1, 2, 0, 0]],
    ids=["no seller", "no buyer", "nothing at all", "in balance"],
)
def test_sdr_in_odd_slots(community, net):
    settle_sdr(community, np.array([net]) * 333_333, Tariff.flat(Span(ROUND, 1), 300_001, 79_999))


@pytest.mark.parametrize("count", [92, 100])
def test_sdr_on_the_days_when_clocks_change(community, count):
    rng = np.random.default_rng(count)
    net = rng.integers(-MICRO, 2 * MICRO, (count, MEMBERS))
    buy, sell = rng.integers(200_000, 400_000, count), rng.integers(-50_000, 150_000, count)
    settle_sdr(community, net, Tariff(Span(ROUND, count), buy, sell), slots=[0, 47, count - 1])


@settings(max_examples=20)
@given(st.lists(st.integers(1, 10 * MICRO), min_size=MEMBERS, max_size=MEMBERS), st.integers(1, 4))
def test_sdr_with_five_millionths_skimmed_is_overturned(community, sizes, sellers):
    net = np.array([sizes]) * np.where(np.arange(MEMBERS) < sellers, -1, 1)
    tariff = Tariff.flat(Span(ROUND, 1), 300_000, 80_000)
    lines = sdr.clear(metered(net), tariff).lines
    lines.amount[np.flatnonzero(lines.kind == Kind.HUB)[-1]] += 5
    with community.chain.undone():
        community.publish(tariff, Rule.SDR_PRICES)
        if lines.amount[-1] * MICRO > lines.energy[-1] * 300_000 + 2 * MICRO:
            with refused("PriceOutsideBand"):
                community.commit(lines)
            return
        community.commit(lines)
        community.challenge_price(int(lines.payer[-1]) + FIRST_MEMBER)
        assert community.state()["phase"] == Phase.HELD


@settings(max_examples=25)
@given(days(), st.sampled_from(["dynamic", "static", "redistribute"]))
def test_sharing(community, day, key):
    net, tariff = day
    with community.chain.undone():
        community.publish(tariff, Rule.FIXED_PEER_PRICE)
        community.commit(sharing.clear(metered(net), tariff, key).lines)
        defend(community, net)


limits = st.sampled_from([150_000, 150_001, 200_000]) | st.integers(-110_000, 310_000)
sizes = st.integers(1, 5) | st.integers(1, 10**7) | st.just(MAX_SLOT_ENERGY)
books = st.lists(
    st.tuples(st.integers(0, MEMBERS - 1), st.booleans(), sizes, limits), min_size=4, max_size=14
)


@settings(max_examples=30)
@given(books, st.booleans(), fees, fees, arrays(np.int64, (1, MEMBERS), elements=energies))
def test_auction_and_pool(community, entries, uniform, tax, fee, net):
    member, is_sell, energy, price = map(np.array, zip(*entries, strict=True))
    book = OrderBook(
        tuple("abcde"), IS_FOSSIL, member, np.full(len(entries), ROUND), is_sell, energy, price
    )
    tariff = Tariff.flat(Span(ROUND, 1), 300_000, -100_000)
    tariff = replace(tariff, carbon_tax=tax, local_fee=fee, grid_fee=2 * fee)
    trades = auction.match(book, uniform=uniform, tariff=tariff).lines
    deviations = deviation_lines(trades, metered(net), tariff)
    with community.chain.undone():
        community.publish(tariff, Rule.CLEARS_AHEAD | Rule.SIGNED_ORDERS)
        community.commit(with_fees(trades, tariff, MEMBERS), delivered=False)
        for account in community.members:
            own = [
                Order(slot=ROUND, side="sell" if selling else "buy", energy=size, price=limit)
                for number, selling, size, limit in entries
                if number == account - FIRST_MEMBER
            ]
            message = Orders(member=account, first_slot=ROUND, slot_count=1, version=0, orders=own)
            evidence = (struct(message), community.proof(message))
            expect_right(community, "challengeOrder", community.exhibit(), *evidence)
        community.commit(with_fees(Lines.join([trades, deviations]), tariff, MEMBERS))
        defend(community, net)
