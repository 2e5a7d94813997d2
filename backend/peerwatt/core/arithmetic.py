"""Exact integer arithmetic on arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from peerwatt.core.errors import InputError
from peerwatt.core.units import MICRO

IntArray = NDArray[np.int64]
FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]


def _peak(values: IntArray) -> int:
    return max(int(values.max(initial=0)), -int(values.min(initial=0)))


def mul_div(a: ArrayLike, b: ArrayLike, divisor: ArrayLike) -> IntArray:
    """`a * b / divisor` to the nearest integer, halves up, exact even where `a * b` overflows."""
    a, b, divisor = (np.asarray(x, dtype=np.int64) for x in (a, b, divisor))
    if _peak(a) * _peak(b) < 2**62:
        result = np.multiply(a, b, out=np.empty(np.broadcast(a, b, divisor).shape, np.int64))
        result += divisor >> 1
        result //= divisor
        return result
    estimate = a.astype(np.float64) * b / divisor
    if np.abs(estimate).max(initial=0) >= 2**53:
        raise InputError("an amount is too large to settle; check the units of energy and price")
    quotient = estimate.astype(np.int64)
    # Both products wrap, but their difference is small and so comes out right.
    with np.errstate(over="ignore"):
        remainder = a * b - quotient * divisor
    return np.asarray(quotient + (remainder + (divisor >> 1)) // divisor)


def cost(energy: ArrayLike, price: ArrayLike) -> IntArray:
    """Energy times price, in millionths."""
    return mul_div(energy, price, MICRO)


def apportion(totals: ArrayLike, weights: IntArray) -> IntArray:
    """Split each total along the last axis, in proportion to weights that are not negative.

    Running sums are rounded, so the shares add up exactly and each is less than one unit off.
    A row without weight gets zeros.
    """
    running = np.cumsum(weights, axis=-1)
    shares = mul_div(running, np.asarray(totals)[..., None], np.maximum(running[..., -1:], 1))
    return np.diff(shares, axis=-1, prepend=0)


def round_to_total(values: FloatArray, totals: ArrayLike) -> IntArray:
    """Round a solver's floats along the last axis by largest remainder, to the given sums."""
    floors = np.floor(values).astype(np.int64)
    count = max(values.shape[-1], 1)
    each, extra = np.divmod(np.asarray(totals, dtype=np.int64) - floors.sum(axis=-1), count)
    rank = np.argsort(np.argsort(floors - values, axis=-1, kind="stable"), axis=-1)
    return np.asarray(floors + each[..., None] + (rank < extra[..., None]), dtype=np.int64)


def pair_off(supply: IntArray, demand: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Match two queues with equal sums, head to head: (supply index, demand index, quantity)."""
    ends = np.concatenate([np.cumsum(supply), np.cumsum(demand)])
    merged = np.argsort(ends, kind="stable")  # two sorted runs, so it takes linear time
    pieces = np.diff(ends[merged], prepend=0)
    cuts = np.flatnonzero(pieces > 0)
    # The head of each queue at a cut is the number of its entries that ended before.
    ending = merged[cuts]
    seller = np.where(ending < len(supply), ending, cuts + len(supply) - ending)
    return seller, cuts - seller, pieces[cuts]
