"""Prices as people give them: a number, times of day, or a file."""

import re
from pathlib import Path
from typing import Literal

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.prices import DAY_MINUTES, FlatPrice, Prices, TimeOfUse
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_PRICE, to_micro
from peerwatt.meters.hints import NO_HINTS, Hints

Side = Literal["buy", "sell", "local"]

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY = "(?:{})[a-z]*".format("|".join(_DAYS))
_CHANGE = re.compile(
    rf"\s*(?:(?P<days>{_DAY}(?:\s*[-+,]\s*{_DAY})*)\s+)?(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"\s*=\s*(?P<price>[-+]?\d*[.,]?\d+)\s*(?:[,;]\s*|$)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?[\d.,]*(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_EXAMPLE = "'00:00=0.2,07:00=0.3' or 'mon-fri 07:00=0.3,22:00=0.2,sat-sun 00:00=0.2'"


def read_tariff(
    buy: str,
    sell: str,
    calendar: Calendar,
    span: Span,
    hints: Hints = NO_HINTS,
    base: Path = Path(),
) -> Tariff:
    return Tariff(
        span,
        read_prices(buy, "buy", calendar, hints, base).over(calendar, span),
        read_prices(sell, "sell", calendar, hints, base).over(calendar, span),
    )


def is_price_file(text: str) -> bool:
    return not _NUMBER.fullmatch(text.strip()) and not re.search(r"\d\s*=", text)


def read_prices(
    text: str, side: Side, calendar: Calendar, hints: Hints = NO_HINTS, base: Path = Path()
) -> Prices:
    """`text` is a number, a time-of-use list, or the path of a file, relative to `base`."""
    what = f"the {side} price"
    if not is_price_file(text):
        return _time_of_use(text, what) if "=" in text else FlatPrice(_price(text, what))
    path = base / text
    if not path.exists():
        raise InputError(
            f"{what} is {text!r}, and there is no file {path}; expected a number such as 0.25,"
            " times of day such as '00:00=0.2,07:00=0.3', or a file"
        )
    from peerwatt.meters.price_file import read_price_file

    return read_price_file(path, side, calendar, hints)


def _price(text: str, what: str) -> int:
    text = text.strip()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{what} is {text}, which can be read in two ways; use a decimal point")
    return to_micro(text.replace(",", ".") if text.count(",") == 1 else text, what, MAX_PRICE)


def _time_of_use(text: str, what: str) -> TimeOfUse:
    """Days apply to the times that follow them. Each day wraps round on itself."""
    by_day: list[dict[int, int]] = [{} for _ in _DAYS]
    days, position = list(range(7)), 0
    while position < len(text):
        change = _CHANGE.match(text, position)
        if not change or int(change["hour"]) > 23 or int(change["minute"]) > 59:
            raise InputError(f"{what}: cannot read {text[position:]!r}; expected {_EXAMPLE}")
        days = _days(change["days"]) if change["days"] else days
        minute = int(change["hour"]) * 60 + int(change["minute"])
        price = _price(change["price"], what)
        for day in days:
            if by_day[day].setdefault(minute, price) != price:
                raise InputError(
                    f"{what} has two prices for {change['hour']}:{change['minute']}"
                    f" on {_DAYS[day]}; keep one"
                )
        position = change.end()
    if unpriced := [name for name, prices in zip(_DAYS, by_day, strict=True) if not prices]:
        raise InputError(f"{what} leaves out {', '.join(unpriced)}; expected {_EXAMPLE}")
    return TimeOfUse(
        tuple(
            (day * DAY_MINUTES + minute, price)
            for day, prices in enumerate(by_day)
            for minute, price in {0: prices[max(prices)], **prices}.items()
        )
    )


def _days(text: str) -> list[int]:
    days = []
    for part in re.split("[+,]", text.lower()):
        ends = [_DAYS.index(name.strip()[:3]) for name in part.split("-")]
        days += [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
    return days
