"""The mechanisms that a solver clears from signed forecasts.

`options["scenario"]` is a scenario without members, over the slots `options["horizon"]`. The
members come from their forecasts.
"""

import json
from dataclasses import replace

import numpy as np

from peerwatt.chain.messages import Forecast
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.chain.terms import METERED_KINDS, Rule
from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.flows import flows
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets import bargain, retailer
from peerwatt.markets.grid import baseline
from peerwatt.markets.scenario import Scenario, parse_scenario
from peerwatt.oracle.config import Market
from peerwatt.oracle.inputs import Inputs
from peerwatt.oracle.mechanisms.base import GRID_KINDS, Mechanism, Plan


class Solved(Mechanism):
    signed_ahead = Forecast

    def solve(self, scenario: Scenario, inputs: Inputs) -> Clearing:
        raise NotImplementedError

    def verify(self, scenario: Scenario, inputs: Inputs, lines: Lines, detail: Json) -> list[str]:
        raise NotImplementedError

    def options(self, market: Market, tariff: Tariff, calendar: Calendar) -> Json:
        prices = {
            "buy": (tariff.buy / MICRO).tolist(),
            "sell": (tariff.sell / MICRO).tolist(),
            "local_fee": from_micro(tariff.local_fee),
            "grid_fee": from_micro(tariff.grid_fee),
        }
        scenario = {
            "start": calendar.start(tariff.span.first).isoformat(),
            "timezone": calendar.zone,
            "slot_minutes": calendar.slot_minutes,
            "tariff": prices,
        }
        return {"scenario": scenario, "horizon": [tariff.span.first, tariff.span.count]}

    def plan(self, inputs: Inputs) -> Plan:
        if not inputs.forecasts:
            return Plan()
        scenario = self.scenario(inputs)
        result = self.solve(scenario, inputs)
        tariff = inputs.terms.tariff
        if result.tariff:
            tariff = _overlay(tariff, result.tariff)
        planned = result.lines[~np.isin(result.lines.kind, METERED_KINDS)]
        report = {"totals": result.totals, "members": result.per_member, "detail": result.detail}
        alone = replace(inputs.terms, tariff=tariff).grid_only.window(scenario.span)
        report["alone_difference"] = _alone_difference(result, alone)
        return Plan(planned.renumbered(_columns(inputs)).by_slot(), report, tariff)

    def check_plan(self, inputs: Inputs, plan: Plan) -> list[str] | None:
        if not inputs.forecasts:
            return None
        if "detail" not in plan.report:
            return ["there are forecasts, but the plan has no schedules"]
        place = np.full(len(inputs.members), len(inputs.forecasts))
        place[_columns(inputs)] = np.arange(len(inputs.forecasts))
        lines = plan.lines.renumbered(place)
        if len(inputs.forecasts) in np.concatenate([lines.payer, lines.payee]):
            return ["the plan has lines for a member who signed no forecast"]
        return self.verify(self.scenario(inputs), inputs, lines, plan.report["detail"])

    def scenario(self, inputs: Inputs) -> Scenario:
        members = [json.loads(f.profile) | {"id": str(f.member)} for f in inputs.forecasts]
        return parse_scenario(inputs.options["scenario"] | {"members": members})


class Bargain(Solved):
    rules = Rule.CLEARS_AHEAD | Rule.PAYMENT_CAP | Rule.ENERGY_CAP
    kinds = GRID_KINDS | {Kind.PEER, Kind.PAYMENT, Kind.REWARD}

    def options(self, market: Market, tariff: Tariff, calendar: Calendar) -> Json:
        chosen = {"solver": market.solver, "weights": market.weights}
        return super().options(market, tariff, calendar) | chosen

    def solve(self, scenario: Scenario, inputs: Inputs) -> Clearing:
        solver, weights = inputs.options["solver"], inputs.options["weights"]
        return bargain.clear(scenario, solver=solver, weights=weights, caps=_caps(inputs))

    def verify(self, scenario: Scenario, inputs: Inputs, lines: Lines, detail: Json) -> list[str]:
        weights = inputs.options["weights"]
        findings = bargain.verify(scenario, lines, detail, weights=weights, caps=_caps(inputs))
        due, published = bargain.applied_tariff(scenario), inputs.terms.tariff.window(scenario.span)
        if max(np.abs(due.buy - published.buy).max(), np.abs(due.sell - published.sell).max()) > 1:
            findings.append("the published prices are not those that the scenario gives")
        return findings


class Retailer(Solved):
    rules = Rule.CLEARS_AHEAD | Rule.FIXED_PEER_PRICE | Rule.ENERGY_CAP
    kinds = GRID_KINDS | {Kind.PEER, Kind.COMPENSATION}

    def options(self, market: Market, tariff: Tariff, calendar: Calendar) -> Json:
        options = super().options(market, tariff, calendar)
        options["scenario"]["retailer"] = market.retailer or retailer.default_terms(
            tariff, calendar
        )
        names = {"neighbours", "weight", "retail_pricing", "peer_pricing"}
        return options | {"choices": market.model_dump(include=names)}

    def solve(self, scenario: Scenario, inputs: Inputs) -> Clearing:
        return retailer.clear(scenario, **inputs.options["choices"])

    def verify(self, scenario: Scenario, inputs: Inputs, lines: Lines, detail: Json) -> list[str]:
        tariff = inputs.terms.tariff.window(scenario.span)
        return retailer.verify(scenario, lines, tariff, detail, **inputs.options["choices"])

    def deliver(self, inputs: Inputs, plan: Plan) -> Lines:
        horizon, tariff = Span(*inputs.options["horizon"]), inputs.terms.tariff
        unplanned: Json = {"compensation": {}}
        detail = plan.report.get("detail", unplanned)
        planned = retailer.deliver(plan.lines, inputs.readings, tariff.window(horizon), detail)
        rest = retailer.deliver(Lines.empty(), inputs.readings, tariff, unplanned)
        outside = (rest.slot < horizon.first) | (rest.slot >= horizon.end)
        return Lines.join([plan.lines, planned, rest[outside]]).by_slot()


def _columns(inputs: Inputs) -> list[int]:
    return [forecast.member - FIRST_MEMBER for forecast in inputs.forecasts]


def _caps(inputs: Inputs) -> dict[str, int]:
    return {str(forecast.member): forecast.payment_cap for forecast in inputs.forecasts}


def _overlay(published: Tariff, chosen: Tariff) -> Tariff:
    """The round's tariff, with the chosen prices in their slots."""

    def laid(under: IntArray, over: IntArray | None) -> IntArray:
        result = under.copy()
        result[chosen.span.within(published.span)] = over
        return result

    local = None if published.local is None else laid(published.local, chosen.local)
    buy, sell = laid(published.buy, chosen.buy), laid(published.sell, chosen.sell)
    return replace(chosen, span=published.span, buy=buy, sell=sell, local=local)


def _alone_difference(result: Clearing, tariff: Tariff) -> dict[str, int]:
    """Alone, a member would run their assets otherwise. What that adds to their grid-only bill."""
    if result.baseline is None:
        return {}
    same_energy = baseline(flows(result.lines, tariff.span, len(result.members)).net, tariff)
    return dict(zip(result.members, (result.baseline - same_energy).tolist(), strict=True))
