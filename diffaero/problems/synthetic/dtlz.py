"""The scalable problems of Deb, Thiele, Laumanns and Zitzler (2005)."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import whole_number
from diffaero.numerics.simplex import simplex_points
from diffaero.problems.synthetic.base import MAX_OBJECTIVES, Synthetic, falling_parts, root


class DTLZ(Synthetic):
    """By default there are as many distance variables as the paper suggests."""

    _usual_n_distance: ClassVar[int] = 10
    _best: ClassVar[float] = 0.5

    def __init__(self, *, n_var: int | None = None, n_obj: int = 3, shift: bool = False) -> None:
        if n_var is None:
            n_var = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES) - 1 + self._usual_n_distance
        super().__init__(n_var, n_obj, shift, self._best)


class DTLZ1(DTLZ):
    """A flat front behind many local ones."""

    _usual_n_distance = 5

    def _objectives(self, position: Array, offset: Array) -> Array:
        return (1 + _rugged(offset)) / 2 * _nested_products(position, 1 - position)

    def _front(self, n_points: int) -> np.ndarray:
        return simplex_points(self.n_obj, n_points) / 2


class DTLZ2(DTLZ):
    """A spherical front."""

    def _g(self, offset: Array) -> Array:
        return jnp.sum(offset**2)

    def _turns(self, position: Array, g: Array) -> Array:
        """The angles on the sphere, in right angles."""
        return position

    def _objectives(self, position: Array, offset: Array) -> Array:
        g = self._g(offset)
        angles = self._turns(position, g) * jnp.pi / 2
        return (1 + g) * _nested_products(jnp.cos(angles), jnp.sin(angles))

    def _front(self, n_points: int) -> np.ndarray:
        points = simplex_points(self.n_obj, n_points)
        return points / np.linalg.norm(points, axis=1, keepdims=True)


class DTLZ3(DTLZ2):
    """A spherical front behind many local ones."""

    def _g(self, offset: Array) -> Array:
        return _rugged(offset)


class DTLZ4(DTLZ2):
    """A spherical front, unevenly reached."""

    def _turns(self, position: Array, g: Array) -> Array:
        return position**100


class DTLZ5(DTLZ2):
    """A front that is an arc. With more than three objectives, that arc is only a part of it."""

    def _turns(self, position: Array, g: Array) -> Array:
        return position.at[1:].set((0.5 + g * position[1:]) / (1 + g))

    def _front(self, n_points: int) -> np.ndarray:
        angle = np.linspace(0, np.pi / 2, n_points)
        shares = np.sqrt(0.5) ** np.minimum(np.arange(self.n_obj - 1, 0, -1), self.n_obj - 2)
        return np.column_stack([np.outer(np.cos(angle), shares), np.sin(angle)])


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

    def _front(self, n_points: int) -> np.ndarray:
        side = round(n_points ** (1 / (self.n_obj - 1)))
        if side >= 4:
            values = falling_parts(lambda x: -_ripple(x), side)
            position = np.stack(np.meshgrid(*[values] * (self.n_obj - 1)), axis=-1).reshape(-1, self.n_obj - 1)
        else:  # A grid this coarse would miss the inside of the pieces.
            values = falling_parts(lambda x: -_ripple(x), 1000)
            position = np.random.default_rng(0).choice(values, (n_points, self.n_obj - 1))
        return np.column_stack([position, 2 * self.n_obj - _ripple(jnp.asarray(position)).sum(axis=1)])


def _rugged(offset: Array) -> Array:
    return 100 * jnp.sum(1 + offset**2 - jnp.cos(20 * jnp.pi * offset))


def _ripple(position: Array) -> Array:
    return position * (1 + jnp.sin(3 * jnp.pi * position))


def _nested_products(kept: Array, last: Array) -> Array:
    """Objective i, from 0, is the product of all but the final i of `kept`, times the next of `last`."""
    one = jnp.ones(1, kept.dtype)
    return (jnp.concatenate([one, jnp.cumprod(kept)]) * jnp.concatenate([last, one]))[::-1]
