"""Energy (kWh), money and price (per kWh) as integers in millionths."""

from decimal import ROUND_HALF_EVEN, Decimal, InvalidOperation

from peerwatt.core.errors import InputError

MICRO = 1_000_000

# The widths of a packed line and of a published price.
MAX_ENERGY = 2**40 - 1
MAX_AMOUNT = 2**47 - 1
MAX_PRICE = 2**39 - 1

# How far, in millionths, a line's amount may lie from energy times price.
ROUNDING_BOUND = 2


def to_micro(value: str | int | float | Decimal, what: str, limit: int = MAX_AMOUNT) -> int:
    """Parse a decimal number into millionths. `what` names it in the error."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        raise InputError(f"{what} is {value!r}; expected a number such as 0.25") from None
    if not number.is_finite() or number.copy_abs() > Decimal(limit) / MICRO:
        raise InputError(f"{what} is {value}; expected a number within ±{limit // MICRO:,}")
    return int((number * MICRO).to_integral_value(ROUND_HALF_EVEN))


def parse_charge(text: str, what: str) -> int:
    """A fee or tax per kWh, in millionths."""
    charge = to_micro(text, what, MAX_PRICE)
    if charge < 0:
        raise InputError(f"{what} is {text}; expected zero or more")
    return charge


def from_micro(value: int) -> float:
    """Whole units, for JSON and charts."""
    return int(value) / MICRO


def format_micro(value: int) -> str:
    """The exact decimal text of a value in millionths, without trailing zeros."""
    return f"{Decimal(int(value)).scaleb(-6).normalize():f}"
