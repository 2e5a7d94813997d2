"""A round's terms, as the operator publishes them."""

from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Any

from peerwatt.chain.hashing import keccak
from peerwatt.chain.packing import pack_prices, unpack_prices
from peerwatt.core.calendar import Span
from peerwatt.core.ledger import Kind
from peerwatt.core.tariff import Tariff


class Rule(IntFlag):
    """What the contracts hold a round to. See `Types.sol`."""

    CLEARS_AHEAD = 1
    FIXED_PEER_PRICE = 2
    SDR_PRICES = 4
    CONSUMERS_ONLY = 8
    SIGNED_ORDERS = 16
    PAYMENT_CAP = 32
    ENERGY_CAP = 64


# These depend on the meters, and so are no part of a plan.
METERED_KINDS = (Kind.GRID, Kind.GRID_FEE, Kind.COMPENSATION)


@dataclass(frozen=True, eq=False)
class Terms:
    mechanism: str
    rules: Rule
    kinds: frozenset[Kind]
    tariff: Tariff
    options_hash: bytes

    @property
    def span(self) -> Span:
        return self.tariff.span

    @property
    def members_pay_fees(self) -> bool:
        """A retailer, who alone fixes the peer price of a plan, bears the network's fees."""
        return Rule.CLEARS_AHEAD | Rule.FIXED_PEER_PRICE not in self.rules

    @property
    def grid_only(self) -> Tariff:
        """What a member would pay with no local market."""
        return self.tariff if self.members_pay_fees else replace(self.tariff, grid_fee=0)

    def arguments(self) -> tuple[Any, ...]:
        """The arguments of `publishTerms`. Equal terms have equal arguments."""
        tariff, prices = self.tariff, pack_prices(self.tariff)
        kinds = sum(1 << kind for kind in self.kinds)
        charges = (tariff.carbon_tax, tariff.local_fee, tariff.grid_fee)
        struct = (self.span.count, int(self.rules), kinds, *charges, keccak(prices))
        return self.span.first, struct, prices, self.mechanism, self.options_hash

    @classmethod
    def from_arguments(
        cls, first: int, struct: tuple[Any, ...], prices: bytes, mechanism: str, options_hash: bytes
    ) -> "Terms":
        count, rules, kinds, *charges, _ = struct
        buy, sell, local = unpack_prices(prices)
        fixed = local if rules & Rule.FIXED_PEER_PRICE else None
        allowed = frozenset(kind for kind in Kind if kinds >> kind & 1)
        tariff = Tariff(Span(first, count), buy, sell, fixed, *charges)
        return cls(mechanism, Rule(rules), allowed, tariff, options_hash)
