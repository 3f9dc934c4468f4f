"""Hypervolume and inverted generational distance. Rows of `f` that are not finite are failed designs, and ignored."""

import bisect
import math
from collections.abc import Callable

import jax.numpy as jnp
import moocore
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from diffaero.errors import InputError, within_limit
from diffaero.numerics.xla.ordering import order_by

# The most objectives that moocore takes.
MAX_VOLUME_OBJECTIVES = 31
_MAX_DISTANCE_OBJECTIVES = 255
# A step of an exact hypervolume, or a pair of rows in a distance, takes up to about 10 ns.
_MAX_STEPS = 10**11


def hypervolume(f: ArrayLike, reference: ArrayLike) -> float:
    """The exact volume that the rows of `f` dominate below the `reference` point. Higher is better."""
    corner = _checked_targets("reference", reference)
    if len(corner) != 1:
        raise InputError(f"reference has shape {corner.shape}. Give one point, with a value for each objective.")
    points = _finite_rows(f, "reference", corner)
    points = points[(points < corner).all(axis=1)]
    n_obj = corner.shape[1]
    within_limit("The number of objectives", n_obj, MAX_VOLUME_OBJECTIVES, "Compare fronts by igd_plus.")
    if n_obj > 4 and len(points) > _max_points(n_obj):
        points = moocore.filter_dominated(points)
        what = f"For an exact hypervolume in {n_obj} objectives, the number of non-dominated rows"
        within_limit(what, len(points), _max_points(n_obj), "Use result.select, or compare fronts by igd_plus.")
    return float(moocore.hypervolume(points, ref=corner[0])) if len(points) else 0.0


def igd(f: ArrayLike, front: ArrayLike) -> float:
    """The mean distance from each row of `front` to the nearest row of `f`. Lower is better."""
    return _distance(moocore.igd, f, front)


def igd_plus(f: ArrayLike, front: ArrayLike) -> float:
    """As `igd`, counting only the objectives in which `f` is worse (Ishibuchi et al. 2015)."""
    return _distance(moocore.igd_plus, f, front)


def dominated_area(f: Array, counted: Array, reference: Array) -> Array:
    """The hypervolume of the `counted` rows of two objectives, for use inside compiled code."""
    corner = reference[None]
    points = jnp.where(counted[:, None], jnp.minimum(f, corner), corner)
    first, second = points[order_by(points[:, 0])].T
    return jnp.sum(jnp.diff(first, append=reference[0]) * (reference[1] - lax.cummin(second)))


def _max_points(n_obj: int) -> int:
    """The most rows of an exact hypervolume.

    Its time follows the number of ways to choose, with repetition, a row for each objective beyond three.
    """
    return bisect.bisect(range(10**6), _MAX_STEPS, key=lambda n: math.comb(n + n_obj - 4, n_obj - 3)) - 1


def _distance(indicator: Callable[..., float], f: ArrayLike, front: ArrayLike) -> float:
    targets = _checked_targets("front", front)
    points = _finite_rows(f, "front", targets)
    within_limit("The number of objectives", targets.shape[1], _MAX_DISTANCE_OBJECTIVES, "Give a row for each design.")
    within_limit("The rows of f times those of front", len(points) * len(targets), _MAX_STEPS, "Give a sample of each.")
    return float(indicator(points, ref=targets)) if len(points) else np.inf


def _checked_targets(name: str, values: ArrayLike) -> np.ndarray:
    targets = np.array(values, float, ndmin=2)
    if targets.ndim != 2 or not targets.size or not np.isfinite(targets).all():
        raise InputError(f"{name} is empty, not finite or of the wrong shape. Give finite values for each objective.")
    return targets


def _finite_rows(f: ArrayLike, name: str, targets: np.ndarray) -> np.ndarray:
    points = np.array(f, float, ndmin=2)
    n_obj = targets.shape[1]
    if points.size and points.shape[1:] != (n_obj,):
        raise InputError(f"f has shape {points.shape}, and {name} has {n_obj} objectives. Give shape (n, {n_obj}).")
    points = points.reshape(-1, n_obj)
    return points[np.isfinite(points).all(axis=1)]
