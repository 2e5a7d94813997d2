from peerwatt.core.ledger import CARBON_FUND, GRID, NETWORK, Kind, Lines

LINES = Lines.of([2, 1, 2], [0, 1, GRID], [1, NETWORK, 0], 5, [10, 3, -4], Kind.PEER)


def test_net_costs_sum_to_zero_with_the_system_accounts():
    costs = LINES.net_costs(2)
    assert costs[[0, 1, CARBON_FUND, NETWORK, GRID]].tolist() == [14, -7, 0, -3, -4]


def test_lines_of_one_slot_keep_their_order():
    assert LINES.by_slot().amount.tolist() == [3, 10, -4]


def test_renumbering_leaves_the_system_accounts():
    lines = LINES.renumbered([7, 4])
    assert (lines.payer.tolist(), lines.payee.tolist()) == ([7, 4, GRID], [4, NETWORK, 7])


def test_joining_and_collecting_give_the_same():
    parts = [LINES[:1], Lines.empty(), LINES[1:]]
    assert Lines.join(parts).rows() == Lines.collect(parts, 9).rows() == LINES.rows()
    assert Lines.join([Lines.empty()]).rows() == Lines.collect([], 9).rows() == []
