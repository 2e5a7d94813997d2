"""Gas is deterministic, so a rise is caught here and not only in the benchmark."""

import pytest

from scripts.bench.communities import fresh_community, simulated
from scripts.bench.gas import gas_of_day


# Lower these with docs/benchmarks.md when gas falls.
@pytest.mark.parametrize(("members", "recorded"), [(100, 894), (1_000, 827)])
def test_gas_has_not_risen_by_more_than_two_percent(members, recorded):
    readings = simulated(members)
    with fresh_community() as community:
        assert gas_of_day(community, readings) / readings.net.size <= recorded * 1.02
