"""Prandtl's lifting line for a straight, rigid, symmetric wing, by Glauert's sine series (Anderson 2017, §5.3).

It holds for attached, incompressible flow and aspect ratios above about 5.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.dense import solve_definite


class Loading(NamedTuple):
    """The aerodynamic loads of a whole wing, over the dynamic pressure."""

    section_lift: Array
    """The lift coefficient at each station. It is 0 at the tip."""
    lift_area: Array
    """Lift over dynamic pressure, m²."""
    induced_drag_area: Array
    """Induced drag over dynamic pressure, m²."""
    span_efficiency: Array


def stations(count: int) -> np.ndarray:
    """The fractions of the half span at which sections are given: `count` from the root outward, then the tip."""
    return np.cos(np.pi / 2 * (1 - np.arange(count + 1) / count))


def lifting_line(span: ArrayLike, chord: Array, lift_slope: Array, angle: Array) -> Loading:
    """The loading of a wing whose sections are given at `stations`, with a term of the series for each but the tip.

    Args:
        span: from tip to tip, m.
        chord: m.
        lift_slope: per radian.
        angle: of attack, from the section's line of zero lift, in radians.
    """
    weights, downwash, first_term = _series(len(chord) - 1)
    # The unknown is the circulation over 2 · span · speed: the sum of the series at each station.
    lift_per_circulation = 4 * span / chord[:-1]
    matrix = downwash + jnp.diag(weights * lift_per_circulation / lift_slope[:-1])
    circulation = solve_definite(matrix, weights * angle[:-1])
    section_lift = lift_per_circulation * circulation
    lift = jnp.sum(first_term * circulation)
    drag = jnp.sum(weights * circulation * (angle[:-1] - section_lift / lift_slope[:-1]))
    scale = jnp.pi * jnp.square(span)
    return Loading(
        section_lift=jnp.append(section_lift, 0),
        lift_area=scale * lift,
        induced_drag_area=scale * drag,
        span_efficiency=lift**2 / drag,
    )


@functools.cache
def _series(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature weights; the weighted downwash of a circulation, which is symmetric; the series' first coefficient."""
    azimuth = np.pi / 2 * (1 - np.arange(count) / count)
    orders = 2 * np.arange(count) + 1
    # The sines are orthogonal over the stations once the root, which both halves share, counts half.
    weights = np.where(np.arange(count) == 0, 1, 2) / count
    coefficients = np.sin(np.outer(orders, azimuth)) * weights
    return weights * np.sin(azimuth), coefficients.T @ (orders[:, None] * coefficients), coefficients[0]
