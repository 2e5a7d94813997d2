"""What the oracle and the auditor ask of a mechanism."""

from dataclasses import dataclass, field
from typing import ClassVar

from peerwatt.chain.messages import Message
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Calendar
from peerwatt.core.clearing import Json
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.markets.grid import deviation_lines, fee_lines
from peerwatt.oracle.config import Market
from peerwatt.oracle.inputs import Inputs

GRID_KINDS = frozenset({Kind.GRID, Kind.LOCAL_FEE, Kind.GRID_FEE})


@dataclass(frozen=True, eq=False)
class Plan:
    """What is agreed before delivery. `report` knows members by their ids on the chain."""

    lines: Lines = field(default_factory=Lines.empty)
    report: Json = field(default_factory=dict)  # totals, members, detail
    tariff: Tariff | None = None  # where the mechanism chooses the prices


class Mechanism:
    rules: ClassVar[Rule]
    kinds: ClassVar[frozenset[Kind]]
    signed_ahead: ClassVar[type[Message] | None] = None

    def rules_for(self, market: Market) -> Rule:
        return self.rules

    def options(self, market: Market, tariff: Tariff, calendar: Calendar) -> Json:
        """All that it needs for a round beside the terms, as JSON."""
        return {}

    def plan(self, inputs: Inputs) -> Plan:
        return Plan()

    def check_plan(self, inputs: Inputs, plan: Plan) -> list[str] | None:
        """What is wrong with a solver's plan. None where `plan` can be recomputed exactly."""
        return None

    def deliver(self, inputs: Inputs, plan: Plan) -> Lines:
        """All lines of the round, in slot order: the plan's, and each deviation from it."""
        tariff = inputs.terms.tariff
        deviations = deviation_lines(plan.lines, inputs.readings, tariff)
        fees = fee_lines(deviations, tariff, len(inputs.members))
        return Lines.join([plan.lines, deviations, fees]).by_slot()
