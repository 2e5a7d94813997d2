import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.core.errors import InputError
from peerwatt.core.units import MAX_AMOUNT, format_micro, to_micro


@given(st.integers(-MAX_AMOUNT, MAX_AMOUNT))
def test_text_keeps_every_millionth(value):
    assert to_micro(format_micro(value), "the amount") == value


@pytest.mark.parametrize(("text", "value"), [(" 4.35 ", 4_350_000), ("1e-6", 1), ("0.0000025", 2)])
def test_decimals_are_exact(text, value):
    assert to_micro(text, "the price") == value


@pytest.mark.parametrize("text", ["", "cheap", "nan", "-inf", "1e999999999", "1e9"])
def test_bad_numbers_are_named(text):
    with pytest.raises(InputError, match="the price is"):
        to_micro(text, "the price")
