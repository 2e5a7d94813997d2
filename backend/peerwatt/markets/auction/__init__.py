"""Day-ahead auctions with a two-sided carbon tax.

After Sakolkiatkajorn and Chayakulkheeree 2025, doi:10.37936/ecti-ec.2525231.255889. `match` works
on arrays alone; `clear` adds the totals and each order's outcome as JSON.
"""

from peerwatt.markets.auction.admission import Outcome
from peerwatt.markets.auction.matching import Matching, match
from peerwatt.markets.auction.report import CO2_PER_KWH, clear, curves

__all__ = ["CO2_PER_KWH", "Matching", "Outcome", "clear", "curves", "match"]
