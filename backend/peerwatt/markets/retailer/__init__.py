"""A retailer chooses who may trade with whom, then the prices and all flows.

After Masoumi and Kheirkhah (2026), doi:10.22034/ijksom.2025.110833.3422.
"""

from peerwatt.markets.retailer.audit import verify
from peerwatt.markets.retailer.delivery import deliver
from peerwatt.markets.retailer.market import clear, tradeoff
from peerwatt.markets.retailer.terms import default_terms

__all__ = ["clear", "default_terms", "deliver", "tradeoff", "verify"]
