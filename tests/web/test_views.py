from types import SimpleNamespace

import numpy as np
import pytest

from peerwatt.core.calendar import Calendar
from peerwatt.web.figures import Figures
from peerwatt.web.overview import series
from peerwatt.web.supply import group

CALENDAR = Calendar(15, "Europe/Vienna")
NAMES = (
    "bought_kwh fossil_kwh grid_import_kwh grid_export_kwh baseline_cost net_cost buy sell "
    "buyers_money buyers_energy sellers_money sellers_energy"
)


def rounds(start, stop):
    """One of everything in each slot."""
    return [
        Figures(span, dict.fromkeys(NAMES.split(), np.full(span.count, 1_000_000)), {})
        for span in CALENDAR.rounds(CALENDAR.period(start, stop))
    ]


@pytest.mark.parametrize(
    ("stop", "step", "points", "first"),
    [
        ("2025-10-27", "slot", 100, 1),
        ("2025-11-02", "hour", 169, 4),
        ("2026-10-26", "day", 365, 100),
        ("2027-10-26", "month", 25, 6 * 96 + 4),
    ],
)
def test_a_long_period_takes_longer_steps_of_local_time(stop, step, points, first):
    given = rounds("2025-10-26", stop)
    found = series(CALENDAR, given)
    assert (found.step, len(found.start), found.traded_kwh[0]) == (step, points, first)
    assert sum(found.traded_kwh) == sum(figures.span.count for figures in given)


def test_a_day_without_a_round_is_a_gap_and_not_zero():
    found = series(
        CALENDAR, rounds("2025-06-01", "2025-06-02") + rounds("2025-06-30", "2025-07-01")
    )
    assert found.traded_kwh == [96, *[None] * 28, 96]
    assert found.buy[1] is None
    assert series(CALENDAR, []).start == []


def test_a_thousand_members_make_few_parties_and_the_viewer_is_one():
    members = [SimpleNamespace(number=n + 3, id=f"#{n + 3}", name="") for n in range(1000)]
    parties, place = group(np.arange(1000) * 1_000_000, SimpleNamespace(members=members), own=8)
    assert [party.label for party in parties[2:]] == [
        "#1000",
        "#8",
        "Next 20",
        "Next 200",
        "775 others",
    ]
    assert parties[place[5]].kind == "you"
    assert sum(party.kwh for party in parties) == sum(range(1000))
