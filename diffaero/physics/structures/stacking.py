"""Stacking sequence retrieval: from lamination parameters to plies. The search is discrete, so it runs in NumPy."""

import math
from typing import NamedTuple

import numpy as np

from diffaero.physics.structures.lamination_parameters import LaminationParameters, harmonics

# The most stacks that are searched all at once, and the most arrangements of a group of plies in a thicker one.
_EXACT = 2**24
_GROUP = 2**16
# The search by groups ends after this many rounds without a gain, or this many in all.
_PATIENCE = 100
_MOST_ROUNDS = 1000


class Stack(NamedTuple):
    """A symmetric stack of equal plies."""

    angles: np.ndarray
    """Of every ply, from one face to the other, radians."""
    mismatch: float
    """The Euclidean distance of its eight parameters from those wanted."""


def ply_count(thickness: float, ply: float) -> int:
    """The fewest plies that are as thick as asked, to a thousandth of a ply."""
    return max(1, math.ceil(thickness / ply - 1e-3))


def nearest_stack(wanted: LaminationParameters, count: int, allowed: np.ndarray) -> Stack:
    """The symmetric stack of `count` plies, at `allowed` angles in radians, whose parameters are nearest those wanted.

    The search is exact for up to 24 plies at four angles, or 12 at twelve. In a thicker stack, seeded random groups of
    plies are chosen exactly, one group after another, until that stops helping.
    """
    target = np.concatenate(wanted)
    pairs = (count + 1) // 2
    pair_of_ply = np.minimum(np.arange(count), np.arange(count)[::-1])
    faces = np.linspace(-1, 1, count + 1)
    weights = [np.bincount(pair_of_ply, np.diff(faces**power) / 2) for power in (1, 3)]
    contributions = np.einsum("sp,ak->pask", weights, harmonics(allowed)).reshape(pairs, len(allowed), 8)

    exact = len(allowed) ** pairs <= _EXACT
    at_once = pairs if exact else max(2, int(math.log(_GROUP + 0.5, len(allowed))))
    rng = np.random.default_rng(0)
    choices = np.arange(pairs) % len(allowed)
    stalled = 0
    for _ in range(1 if exact else _MOST_ROUNDS):
        group = rng.permutation(pairs)[:at_once]
        laid = contributions[np.arange(pairs), choices]
        missing = target - laid.sum(axis=0)
        choices[group], distance = _nearest_sum(contributions[group], missing + laid[group].sum(axis=0))
        stalled = 0 if distance < np.linalg.norm(missing) - 1e-12 else stalled + 1
        if stalled == _PATIENCE:
            break
    reached = contributions[np.arange(pairs), choices].sum(axis=0)
    return Stack(allowed[choices[pair_of_ply]], float(np.linalg.norm(reached - target)))


def _nearest_sum(options: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """One vector from each row of `options` so that their sum is nearest `target`, and its distance.

    The sums over each half of the rows are listed apart, and meet in the middle.
    """
    from scipy.spatial import KDTree

    first_rows, second_rows = np.array_split(options, 2)
    first = _all_sums(first_rows)
    second = _all_sums(second_rows)
    distances, neighbours = KDTree(first).query(target - second)
    best = distances.argmin()
    # The choices are the digits of the sum's number. `np.unravel_index` would take only 64 of them.
    base = options.shape[1]
    number = neighbours[best] * len(second) + best
    return number // base ** np.arange(len(options))[::-1] % base, distances[best]


def _all_sums(options: np.ndarray) -> np.ndarray:
    sums = np.zeros((1, options.shape[2]))
    for row in options:
        sums = (sums[:, None] + row).reshape(-1, options.shape[2])
    return sums
