"""The mechanisms that clear signed orders."""

from peerwatt.chain.messages import Orders
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Calendar
from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.ledger import Kind
from peerwatt.core.tariff import Tariff
from peerwatt.markets import auction
from peerwatt.markets.grid import with_fees
from peerwatt.oracle.config import Market
from peerwatt.oracle.inputs import Inputs
from peerwatt.oracle.mechanisms.base import GRID_KINDS, Mechanism, Plan


class Auction(Mechanism):
    rules = Rule.CLEARS_AHEAD | Rule.SIGNED_ORDERS
    kinds = GRID_KINDS | {Kind.PEER, Kind.CARBON_TAX}
    signed_ahead = Orders
    uniform = False

    def options(self, market: Market, tariff: Tariff, calendar: Calendar) -> Json:
        factor = market.co2_factor
        return {"co2_factor": auction.CO2_PER_KWH if factor is None else factor}

    def clear(self, inputs: Inputs) -> Clearing:
        """With each order's outcome in `detail`, in the order of `inputs.book`."""
        tariff = inputs.terms.tariff
        return auction.clear(
            inputs.book,
            uniform=self.uniform,
            carbon_tax=tariff.carbon_tax,
            co2_per_kwh=inputs.options["co2_factor"],
            tariff=tariff,
        )

    def plan(self, inputs: Inputs) -> Plan:
        result = self.clear(inputs)
        lines = with_fees(result.lines, inputs.terms.tariff, len(inputs.members))
        return Plan(lines, {"totals": result.totals})


class Pool(Auction):
    uniform = True
