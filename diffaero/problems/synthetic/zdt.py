"""The continuous two-objective problems of Zitzler, Deb and Thiele (2000)."""

from abc import abstractmethod
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.problems.synthetic.base import Translated, non_dominated_parts, root


class ZDT(Translated):
    """The two-objective problems of Zitzler, Deb and Thiele.

    f2 = g h(f1, g), where g is 1 on the front.
    """

    _reference = (1.1, 1.1)
    _usual_n_var: ClassVar[int] = 30
    _bounds: ClassVar[tuple[float, float]] = (0, 1)
    _min_f1: ClassVar[float] = 0.0

    def __init__(self, *, n_var: int | None = None, n_obj: int = 2, shift: bool = False) -> None:
        if not np.array_equal(n_obj, 2):
            raise InputError(f"n_obj is {n_obj!r}, and a ZDT problem has 2. Leave it out, or use a DTLZ problem.")
        super().__init__(self._usual_n_var if n_var is None else n_var, 2, shift, 0.0, self._bounds)

    def _f1(self, x: Array) -> Array:
        return x

    def _g(self, offset: Array) -> Array:
        return 1 + 9 * offset.mean()

    @abstractmethod
    def _h(self, f1: Array, g: Array | float) -> Array: ...

    def _objectives(self, position: Array, offset: Array) -> Array:
        f1 = self._f1(position[0])
        g = self._g(offset)
        return jnp.stack([f1, g * self._h(f1, g)])

    def _front(self, n_points: int) -> np.ndarray:
        f1 = self._min_f1 + (1 - self._min_f1) * non_dominated_parts(lambda f1: self._h(f1, 1.0), n_points)
        return np.stack([f1, self._h(jnp.asarray(f1), 1.0)], axis=1)


class ZDT1(ZDT):
    """A convex front."""

    def _h(self, f1: Array, g: Array | float) -> Array:
        return 1 - root(f1 / g, 0.5)


class ZDT2(ZDT):
    """A concave front."""

    def _h(self, f1: Array, g: Array | float) -> Array:
        return 1 - (f1 / g) ** 2


class ZDT3(ZDT):
    """A front in five pieces."""

    def _h(self, f1: Array, g: Array | float) -> Array:
        return 1 - root(f1 / g, 0.5) - f1 / g * jnp.sin(10 * jnp.pi * f1)


class ZDT4(ZDT1):
    """A convex front behind many local ones."""

    _usual_n_var = 10
    _bounds = (-5, 5)

    def _g(self, offset: Array) -> Array:
        return 1 + jnp.sum(10 + offset**2 - 10 * jnp.cos(4 * jnp.pi * offset))


class ZDT6(ZDT2):
    """A concave front, unevenly reached."""

    _usual_n_var = 10
    # f1 is least where tan(6πx) = 9π.
    _min_f1 = 1 - np.exp(-2 * np.arctan(9 * np.pi) / (3 * np.pi)) * np.sin(np.arctan(9 * np.pi)) ** 6

    def _f1(self, x: Array) -> Array:
        return 1 - jnp.exp(-4 * x) * jnp.sin(6 * jnp.pi * x) ** 6

    def _g(self, offset: Array) -> Array:
        return 1 + 9 * root(offset.mean(), 0.25)
