from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.core.arithmetic import apportion, cost, mul_div, pair_off, round_to_total
from peerwatt.core.errors import InputError


def up_to(bits):
    """Integers of every size, not mostly small ones."""
    return st.integers(0, bits).flatmap(lambda n: st.integers(2**n // 2, 2**n))


signs = st.sampled_from([1, -1])
weights = st.lists(up_to(40), min_size=1, max_size=12)


@settings(max_examples=500)
@given(up_to(62), up_to(62), up_to(60), signs)
def test_mul_div_agrees_with_python_or_refuses(a, b, divisor, sign):
    divisor = max(divisor, 1)
    exact = (2 * sign * a * b + divisor) // (2 * divisor)
    try:
        assert mul_div([a, 0], sign * b, divisor).tolist() == [exact, 0]
    except InputError:
        assert abs(exact) > 2**52


def test_an_amount_beyond_all_limits_is_refused():
    with pytest.raises(InputError, match="too large"):
        cost(2**50, 2**50)


def test_halves_round_up_and_shapes_broadcast():
    assert cost([1, 1, 1], [500_000, 499_999, -500_000]).tolist() == [1, 0, 0]
    assert mul_div(3, 4, [[1], [5]]).tolist() == [[12], [2]]
    assert cost(2_000_000, 3) == 6


@given(up_to(47), signs, weights)
def test_apportioned_shares_add_up_and_are_less_than_one_off(total, sign, parts):
    shares = apportion(sign * total, np.array(parts)).tolist()
    assert sum(shares) == (sign * total if any(parts) else 0)
    for share, weight in zip(shares, parts, strict=True):
        assert abs(share - Fraction(sign * total * weight, sum(parts) or 1)) < 1


@given(weights, st.data())
def test_no_share_exceeds_its_weight_while_the_total_does_not(parts, data):
    assert (apportion(data.draw(st.integers(0, sum(parts))), np.array(parts)) <= parts).all()


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=12))
def test_rounding_to_a_total_moves_no_value_by_more_than_one(values):
    rounded = round_to_total(np.array(values), round(sum(values)))
    assert rounded.sum() == round(sum(values))
    assert np.abs(rounded - values).max() <= 1


def test_the_largest_remainders_round_up():
    assert round_to_total(np.array([[0.2, 0.7, 1.1], [1.4, 1.3, 0.3]]), [2, 3]).tolist() == [
        [0, 1, 1],
        [2, 1, 0],
    ]


@given(st.lists(st.integers(0, 4), max_size=8), st.lists(st.integers(0, 4), max_size=8))
def test_pairing_off_equals_pairing_unit_by_unit(supply, demand):
    gap = sum(supply) - sum(demand)
    supply, demand = np.array([*supply, max(-gap, 0)]), np.array([*demand, max(gap, 0)])
    seller, buyer, quantity = pair_off(supply, demand)
    assert (quantity > 0).all()
    assert len(set(zip(seller, buyer, strict=True))) == len(quantity)
    for index, queue in ((seller, supply), (buyer, demand)):
        assert np.repeat(index, quantity).tolist() == np.repeat(range(len(queue)), queue).tolist()
