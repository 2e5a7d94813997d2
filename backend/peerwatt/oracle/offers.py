"""From the market's settings to the terms of each round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from peerwatt.chain.hashing import keccak
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Rule, Terms
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Kind
from peerwatt.core.prices import Prices
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import parse_charge
from peerwatt.markets.sharing import agreed_prices
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.shares import Shares, read_shares
from peerwatt.meters.tariffs import Side, read_prices
from peerwatt.oracle.config import Market
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.store.documents import canonical

_MAX_ROUNDS = 5_000


def hash_options(options: Json) -> bytes:
    return keccak(canonical(options).encode())


@dataclass(frozen=True, eq=False)
class Offer:
    """A round's terms, with the options that they commit to."""

    terms: Terms
    options: Json

    @classmethod
    def of(cls, market: Market, tariff: Tariff, options: Json) -> "Offer":
        chosen = mechanism(market.mechanism)
        rules = chosen.rules_for(market)
        if Rule.FIXED_PEER_PRICE in rules:
            local = (tariff.buy + tariff.sell) // 2 if tariff.local is None else tariff.local
            tariff = replace(tariff, local=agreed_prices(local, tariff))
        terms = Terms(market.mechanism, rules, chosen.kinds, tariff, hash_options(options))
        return cls(terms, options)


class Offers:
    """Makes the terms of any round. `ids` are the members in the order of the registry."""

    def __init__(
        self,
        market: Market,
        calendar: Calendar,
        ids: Sequence[str],
        base: Path = Path(),
        hints: Hints = NO_HINTS,
    ) -> None:
        self._market = market
        self._calendar = calendar
        self._ids = tuple(ids)
        self._base = base
        self._hints = hints
        self._prices: dict[Side, Prices] = {}

    def for_round(self, span: Span) -> Offer:
        tariff = self.tariff(span)
        options = mechanism(self._market.mechanism).options(self._market, tariff, self._calendar)
        if self._market.mechanism == "sharing" and self._shares:
            table = self._shares.over(span, self._ids).T
            options["shares"] = {
                str(column + FIRST_MEMBER): int(row[0]) if (row == row[0]).all() else row.tolist()
                for column, row in enumerate(table)
                if row.any()
            }
        return Offer.of(self._market, tariff, options)

    def for_period(self, period: Span) -> list[Offer]:
        rounds = list(islice(self._calendar.rounds(period), _MAX_ROUNDS + 1))
        if len(rounds) > _MAX_ROUNDS:
            raise InputError(f"that is over {_MAX_ROUNDS:,} rounds; choose a shorter period")
        return [self.for_round(span) for span in rounds]

    def check(self) -> None:
        """Raise now for any setting that is given and cannot be read."""
        market = self._market
        prices: dict[Side, str | None] = {
            "buy": market.buy,
            "sell": market.sell,
            "local": market.price,
        }
        for side, text in prices.items():
            if text is not None:
                self._schedule(side, text)
        for name in ("carbon_tax", "local_fee", "grid_fee"):
            parse_charge(getattr(market, name), name)

    def tariff(self, span: Span) -> Tariff:
        market, calendar = self._market, self._calendar
        buy = self._schedule("buy", market.buy).over(calendar, span)
        sell = self._schedule("sell", market.sell).over(calendar, span)
        local = None
        if market.mechanism == "sharing":
            local = self._schedule("local", market.price).over(calendar, span)
        taxed = Kind.CARBON_TAX in mechanism(market.mechanism).kinds
        tax = parse_charge(market.carbon_tax, "the carbon tax") if taxed else 0
        fees = (parse_charge(fee, "a network fee") for fee in (market.local_fee, market.grid_fee))
        return Tariff(span, buy, sell, local, tax, *fees)

    def _schedule(self, side: Side, text: str | None) -> Prices:
        if text is None:
            name = "price" if side == "local" else side
            raise InputError(f"the market has no {side} price; give --{name}")
        if side not in self._prices:
            self._prices[side] = read_prices(text, side, self._calendar, self._hints, self._base)
        return self._prices[side]

    @cached_property
    def _shares(self) -> Shares | None:
        key, path = self._market.key, self._market.shares
        if key == "table" and not path:
            raise InputError("the key 'table' needs a share for each slot; give --shares FILE")
        if key == "dynamic" or not path:
            return None
        return read_shares(self._base / path, self._calendar, self._hints)
