"""What `settle` reports, read back from the chain."""

from collections import Counter
from dataclasses import replace

import numpy as np

from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.history import History
from peerwatt.store import outbox

# The figures of plans that add up over rounds.
_TOTALS = (
    "surplus",
    "shift_kwh",
    "fossil_kwh",
    "renewable_kwh",
    "co2_kg",
    "welfare",
    "welfare_alone",
    "retailer_profit",
    "prosumer_cost",
)
_PER_MEMBER = ("gain", "payment")


def settlement_summary(community: Community, period: Span, new_revisions: int) -> Json:
    history, archive = History(community, period), Archive(community)
    clearing = history.clearing()
    totals: Counter[str] = Counter()
    per_member: list[Counter[str]] = [Counter() for _ in history.roster]
    alone = np.zeros(len(history.roster), np.int64)
    for record in history.rounds:
        report = archive.report(record, record.plan)
        totals.update(_only(report.get("totals", {}), _TOTALS))
        for member in history.roster if "members" in report else ():
            number = str(member.number)
            per_member[member.column].update(_only(report["members"].get(number, {}), _PER_MEMBER))
            alone[member.column] += report["alone_difference"].get(number, 0)

    first = history.rounds[0].span.first if history.rounds else period.first
    with community.database.read() as connection:
        gas_used = outbox.gas_used(connection, Span(first, period.end - first))
    counts = {
        "rounds": sum(record.delivery is not None for record in history.rounds),
        "new_revisions": new_revisions,
        "lines": len(clearing.lines),
        "gas_used": gas_used,
    }
    return replace(
        clearing,
        baseline=alone + (0 if clearing.baseline is None else clearing.baseline),
        totals=_rounded(totals) | counts,
        per_member=dict(zip(history.roster.ids, map(_rounded, per_member), strict=True)),
    ).summary()


def _only(figures: Json, keys: tuple[str, ...]) -> Json:
    return {key: figures[key] for key in keys if key in figures}


def _rounded(sums: Counter[str]) -> Json:
    return {key: round(value, 6) for key, value in sums.items()}
