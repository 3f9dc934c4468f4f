"""The scalable problems of Deb, Thiele, Laumanns and Zitzler (2005)."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import whole_number
from diffaero.numerics.simplex import simplex_points
from diffaero.problems.synthetic.base import (
    MAX_OBJECTIVES,
    Translated,
    nested_front,
    nested_products,
    non_dominated_parts,
    root,
    sphere_points,
)

# A term of `_rastrigin` is greatest where its derivative, 2 t + 20π sin(20π t), is zero near t = 0.45.
_HIGHEST_PEAK = 0.5 + (9 * np.pi + np.arcsin(0.45 / (1 - 1 / (200 * np.pi**2)) / (10 * np.pi))) / (20 * np.pi)


class DTLZ(Translated):
    """The scalable problems of Deb, Thiele, Laumanns and Zitzler.

    By default there are as many distance variables as the paper suggests.
    """

    _usual_n_distance: ClassVar[int] = 10
    _best: ClassVar[float] = 0.5
    _worst: ClassVar[float] = 1.0

    def __init__(self, *, n_var: int | None = None, n_obj: int = 3, shift: bool = False) -> None:
        if n_var is None:
            n_var = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES) - 1 + self._usual_n_distance
        super().__init__(n_var, n_obj, shift, self._best)

    def worst_fractions(self) -> np.ndarray:
        """A value of each distance variable, as published, that takes a design farthest from the front."""
        return np.full(len(self.optimum), self._worst)

    def far_front(self, n_points: int) -> np.ndarray:
        """The front of the problem with every objective maximised."""
        return (1 + self._greatest_g) * self._front(n_points)

    def _g(self, offset: Array) -> Array:
        return jnp.sum(offset**2)

    @property
    def _greatest_g(self) -> float:
        return float(self._g(jnp.asarray(self.worst_fractions() - self._best)))


class DTLZ1(DTLZ):
    """A flat front behind many local ones."""

    _usual_n_distance = 5
    _worst = _HIGHEST_PEAK

    def _g(self, offset: Array) -> Array:
        return _rastrigin(offset)

    def _objectives(self, position: Array, offset: Array) -> Array:
        return (1 + self._g(offset)) / 2 * nested_products(position, 1 - position)

    def _front(self, n_points: int) -> np.ndarray:
        return simplex_points(self.n_obj, n_points) / 2


class DTLZ2(DTLZ):
    """A spherical front."""

    def _angles(self, position: Array, g: Array) -> Array:
        """The angles on the sphere, in right angles."""
        return position

    def _factors(self, position: Array, g: Array) -> tuple[Array, Array]:
        angles = self._angles(position, g) * jnp.pi / 2
        return jnp.cos(angles), jnp.sin(angles)

    def _objectives(self, position: Array, offset: Array) -> Array:
        g = self._g(offset)
        return (1 + g) * nested_products(*self._factors(position, g))

    def _front(self, n_points: int) -> np.ndarray:
        return sphere_points(self.n_obj, n_points)


class DTLZ3(DTLZ2):
    """A spherical front behind many local ones."""

    _worst = _HIGHEST_PEAK

    def _g(self, offset: Array) -> Array:
        return _rastrigin(offset)


class DTLZ4(DTLZ2):
    """A spherical front, unevenly reached."""

    def _angles(self, position: Array, g: Array) -> Array:
        return position**100


class DTLZ5(DTLZ2):
    """A front that is an arc. With more than three objectives, that arc is only a part of it."""

    def far_front(self, n_points: int) -> np.ndarray:
        g = self._greatest_g
        return (1 + g) * nested_front(lambda x: self._factors(x, jnp.asarray(g)), self.n_obj, n_points, -1)

    def _angles(self, position: Array, g: Array) -> Array:
        return position.at[1:].set((0.5 + g * position[1:]) / (1 + g))

    def _front(self, n_points: int) -> np.ndarray:
        angle = np.linspace(0, np.pi / 2, n_points)
        weights = np.sqrt(0.5) ** np.minimum(np.arange(self.n_obj - 1, 0, -1), self.n_obj - 2)
        return np.column_stack([np.outer(np.cos(angle), weights), np.sin(angle)])


class DTLZ6(DTLZ5):
    """The arc of DTLZ5, harder to reach."""

    _best = 0.0

    def _g(self, offset: Array) -> Array:
        return jnp.sum(root(offset, 0.1))


class DTLZ7(DTLZ):
    """A front in many pieces."""

    _usual_n_distance = 20
    _best = 0.0

    def _objectives(self, position: Array, offset: Array) -> Array:
        return jnp.append(position, (2 + 9 * offset.mean()) * self.n_obj - jnp.sum(_ripple(position)))

    def far_front(self, n_points: int) -> np.ndarray:
        return self._pieces(lambda count: 1 - non_dominated_parts(lambda x: _ripple(1 - x), count), 11, n_points)

    def _front(self, n_points: int) -> np.ndarray:
        return self._pieces(lambda count: non_dominated_parts(lambda x: -_ripple(x), count), 2, n_points)

    def _pieces(self, even_values: Callable[[int], np.ndarray], height: float, n_points: int) -> np.ndarray:
        """The front on which each position variable takes `even_values`, and 1 + g is `height`."""
        side = round(n_points ** (1 / (self.n_obj - 1)))
        if side >= 4:
            values = even_values(side)
            axes = np.tile(values, (self.n_obj - 1, 1))
            position = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, self.n_obj - 1)
        else:  # A grid this coarse would miss the inside of the pieces.
            position = np.random.default_rng(0).choice(even_values(1000), (n_points, self.n_obj - 1))
        return np.column_stack([position, height * self.n_obj - _ripple(jnp.asarray(position)).sum(axis=1)])


def _rastrigin(offset: Array) -> Array:
    return 100 * jnp.sum(1 + offset**2 - jnp.cos(20 * jnp.pi * offset))


def _ripple(position: Array) -> Array:
    return position * (1 + jnp.sin(3 * jnp.pi * position))
