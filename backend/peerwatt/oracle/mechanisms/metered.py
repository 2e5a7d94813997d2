"""The mechanisms that clear on metered energy."""

import numpy as np

from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Calendar
from peerwatt.core.clearing import Json
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.markets import sdr, sharing
from peerwatt.oracle.config import Market
from peerwatt.oracle.inputs import Inputs
from peerwatt.oracle.mechanisms.base import GRID_KINDS, Mechanism, Plan


class Sdr(Mechanism):
    rules = Rule.SDR_PRICES
    kinds = GRID_KINDS | {Kind.HUB, Kind.HUB_GRID}

    def rules_for(self, market: Market) -> Rule:
        return self.rules | Rule.CONSUMERS_ONLY if market.buyers == "consumers" else self.rules

    def deliver(self, inputs: Inputs, plan: Plan) -> Lines:
        buyers = inputs.consumers if Rule.CONSUMERS_ONLY in inputs.terms.rules else None
        return sdr.clear(inputs.readings, inputs.terms.tariff, buyers).lines


class Sharing(Mechanism):
    """`options["shares"]` gives, for each member with a share, one share or one for each slot."""

    rules = Rule.FIXED_PEER_PRICE
    kinds = GRID_KINDS | {Kind.PEER}

    def options(self, market: Market, tariff: Tariff, calendar: Calendar) -> Json:
        return {"key": market.key}

    def deliver(self, inputs: Inputs, plan: Plan) -> Lines:
        shares = None
        if "shares" in inputs.options:
            shares = np.zeros(inputs.active.shape, np.int64)
            for number, share in inputs.options["shares"].items():
                shares[:, int(number) - FIRST_MEMBER] = share
        key = inputs.options["key"]
        return sharing.clear(inputs.readings, inputs.terms.tariff, key, shares).lines
