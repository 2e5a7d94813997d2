"""Stage 2: the split of the joint gain that maximises the Nash product."""

import math

import numpy as np

from peerwatt.core.arithmetic import IntArray, apportion


def gains(total: int, weights: IntArray, floors: IntArray) -> IntArray | None:
    """Gains in proportion to the weights, except where a member's floor is higher.

    They add up to `total` exactly. None if the floors need more than that.
    """
    floors = np.maximum(floors, 0)
    if floors.sum() > total:
        return None
    held = np.zeros(len(weights), bool)
    while True:
        rest = total - floors[held].sum()
        shares = np.where(held, floors, apportion(rest, np.where(held, 0, weights)))
        if not (short := shares < floors).any():
            return shares
        held |= short


def unaffordable(total: int, floors: IntArray) -> IntArray:
    """Whom to leave out when the floors need more than the total: the highest floor first.

    The total changes with each who leaves, so only a quarter of those in the way go at once.
    """
    order = np.argsort(-floors, kind="stable")
    needed = np.cumsum(np.maximum(floors[order], 0)[::-1])
    return order[: math.ceil(np.count_nonzero(needed > total) / 4)]
