"""Python and Solidity read and add up the same bytes in the same way."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from peerwatt.chain import packing
from peerwatt.chain.hashing import ZERO_HASH
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.reverts import RevertError
from peerwatt.chain.terms import Rule, Terms
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_AMOUNT, MAX_ENERGY, MAX_PRICE, MICRO, ROUNDING_BOUND
from tests.chain.community import ALICE, BOB, ROUND, Community

energies = st.sampled_from([0, 2**24 - 1, 2**24, MAX_ENERGY]) | st.integers(0, 10**7)
amounts = st.integers(-(10**7), 10**7) | st.sampled_from(
    [sign * size for sign in (1, -1) for size in (2**31 - 1, 2**31, 2**31 + 1, MAX_AMOUNT)]
)
prices = st.integers(-MICRO, MICRO) | st.sampled_from([-MAX_PRICE, MAX_PRICE])
parties = st.sampled_from([-3, -2, -1, 0, 1, 2, 2**16 - 4])
slots = st.sampled_from([0, 1, SLOT_LIMIT - 1])
kinds = st.just(Kind.PEER) | st.sampled_from(Kind)


@st.composite
def ledgers(draw):
    """Any lines that can be packed, in groups of one slot and kind so that runs form."""
    group = st.lists(st.tuples(parties, parties, energies, amounts), max_size=8)
    groups = draw(st.lists(st.tuples(slots, kinds, group), max_size=5))
    return Lines.join([Lines.of(slot, *row, kind) for slot, kind, rows in groups for row in rows])


@pytest.fixture(scope="module")
def community(rig):
    return Community(rig)


@given(ledgers())
@example(Lines.empty())
def test_both_unpack_what_was_packed(community, lines):
    data = packing.pack_lines(lines)
    assert packing.unpack_lines(data).rows() == lines.rows()
    on_chain = [(s, a + FIRST_MEMBER, b + FIRST_MEMBER, *rest) for s, a, b, *rest in lines.rows()]
    assert list(community.house.decodeLines(data)) == on_chain


@given(ledgers())
def test_slot_sizes_are_those_of_the_packed_slots(lines):
    lines = lines[lines.slot < 2].by_slot()
    _, sizes = packing.slot_sizes(lines, Span(0, 2))
    assert sizes.tolist() == [len(packing.pack_lines(lines[lines.slot == s])) for s in (0, 1)]


@pytest.mark.parametrize(("energy", "entry_bytes"), [(2**24 - 1, 9), (2**24, 13)])
def test_lines_that_share_a_party_share_a_header(energy, entry_bytes):
    lines = Lines.of(ROUND, [1, 2, 3], 0, [1, energy, 1], 1, Kind.HUB)
    assert len(packing.pack_lines(lines)) == 8 + 3 * entry_bytes


@pytest.mark.parametrize(("energy", "amount"), [(MAX_ENERGY + 1, 0), (0, -MAX_AMOUNT - 1)])
def test_a_line_too_large_to_pack(energy, amount):
    with pytest.raises(InputError, match="check the units"):
        packing.pack_lines(Lines.of(ROUND, 0, 1, energy, amount, Kind.PEER))


@given(st.lists(st.tuples(st.permutations(range(4)), st.integers(1, 10**13), st.integers(0, 3))))
def test_totals_agree(community, payments):
    rows = [
        Lines.of(ROUND + s, a, b, 0, amount, Kind.PAYMENT) for (a, b, *_), amount, s in payments
    ]
    with community.chain.undone():
        community.publish()
        community.commit(*rows)  # `close` takes only the totals that the contract worked out
        balances = [community.house.balanceOf(i) for i in range(community.accounts)]
    costs = np.frombuffer(community.rounds[ROUND].posted, ">i8") >> 1
    assert balances == (-costs).tolist()
    assert sum(balances) == 0


@given(energies, prices, prices, st.booleans(), st.integers(-4, 4), st.booleans())
@example(MAX_ENERGY, -MAX_PRICE, MAX_PRICE, True, 0, False)
@example(MAX_ENERGY, MAX_PRICE, MAX_PRICE, True, 0, True)
def test_the_band_is_checked_exactly(community, energy, sell, buy, at_top, offset, anchor_pays):
    low, high = Fraction(energy * sell, MICRO), Fraction(energy * buy, MICRO)
    amount = int(np.clip(float(high if at_top else low) + offset, -MAX_AMOUNT, MAX_AMOUNT))
    pair = [ALICE - FIRST_MEMBER, BOB - FIRST_MEMBER]
    payer, payee = (2, pair) if anchor_pays else (pair, 2)
    with community.chain.undone():
        community.publish(Tariff.flat(Span(ROUND, 1), buy, sell))
        try:
            community.send(Lines.of(ROUND, payer, payee, energy, amount, Kind.PEER))
            verdict = None
        except RevertError as error:
            verdict = error.name
    inside = sell <= buy and low - ROUNDING_BOUND <= amount <= high + ROUNDING_BOUND
    assert verdict == (None if inside else "PriceOutsideBand")


@given(st.lists(st.tuples(prices, prices, prices), min_size=1, max_size=5), st.sets(kinds))
def test_terms_survive_their_arguments(rows, allowed):
    tariff = Tariff(Span(ROUND, len(rows)), *np.array(rows).T)
    tariff = replace(tariff, carbon_tax=1, local_fee=2, grid_fee=3)
    terms = Terms("sharing", Rule.FIXED_PEER_PRICE, frozenset(allowed), tariff, ZERO_HASH)
    again = Terms.from_arguments(*terms.arguments())
    assert again.arguments() == terms.arguments()
    assert np.array([again.tariff.buy, again.tariff.sell, again.tariff.local]).T.tolist() == [
        list(row) for row in rows
    ]
    assert (again.kinds, again.tariff.local_fee) == (allowed, 2)
