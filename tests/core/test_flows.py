import numpy as np

from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Clearing
from peerwatt.core.flows import blocks, flows
from peerwatt.core.ledger import CARBON_FUND, GRID, NETWORK, Kind, Lines


def lines_of(*rows):
    return Lines.of(*zip(*rows, strict=True))


def test_a_hub_passes_energy_on_and_all_buyers_get_the_same_mix():
    lines = lines_of(
        (9, 0, GRID, 40, 0, Kind.HUB_GRID),
        (9, 0, 1, 10, 0, Kind.HUB),
        (9, 2, 0, 20, 0, Kind.HUB),
        (9, 3, 0, 60, 0, Kind.HUB),
    )
    energy = flows(lines, Span(9, 1), 4)
    assert energy.sold.tolist() == [[30, 10, 0, 0]]
    assert energy.bought.tolist() == [[0, 0, 10, 30]]
    assert energy.grid_import.tolist() == [[0, 0, 10, 30]]
    assert not energy.grid_export.any()


def test_fees_and_taxes_move_no_energy():
    lines = lines_of(
        (3, 0, 1, 5, 1, Kind.PEER),
        (3, 0, NETWORK, 5, 1, Kind.LOCAL_FEE),
        (3, 1, CARBON_FUND, 5, 1, Kind.CARBON_TAX),
        (4, GRID, 1, 2, 1, Kind.GRID),
    )
    assert flows(lines, Span(3, 2), 2).net.tolist() == [[5, -5], [0, -2]]


def test_blocks_cover_a_span_once():
    pieces = list(blocks(Span(7, 1000), 999))
    assert len(pieces) > 1
    assert [slot for p in pieces for slot in range(p.first, p.end)] == list(range(7, 1007))


def test_a_summary_of_lines_in_any_order_and_far_apart():
    lines = lines_of(
        (900_000, 0, 1, 2_000_000, 400_000, Kind.PEER),
        (5, 0, GRID, 1_000_000, 300_000, Kind.GRID),
        (900_000, 0, NETWORK, 2_000_000, 20_000, Kind.LOCAL_FEE),
    )
    summary = Clearing(("a", "b"), lines, np.array([900_000, -200_000])).summary()
    expected = {"traded_kwh": 2, "grid_import_kwh": 1, "network_fees": 0.02, "saving": 0.38}
    assert summary["totals"].items() >= expected.items()
    assert [member["net_cost"] for member in summary["members"].values()] == [0.72, -0.4]
