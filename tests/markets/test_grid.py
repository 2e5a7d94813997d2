import numpy as np
from hypothesis import given

from peerwatt.core.ledger import GRID, Kind, Lines
from peerwatt.core.readings import Quality
from peerwatt.core.tariff import Tariff
from peerwatt.markets import grid
from tests.markets.communities import FIRST, check_ledger, communities, kwh, metered


@given(communities(fees=True))
def test_the_baseline_is_what_grid_lines_and_their_fees_cost(community):
    readings, tariff = community
    members = len(readings.members)
    lines = grid.with_fees(grid.grid_lines(readings.net, tariff), tariff, members)
    check_ledger(lines, readings, tariff)
    assert (lines.net_costs(members)[:members] == grid.baseline(readings.net, tariff)).all()


def test_deviations_settle_with_the_grid_unless_the_reading_is_missing():
    readings = metered(kwh([[2, 0], [0, -3]]))
    readings.quality[1, 0] = Quality.MISSING
    plan = Lines.of(FIRST + np.arange(3), 0, 1, 2_000_000, 400_000, Kind.PEER)
    lines = grid.deviation_lines(plan, readings, Tariff.flat(readings.span, 300_000, 100_000))
    assert lines.rows() == [
        (FIRST, 1, GRID, 2_000_000, 600_000, Kind.GRID),  # the seller pays for the replacement
        (FIRST + 1, GRID, 1, 1_000_000, 100_000, Kind.GRID),
    ]
