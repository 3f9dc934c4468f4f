"""The unconstrained problems of the CEC 2009 competition (Zhang, Zhou, Zhao, Suganthan, Liu and Tiwari 2008)."""

from abc import abstractmethod
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError, whole_number
from diffaero.numerics.simplex import simplex_points
from diffaero.problems.synthetic.base import (
    MAX_VARIABLES,
    Stretched,
    nested_products,
    position_and_distance_bounds,
    root,
    sphere_points,
)


class UF(Stretched):
    """The problems of CEC 2009, whose optimal designs lie on curves.

    Each objective is a shape plus a penalty on its own group of the variables, for their deviations from the curve.
    So `optimum` is only the place of the curve's middle value.
    """

    _n_obj: ClassVar[int] = 2
    _span: ClassVar[tuple[float, float]] = (-1, 1)
    _reference: ClassVar[tuple[float, ...] | None] = (1.1, 1.1)

    def __init__(self, *, n_var: int = 30, n_obj: int | None = None, shift: bool = False) -> None:
        if n_obj is not None and not np.array_equal(n_obj, self._n_obj):
            raise InputError(
                f"n_obj is {n_obj!r}, and {type(self).__name__} has {self._n_obj}. Leave it out, or use a WFG problem."
            )
        n_position = self._n_obj - 1
        count = whole_number("n_var", n_var, n_position + self._n_obj, MAX_VARIABLES) - n_position
        bounds = position_and_distance_bounds(n_position, count, self._span)
        super().__init__(bounds, np.full(count, 0.5), n_obj=self._n_obj, shift=shift)

    @abstractmethod
    def _shape(self, position: Array) -> Array:
        """`f` on the curve."""

    def _curve(self, position: Array, j: np.ndarray) -> Array:
        """The best values of the variables whose numbers, from 1, are `j`."""
        return jnp.sin(6 * jnp.pi * position[0] + j * np.pi / self.n_var)

    def _penalty(self, deviation: Array, j: np.ndarray) -> Array:
        return jnp.sum(deviation**2)

    def _objectives(self, position: Array, fraction: Array) -> Array:
        j = np.arange(self.n_obj, self.n_var + 1)
        lower, upper = self._span
        deviation = lower + (upper - lower) * fraction - self._curve(position, j)
        # Variable j counts towards objective j modulo n_obj, and the first of them is number n_obj.
        groups = [slice(m % self.n_obj, None, self.n_obj) for m in range(1, self.n_obj + 1)]
        return self._shape(position) + jnp.stack([2 * self._penalty(deviation[g], j[g]) / len(j[g]) for g in groups])

    def _front(self, n_points: int) -> np.ndarray:
        return np.array(self._shape(jnp.asarray(self._front_positions(n_points)[None]))).T

    def _front_positions(self, n_points: int) -> np.ndarray:
        return np.linspace(0, 1, n_points)


class UF1(UF):
    """A convex front."""

    def _shape(self, position: Array) -> Array:
        return jnp.stack([position[0], 1 - root(position[0], 0.5)])


class UF2(UF1):
    """A convex front, from a widening spiral."""

    def _curve(self, position: Array, j: np.ndarray) -> Array:
        x = position[0]
        phase = 6 * jnp.pi * x + j * np.pi / self.n_var
        return (0.3 * x**2 * jnp.cos(4 * phase) + 0.6 * x) * jnp.where(j % 2, jnp.cos(phase), jnp.sin(phase))


class UF3(UF1):
    """A convex front behind many local ones."""

    _span = (0, 1)

    def _curve(self, position: Array, j: np.ndarray) -> Array:
        return root(position[0], jnp.asarray(0.5 + 1.5 * (j - 2) / (self.n_var - 2)))

    def _penalty(self, deviation: Array, j: np.ndarray) -> Array:
        return _griewank(deviation, j)


class UF4(UF):
    """A concave front, with a penalty that fades far from it."""

    _span = (-2, 2)

    def _shape(self, position: Array) -> Array:
        return jnp.stack([position[0], 1 - position[0] ** 2])

    def _penalty(self, deviation: Array, j: np.ndarray) -> Array:
        return jnp.sum(jnp.abs(deviation) / (1 + jnp.exp(2 * jnp.abs(deviation))))


class UF5(UF):
    """A front of 21 points."""

    def _shape(self, position: Array) -> Array:
        return _line(position[0], 0.15 * jnp.abs(jnp.sin(20 * jnp.pi * position[0])))

    def _penalty(self, deviation: Array, j: np.ndarray) -> Array:
        return _rastrigin(deviation, 2)

    def _front_positions(self, n_points: int) -> np.ndarray:
        return np.linspace(0, 1, 21)


class UF6(UF):
    """A front of one point and two lines."""

    def _shape(self, position: Array) -> Array:
        return _line(position[0], jnp.maximum(0, 0.7 * jnp.sin(4 * jnp.pi * position[0])))

    def _penalty(self, deviation: Array, j: np.ndarray) -> Array:
        return _griewank(deviation, j)

    def _front_positions(self, n_points: int) -> np.ndarray:
        piece = np.linspace(0.25, 0.5, n_points // 2)
        return np.concatenate([[0], piece, piece + 0.5])


class UF7(UF):
    """A straight front, unevenly reached."""

    def _shape(self, position: Array) -> Array:
        return _line(root(position[0], 0.2), 0)

    def _front_positions(self, n_points: int) -> np.ndarray:
        return np.linspace(0, 1, n_points) ** 5


class UF8(UF):
    """A spherical front."""

    _n_obj = 3
    _span = (-2, 2)
    _reference = None

    def _shape(self, position: Array) -> Array:
        return nested_products(jnp.cos(position * jnp.pi / 2), jnp.sin(position * jnp.pi / 2))

    def _curve(self, position: Array, j: np.ndarray) -> Array:
        return 2 * position[1] * jnp.sin(2 * jnp.pi * position[0] + j * np.pi / self.n_var)

    def _front(self, n_points: int) -> np.ndarray:
        return sphere_points(3, n_points)


class UF9(UF8):
    """A front of two triangles."""

    def _shape(self, position: Array) -> Array:
        across, up = position
        return jnp.append(up * _line(across, jnp.maximum(0, 0.55 * (1 - 4 * (2 * across - 1) ** 2))), 1 - up)

    def _front(self, n_points: int) -> np.ndarray:
        points = simplex_points(3, 2 * n_points)
        return points[3 * points[:, :2].min(axis=1) <= points[:, :2].max(axis=1) + 1e-12]


class UF10(UF8):
    """A spherical front behind many local ones."""

    def _penalty(self, deviation: Array, j: np.ndarray) -> Array:
        return _rastrigin(deviation, 4)


def _line(along: Array, bump: Array | float) -> Array:
    return jnp.stack([along + bump, 1 - along + bump])


def _griewank(deviation: Array, j: np.ndarray) -> Array:
    return 4 * jnp.sum(deviation**2) - 2 * jnp.prod(jnp.cos(20 * jnp.pi * deviation / np.sqrt(j))) + 2


def _rastrigin(deviation: Array, scale: int) -> Array:
    return jnp.sum(scale * deviation**2 - jnp.cos(2 * scale * jnp.pi * deviation) + 1)
