"""Gas is counted, not timed, so its limits can be tested."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.chain.hashing import to_hex
from peerwatt.chain.messages import MAX_ORDERS
from peerwatt.chain.node import TRANSACTION_GAS_CAP
from peerwatt.chain.packing import FIRST_MEMBER, Part, add_totals, pack_lines
from peerwatt.chain.terms import Rule
from peerwatt.chain.typed_data import word
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import CARBON_FUND, Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets import sdr
from tests.chain.community import (
    ALICE,
    BUY,
    LENGTH_SLOTS,
    ROUND,
    SELL,
    WINDOW,
    Community,
    orders,
    readings,
)
from tests.chain.rig import commit, gas_of, refused, release
from tests.markets.communities import metered

MEMBERS = 480  # more than one page of `post`
MOST_ACCOUNTS = FIRST_MEMBER + 10_000
DAY = Tariff.flat(Span(ROUND, 300), MICRO, -2 * MICRO)
# Values with no zero byte, which is cheaper to send.
NARROW, WIDE = 0x7F7F7F, 0x017F7F7F7F


@pytest.fixture(scope="module")
def registered(rig):
    everyone = range(FIRST_MEMBER + MEMBERS)
    return Community(rig, MEMBERS, fossil=everyone, consumers=everyone)


@pytest.fixture
def community(registered):
    with registered.chain.undone():
        registered.accounts = FIRST_MEMBER + MEMBERS
        yield registered


def fill_registry(community):
    """The further accounts have no standing, but cost as much to read and to pass over."""
    for slot in LENGTH_SLOTS:
        place = (community.registry.address, hex(slot), to_hex(word(MOST_ACCOUNTS)))
        community.chain.node.request("anvil_setStorageAt", *place)
    community.accounts = MOST_ACCOUNTS


def single_runs(count, energy, kind=Kind.PEER, slots=1):
    """No line shares a party with the one before."""
    i = np.arange(count)
    amount, energy = -energy, energy * (kind == Kind.PEER)
    amount = amount if kind == Kind.PEER else -amount
    payer, payee = 2 * i % MEMBERS, (2 * i + 1) % MEMBERS
    return Lines.of(ROUND + i * slots // count, payer, payee, energy, amount, kind)


def one_run(count, energy, kind=Kind.PEER, slots=1):
    lines = single_runs(count, energy, kind, slots)
    return replace(lines, payer=lines.payer * 0, payee=np.arange(count) % (MEMBERS - 1) + 1)


def taxed(lines):
    """With a tax of one for each kWh."""
    tax = Lines.of(
        lines.slot, lines.payee, CARBON_FUND, lines.energy, lines.energy, Kind.CARBON_TAX
    )
    return Lines.join([lines, tax])


def test_an_sdr_day_of_100_new_members_costs_at_most_900_for_each_member_and_slot(rig):
    rng = np.random.default_rng(1)
    net = rng.integers(20_000, 600_000, (96, 100)) * rng.choice([1, 1, -1], (96, 100))
    tariff = Tariff.flat(Span(ROUND, 96), BUY, SELL)
    with rig.undone():
        community = Community(rig, 100)
        terms = gas_of(community.publish(tariff, Rule.SDR_PRICES))
        used = commit(community, community.revision(sdr.clear(metered(net), tariff).lines))
        rig.warp(WINDOW)
        used += release(community, ROUND)
    assert terms + sum(gas for _, gas in used) <= 900 * net.size


WORST_CASES = {
    "runs of one line": single_runs(5_000, WIDE, slots=300),
    "long narrow runs": one_run(14_000, NARROW, slots=10),
    "long wide runs": one_run(10_000, WIDE, slots=10),
    "single payments": single_runs(4_000, WIDE, Kind.PAYMENT, slots=10),
    "runs of payments": one_run(12_000, NARROW, Kind.PAYMENT, slots=10),
    "taxed single lines": taxed(single_runs(3_000, WIDE, slots=10)),
    "taxed runs": taxed(one_run(6_000, NARROW, slots=10)),
}


@pytest.mark.parametrize(
    ("case", "full"), [(case, False) for case in WORST_CASES] + [("taxed runs", True)]
)
def test_the_bounds_on_gas_hold_and_are_close(community, case, full):
    if full:
        fill_registry(community)
    lines = WORST_CASES[case]
    community.publish(replace(DAY, carbon_tax=MICRO * ("taxed" in case)), Rule.CLEARS_AHEAD)
    used = commit(community, community.revision(lines, delivered=False), bundled=False)
    if full:
        used += commit(community, community.revision(lines), bundled=False)
        community.chain.warp(WINDOW)
        used += release(community, ROUND, bundled=False)
    assert [(call.purpose, gas) for call, gas in used if gas > call.gas] == []
    for purpose in ("append", "post"):
        assert max(gas / call.gas for call, gas in used if call.purpose == purpose) > 0.65


def largest_part(house, runs):
    """So many runs, and as many lines as then fit. Alice pays for all."""
    singles = one_run(runs - 1, NARROW)
    singles.kind[1::2] = Kind.HUB
    room = house.MAX_PART_BYTES() - len(pack_lines(singles)) - 8
    long_run = one_run(room // 9, NARROW)
    return Lines.join([singles, replace(long_run, kind=long_run.kind + Kind.HUB)])


@pytest.mark.parametrize("runs", [2, 2_500])
def test_the_largest_part_can_be_challenged_in_the_largest_community(community, runs):
    fill_registry(community)
    lines, span = largest_part(community.house, runs), Span(ROUND, 1)
    data = pack_lines(lines)
    assert 0 <= community.house.MAX_PART_BYTES() - len(data) < 9
    rules = Rule.SDR_PRICES | Rule.CONSUMERS_ONLY | Rule.SIGNED_ORDERS
    community.publish(DAY.window(span), rules)
    community.open()
    community.append(data)
    community.close(ROUND, 1, add_totals(b"", lines, MOST_ACCOUNTS), [Part(span, data)])
    community.post()

    own = orders(ALICE, *[("buy", 1, 0.2)] * 50)
    others = [own.orders[0].model_copy(update={"slot": ROUND + 1})] * (MAX_ORDERS - 50)
    for challenge in (
        lambda: community.challenge(readings(ALICE, *[1] * 300)),
        lambda: community.challenge_price(ALICE),
        lambda: community.challenge(own.model_copy(update={"orders": own.orders + others})),
    ):
        with community.chain.undone():
            assert gas_of(challenge()) < 0.95 * TRANSACTION_GAS_CAP


def test_a_part_with_too_many_runs(community):
    lines = single_runs(community.house.MAX_PART_RUNS() + 1, NARROW)
    community.publish(DAY)
    community.open()
    with refused("PartTooLarge"):
        community.append(pack_lines(lines))
    with pytest.raises(InputError, match="2,501 lines"):
        community.send(lines)
