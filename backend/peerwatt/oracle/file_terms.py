"""The terms under which files are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.chain.messages import Forecast, Orders
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import parse_charge
from peerwatt.markets.scenario import Scenario
from peerwatt.meters.hints import Hints
from peerwatt.meters.tariffs import is_price_file
from peerwatt.oracle.config import Market
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.offers import Offer, Offers
from peerwatt.oracle.sources import Sources, series_of

_ONLY_FOR = {
    "buyers": ["sdr"],
    **{flag: ["sharing"] for flag in ("price", "key", "shares")},
    **{flag: ["auction", "pool"] for flag in ("carbon_tax", "co2_factor")},
    **{flag: ["bargain"] for flag in ("solver", "weights")},
    **{flag: ["retailer"] for flag in ("neighbours", "weight", "retail_pricing", "peer_pricing")},
}


def with_absolute_paths(flags: Mapping[str, object]) -> Json:
    """The market's flags that were given. Their files are relative to here, not to the home."""
    given: Json = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        if name == "shares" or (name in ("buy", "sell", "price") and is_price_file(str(value))):
            given[name] = str(Path(value).resolve() if Path(value).exists() else value)
    return given


class FileTerms:
    """Flags come first, then what a scenario says, then the home's settings."""

    def __init__(
        self,
        sources: Sources,
        market: Market,
        flags: Json,
        ids: Sequence[str],
        base: Path,
        hints: Hints,
    ) -> None:
        self._sources = sources
        self._flags = flags
        self._market = market = market.changed(**flags)
        self._offers = Offers(market, sources.calendar, ids, base, hints)
        takes = mechanism(market.mechanism).signed_ahead
        if sources.book is not None and takes is not Orders:
            raise InputError(f"{market.mechanism} takes no --orders; use auction or pool")
        if sources.scenario and takes is not Forecast:
            raise InputError(f"{market.mechanism} takes no scenario; use bargain or retailer")

    def oddities(self) -> list[str]:
        """What to tell whoever gave the flags."""
        name, flags = self._market.mechanism, self._flags
        idle = [flag for flag in flags if name not in _ONLY_FOR.get(flag, [name])]
        found = [f"--{flag.replace('_', '-')} has no effect under {name}" for flag in idle]
        if flags.keys() & {"buy", "sell", "price"}:
            found += self._offers.tariff(self._sources.span).oddities()
        return found

    def for_round(self, span: Span) -> Offer:
        scenario, data = self._sources.scenario, self._sources.scenario_json
        if scenario is None or data is None:
            return self._offers.for_round(span)
        horizon = span.overlap(scenario.span)
        given = series_of(
            {key: data.get(key) or {} for key in ("tariff", "retailer")}, scenario, horizon
        )
        market = self._market.changed(retailer=given["retailer"] or None)
        tariff = self._tariff(scenario, horizon)
        options = mechanism(market.mechanism).options(market, tariff, self._sources.calendar)
        if "price_response" in given["tariff"]:
            options["scenario"]["tariff"]["price_response"] = given["tariff"]["price_response"]
        # Slots of the round outside the scenario take the price of its nearest one.
        margins = horizon.first - span.first, span.end - horizon.end
        buy, sell = (np.pad(prices, margins, "edge") for prices in (tariff.buy, tariff.sell))
        return Offer.of(market, replace(tariff, span=span, buy=buy, sell=sell), options)

    def _tariff(self, scenario: Scenario, horizon: Span) -> Tariff:
        flags = self._flags
        if "buy" in flags or "sell" in flags:
            return self._offers.tariff(horizon)
        if self._market.mechanism == "retailer" and scenario.retailer:
            from peerwatt.markets.retailer.terms import parse_terms

            # Its bounds stand in until the retailer has chosen.
            bounds = parse_terms(scenario)
            tariff = Tariff(scenario.span, bounds.max_price, bounds.min_feed_in)
            return tariff.window(horizon)
        if scenario.tariff is None:
            return self._offers.tariff(horizon)
        fees = {n: parse_charge(flags[n], n) for n in ("local_fee", "grid_fee") if n in flags}
        return replace(scenario.tariff.window(horizon), **fees)  # type: ignore[arg-type]
