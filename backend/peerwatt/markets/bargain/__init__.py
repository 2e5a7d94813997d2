"""A joint schedule, then Nash bargaining (Xie and Li 2025, doi:10.17531/ein/195761)."""

from peerwatt.markets.bargain.audit import verify
from peerwatt.markets.bargain.mechanism import clear
from peerwatt.markets.bargain.terms import applied_tariff

__all__ = ["applied_tariff", "clear", "verify"]
