"""Evenly spread points whose coordinates are non-negative and sum to one."""

import itertools
import math

import numpy as np


def simplex_points(dimensions: int, most: int) -> np.ndarray:
    """The finest lattice of Das and Dennis (1998) with at most `most` points, and never less than the corners.

    A lattice so coarse that it has no inner point gets a second, of half the size, where there is room for
    one (Deb and Jain 2014).
    """
    if dimensions == 1:
        return np.ones((1, 1))
    divisions = _finest(dimensions, most)
    points = _lattice(dimensions, divisions)
    room = most - len(points)
    if divisions >= dimensions or room < dimensions:
        return points
    inner = (_lattice(dimensions, _finest(dimensions, room)) + 1 / dimensions) / 2
    return np.concatenate([points, inner])


def _finest(dimensions: int, most: int) -> int:
    """The number of divisions beyond which the lattice would have more than `most` points."""
    divisions = 1
    while math.comb(divisions + dimensions, dimensions - 1) <= most:
        divisions += 1
    return divisions


def _lattice(dimensions: int, divisions: int) -> np.ndarray:
    slots = divisions + dimensions - 1
    bars = np.array(list(itertools.combinations(range(slots), dimensions - 1)))
    return (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions
