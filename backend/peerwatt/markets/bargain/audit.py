"""Checking a plan on another machine, where floating-point results differ in the last digits."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import GRID, NETWORK, Kind, Lines
from peerwatt.core.units import MICRO, ROUNDING_BOUND, format_micro
from peerwatt.markets.bargain.mechanism import Bargain, Weights
from peerwatt.markets.bargain.outcome import PLAN_KINDS, Outcome
from peerwatt.markets.bargain.schedule import KEYS, Schedule
from peerwatt.markets.fields import Fields
from peerwatt.markets.scenario import Household, Scenario

_ENERGY_TOLERANCE = 1e-4  # kWh, plus a millionth of the quantity
_WELFARE_TOLERANCE = 1e-3  # of the members' welfare, summed without sign
_PAYMENT_TOLERANCE = 0.01  # kWh at the typical price, plus a millionth of the member's welfare
_CLEAR_TRADE = 100_000  # whoever trades 0.1 kWh in a fresh solve should not have been left out


def verify(
    scenario: Scenario,
    clearing_lines: Lines,
    detail: Json,
    *,
    weights: Weights = "equal",
    caps: Mapping[str, int] | None = None,
) -> list[str]:
    """What is wrong with a plan's lines and schedules. An empty list means nothing is."""
    bargain = Bargain.of(scenario, "central", weights, caps)
    try:
        schedules, net, peer = _read(scenario, detail)
    except InputError as error:
        return [f"the schedules cannot be read: {error}"]
    claimed = bargain.outcome(schedules, np.asarray(np.any(peer, axis=0)))
    findings = []
    for i, (member, schedule) in enumerate(zip(scenario.members, schedules, strict=True)):
        rules: list[_Rule] = [
            *_demand_rules(member, schedule),
            *_supply_rules(member, schedule, scenario.calendar.slot_hours),
            ("net_kwh", net[:, i], schedule.net / MICRO, schedule.net / MICRO),
            ("peer_kwh", peer[:, i], claimed.peer[:, i] / MICRO, claimed.peer[:, i] / MICRO),
        ]
        findings += [f for rule in rules for f in _breaches(scenario, i, *rule)]
    if strays := list(_stray_lines(scenario, clearing_lines)):
        return findings + strays
    findings += _line_findings(scenario, clearing_lines, claimed.lines)
    findings += _payment_findings(bargain, claimed, clearing_lines)
    findings += _welfare_findings(bargain, claimed)
    return findings


def _read(scenario: Scenario, detail: Json) -> tuple[list[Schedule], FloatArray, FloatArray]:
    given = Fields.of(detail, ("schedules", "residuals"), path="detail.")
    listed, slots = given.section("schedules", dict.fromkeys(scenario.ids)), scenario.span.count
    entries = [listed.section(name, KEYS) for name in scenario.ids]
    net, peer = (
        np.stack([entry.series(key, slots, low=-1e8, high=1e8) for entry in entries], axis=1)
        for key in ("net_kwh", "peer_kwh")
    )
    return [Schedule.parse(entry, slots) for entry in entries], net, peer


def _at(scenario: Scenario, member: int, row: int) -> str:
    start = scenario.calendar.start(scenario.span.first + row).isoformat(timespec="minutes")
    return f"member {scenario.members[member].id!r}, slot {start}"


_Rule = tuple[str, ArrayLike, ArrayLike, ArrayLike]  # what, its kWh, the least and the most


def _demand_rules(member: Household, schedule: Schedule) -> Iterator[_Rule]:
    demand, ideal, flexibility = schedule.demand / MICRO, member.demand, member.flexibility
    if flexibility is None:
        yield "demand_kwh", demand, ideal, ideal
        return
    yield "demand_kwh", demand, flexibility.min_ratio * ideal, flexibility.max_ratio * ideal
    yield "the total demand", demand.sum(), flexibility.min_total_ratio * ideal.sum(), np.inf
    if rewards := member.rewards:
        change = demand - ideal
        yield "rewarded demand_kwh", demand, 0, np.where(rewards.window, ideal, np.inf)
        yield "the shifted demand", change[~rewards.window].sum(), 0, rewards.max_shifted_kwh
        yield "the reduced demand", -change.sum(), 0, rewards.max_reduced_kwh


def _supply_rules(member: Household, schedule: Schedule, hours: float) -> Iterator[_Rule]:
    yield "generation_kwh", schedule.generation / MICRO, 0, member.generation
    charge, discharge = schedule.charge / MICRO, schedule.discharge / MICRO
    level, battery = schedule.level / MICRO, member.battery
    step = battery.power_kw * hours if battery else 0
    yield "charge_kwh", charge, 0, step
    yield "discharge_kwh", discharge, 0, step
    yield "charge and discharge at once", np.minimum(charge, discharge), 0, 0
    if battery is None:
        yield "level_kwh", level, 0, 0
        return
    before = np.append(battery.initial_kwh, level[:-1]) * battery.retention(hours)
    after = before + charge * battery.efficiency - discharge / battery.efficiency
    yield "level_kwh after charge and discharge", level, after, after
    yield "level_kwh", level, battery.min_kwh, battery.capacity_kwh
    yield "the last level_kwh", level[-1], battery.initial_kwh, np.inf


def _breaches(
    scenario: Scenario, member: int, what: str, kwh: ArrayLike, least: ArrayLike, most: ArrayLike
) -> Iterator[str]:
    """A rule on the whole round is reported at its last slot."""
    value, low, high = np.broadcast_arrays(np.atleast_1d(kwh), least, most)
    slots = scenario.span.count
    rounding = slots / MICRO if len(value) < slots else 0
    slack = _ENERGY_TOLERANCE + rounding + np.abs(value) / MICRO
    for k in np.flatnonzero((value < low - slack) | (value > high + slack)).tolist():
        limit = f"at least {low[k]:.6f}" if value[k] < low[k] else f"at most {high[k]:.6f}"
        where = _at(scenario, member, slots - len(value) + k)
        yield f"{where}: {what} is {value[k]:.6f} kWh; it should be {limit}"


def _stray_lines(scenario: Scenario, lines: Lines) -> Iterator[str]:
    count, span = len(scenario.members), scenario.span
    payer, payee = ((party >= 0) & (party < count) for party in (lines.payer, lines.payee))
    transfer = (lines.slot == span.first) & (lines.energy == 0) & (lines.amount > 0)
    allowed = (
        ((lines.kind == Kind.PEER) & payer & payee)
        | ((lines.kind == Kind.LOCAL_FEE) & payer & (lines.payee == NETWORK))
        | ((lines.kind == Kind.PAYMENT) & payer & payee & transfer)
        | ((lines.kind == Kind.REWARD) & (lines.payer == GRID) & payee & transfer)
    )
    allowed &= (lines.slot >= span.first) & (lines.slot < span.end)
    for slot, first, second, _, amount, kind in lines[~allowed].rows():
        member = first if 0 <= first < count else second
        row = slot - span.first
        where = _at(scenario, member, row) if 0 <= member < count else f"slot {slot}"
        label = Kind(kind).label if kind < len(Kind) else "unknown"
        yield f"{where}: a {label} line of {format_micro(amount)} has no place in a plan"


def _line_findings(scenario: Scenario, given: Lines, due: Lines) -> Iterator[str]:
    def tables(lines: Lines) -> list[IntArray]:
        money = Lines(lines.slot, lines.payer, lines.payee, lines.amount, lines.amount, lines.kind)
        count = len(scenario.members)
        return [t for part in (lines, money) for t in taken_and_given(part, scenario.span, count)]

    names = ("kWh taken", "kWh given", "paid", "received")
    for kind in (Kind.PEER, Kind.LOCAL_FEE, Kind.REWARD):
        pairs = zip(names, tables(given.of_kind(kind)), tables(due.of_kind(kind)), strict=True)
        for name, found, expected in pairs:
            for row, member in np.argwhere(np.abs(found - expected) > ROUNDING_BOUND).tolist():
                yield (
                    f"{_at(scenario, member, row)}: the {kind.label} lines come to "
                    f"{format_micro(found[row, member])} {name}; the schedules give "
                    f"{format_micro(expected[row, member])}"
                )


def _payment_findings(bargain: Bargain, claimed: Outcome, lines: Lines) -> Iterator[str]:
    scenario, count = bargain.scenario, len(bargain.caps)
    paid = lines.of_kind(Kind.PAYMENT).net_costs(count)[:count]
    plan_costs = lines.of_kind(*PLAN_KINDS).net_costs(count)[:count]
    gains = claimed.welfare - paid - bargain.alone.welfare
    due, _ = bargain.share(claimed)
    slack = _PAYMENT_TOLERANCE * MICRO * bargain.solver.terms.typical_price
    for i in range(count):
        where, tolerance = _at(scenario, i, 0), slack + abs(claimed.welfare[i]) / MICRO
        if plan_costs[i] > bargain.caps[i]:
            cost, cap = format_micro(plan_costs[i]), format_micro(bargain.caps[i])
            yield f"{where}: the plan costs {cost}, above the cap of {cap}"
        if gains[i] < -tolerance:
            yield f"{where}: {format_micro(-gains[i])} worse off than alone"
        # With nothing to share, nobody gains.
        nash = paid[i] + gains[i] if due is None else due[i]
        if abs(paid[i] - nash) > tolerance:
            yield (
                f"{where}: the payment lines come to {format_micro(paid[i])}; "
                f"bargaining gives {format_micro(nash)}"
            )


def _welfare_findings(bargain: Bargain, claimed: Outcome) -> Iterator[str]:
    fresh, _ = bargain.strike()
    size = max(np.abs(fresh.welfare).sum(), np.abs(bargain.alone.welfare).sum(), MICRO)
    if fresh.welfare.sum() - claimed.welfare.sum() > _WELFARE_TOLERANCE * size:
        yield (
            f"all members, all slots: welfare is {format_micro(claimed.welfare.sum())}; "
            f"a fresh solve reaches {format_micro(fresh.welfare.sum())}"
        )
    for i in np.flatnonzero((claimed.traded == 0) & (fresh.traded > _CLEAR_TRADE)).tolist():
        where = _at(bargain.scenario, i, int(np.abs(fresh.peer[:, i]).argmax()))
        yield f"{where}: left out of the bargain, though a fresh solve has them trade"
