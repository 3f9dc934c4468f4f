"""The scalable problems of the Walking Fish Group (Huband, Hingston, Barone and While 2006)."""

import itertools
from abc import abstractmethod
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError, whole_number
from diffaero.numerics.simplex import simplex_points
from diffaero.problems.synthetic.base import (
    MAX_OBJECTIVES,
    MAX_VARIABLES,
    Stretched,
    nested_front,
    nested_products,
    root,
    sphere_points,
)

_BEST = 0.35
# The paper's transformations of these names are piecewise linear. Each is given by its corners, as (inputs, outputs).
_S_LINEAR = (0, _BEST, 1), (1, 0, 1)
_S_DECEPT = (0, _BEST - 0.001, _BEST, _BEST + 0.001, 1), (0.05, 1, 0, 1, 0.05)
_B_FLAT = (0, 0.75, 0.85, 1), (0, 0.8, 0.8, 1)
_B_PARAM_POWER = (0, 0.5, 1), (0.02, 1, 50)


class WFG(Stretched):
    """The problems of the Walking Fish Group. The first k variables give the position on the front.

    By default k is 2 (n_obj - 1) and at least 4, and 20 distance variables follow.
    """

    _paired: ClassVar[bool] = False
    """Whether the distance variables act in pairs."""

    def __init__(self, *, n_var: int | None = None, n_obj: int = 3, k: int | None = None, shift: bool = False) -> None:
        n_obj = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES)
        k = whole_number("k", max(4, 2 * (n_obj - 1)) if k is None else k, 1, MAX_VARIABLES - 20)
        n_var = whole_number("n_var", k + 20 if n_var is None else n_var, 2, MAX_VARIABLES)
        if k % (n_obj - 1):
            raise InputError(f"k is {k}. Give a multiple of n_obj - 1, which is {n_obj - 1}.")
        if n_var <= k or (self._paired and (n_var - k) % 2):
            amount = "an even number" if self._paired else "at least 1"
            raise InputError(f"n_var is {n_var} and k is {k}. Make n_var exceed k by {amount}.")
        bounds = np.outer(np.arange(1, n_var + 1), [0, 2])
        super().__init__(bounds, self._unbiased(np.full(n_var - k, _BEST)), n_obj=n_obj, k=k, shift=shift)

    def worst_fractions(self) -> np.ndarray:
        """A fraction of each distance variable's range that takes a design farthest from the front."""
        return np.ones(len(self.optimum))

    def far_front(self, n_points: int) -> np.ndarray:
        """The front of the problem with every objective maximised."""
        return 1 + self._scales[None] * self._surface(n_points, -1)

    @abstractmethod
    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        """The paper's transitions: from fractions of the ranges to n_obj - 1 positions and a distance, in [0, 1]."""

    def _unbiased(self, distance: np.ndarray) -> np.ndarray:
        """The fractions that a bias by the later variables, if there is one, turns into these."""
        return distance

    def _factors(self, position: Array) -> tuple[Array, Array]:
        """The shape, as the arguments of `nested_products`."""
        return jnp.sin(position * jnp.pi / 2), jnp.cos(position * jnp.pi / 2)

    def _surface(self, n_points: int, sign: int) -> np.ndarray:
        """The shape where `sign` times it is not dominated."""
        return sphere_points(self.n_obj, n_points)

    @property
    def _scales(self) -> np.ndarray:
        return 2.0 * np.arange(1, self.n_obj + 1)

    def _grouped(self, position: Array) -> Array:
        return position.reshape(self.n_obj - 1, -1)

    def _objectives(self, position: Array, fraction: Array) -> Array:
        position, distance = self._reduce(position / self.upper[: len(position)], fraction)
        return distance + self._scales * nested_products(*self._factors(position))

    def _front(self, n_points: int) -> np.ndarray:
        return self._scales[None] * self._surface(n_points, 1)


class _Convex(WFG):
    @abstractmethod
    def _last_objective(self, x: Array) -> Array: ...

    def _factors(self, position: Array) -> tuple[Array, Array]:
        sine, cosine = super()._factors(position)
        return 1 - cosine, jnp.append(self._last_objective(position[0]), 1 - sine[1:])

    def _surface(self, n_points: int, sign: int) -> np.ndarray:
        return nested_front(self._factors, self.n_obj, n_points, sign)


class WFG1(_Convex):
    """A wavy front, with a flat region and a strong bias."""

    def _last_objective(self, x: Array) -> Array:
        return 1 - x + jnp.sin(10 * jnp.pi * x) / (10 * jnp.pi)

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        distance = _piecewise_linear(_piecewise_linear(distance, *_S_LINEAR), *_B_FLAT)
        first = self.upper[: len(position)]
        rest = self.upper[len(position) :]
        position = jnp.average(self._grouped(root(position, 0.02)), axis=1, weights=self._grouped(first))
        return position, jnp.average(root(distance, 0.02), weights=rest)


class WFG2(_Convex):
    """A convex front in pieces, whose distance variables act in pairs."""

    _paired = True

    def worst_fractions(self) -> np.ndarray:
        return _half_worst(len(self.optimum))

    def _last_objective(self, x: Array) -> Array:
        return 1 - x * jnp.cos(5 * jnp.pi * x) ** 2

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        pairs = _piecewise_linear(distance, *_S_LINEAR).reshape(-1, 2)
        return self._grouped(position).mean(axis=1), _r_nonsep(pairs).mean()


class WFG3(WFG2):
    """A front that is a line. With more than two objectives, that line is only a part of it."""

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        position, distance = super()._reduce(position, distance)
        return jnp.append(position[0], 0.5 + distance * (position[1:] - 0.5)), distance

    def _factors(self, position: Array) -> tuple[Array, Array]:
        return position, 1 - position

    def _surface(self, n_points: int, sign: int) -> np.ndarray:
        if sign < 0:
            return simplex_points(self.n_obj, n_points)
        along = np.linspace(0, 1, n_points)
        return np.column_stack([np.outer(along, nested_products(*jnp.full((2, self.n_obj - 2), 0.5))), 1 - along])


class WFG4(WFG):
    """A concave front behind many local ones."""

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        return self._grouped(_s_multi(position, 10)).mean(axis=1), _s_multi(distance, 10).mean()


class WFG5(WFG):
    """A concave front, in a narrow valley beside two wide and deceptive ones."""

    def worst_fractions(self) -> np.ndarray:
        return np.full(len(self.optimum), _BEST + 0.001)

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        position = _piecewise_linear(position, *_S_DECEPT)
        distance = _piecewise_linear(distance, *_S_DECEPT)
        return self._grouped(position).mean(axis=1), distance.mean()


class WFG6(WFG):
    """A concave front, whose variables are not separable."""

    def worst_fractions(self) -> np.ndarray:
        return _half_worst(len(self.optimum))

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        return _r_nonsep(self._grouped(position)), _r_nonsep(_piecewise_linear(distance, *_S_LINEAR))


class WFG7(WFG):
    """A concave front, where the later variables bias each position variable."""

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        position = _biased_by_later(jnp.concatenate([position, distance]))[: len(position)]
        return self._grouped(position).mean(axis=1), _piecewise_linear(distance, *_S_LINEAR).mean()


class WFG8(WFG):
    """A concave front, where the earlier variables bias each distance variable, and so move it off `optimum`."""

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        distance = _biased_by_later(jnp.concatenate([position, distance])[::-1])[::-1][len(position) :]
        return self._grouped(position).mean(axis=1), _piecewise_linear(distance, *_S_LINEAR).mean()


class WFG9(WFG):
    """A concave front: biased, deceptive, behind many local ones and not separable."""

    def worst_fractions(self) -> np.ndarray:
        return self._unbiased(_half_worst(len(self.optimum)))

    def _unbiased(self, distance: np.ndarray) -> np.ndarray:
        fractions = [distance[-1]]
        total = 0.0
        for wanted in distance[-2::-1]:
            total += fractions[-1]
            fractions.append(wanted ** (1 / np.interp(total / len(fractions), *_B_PARAM_POWER)))
        return np.array(fractions[::-1])

    def _reduce(self, position: Array, distance: Array) -> tuple[Array, Array]:
        position, distance = jnp.split(_biased_by_later(jnp.concatenate([position, distance])), [len(position)])
        return _r_nonsep(self._grouped(_piecewise_linear(position, *_S_DECEPT))), _r_nonsep(_s_multi(distance, 95))


def _piecewise_linear(y: Array, inputs: tuple[float, ...], outputs: tuple[float, ...]) -> Array:
    """`jnp.interp` without its search and gathers, which are slow."""
    pieces = [
        first + (y - start) * ((last - first) / (end - start))
        for (start, first), (end, last) in itertools.pairwise(zip(inputs, outputs, strict=True))
    ]
    line = pieces[0]
    for start, piece in zip(inputs[1:-1], pieces[1:], strict=True):
        line = jnp.where(y < start, line, piece)
    return line


def _s_multi(y: Array, hill_size: float) -> Array:
    away = _piecewise_linear(y, *_S_LINEAR)
    return (1 - jnp.cos(61 * jnp.pi * away) + hill_size * away**2) / (hill_size + 2)


def _biased_by_later(y: Array) -> Array:
    """The paper's b_param: each variable but the last is raised to a power set by the mean of those after it."""
    means = jnp.cumsum(y[1:][::-1])[::-1] / np.arange(len(y) - 1, 0, -1)
    return jnp.append(root(y[:-1], _piecewise_linear(means, *_B_PARAM_POWER)), y[-1])


def _r_nonsep(y: Array) -> Array:
    """The sum of the last axis and of all its absolute differences, as a fraction of the most that can be."""
    size = y.shape[-1]
    half = (size + 1) // 2
    # Sorted, the differences take one pass.
    return jnp.sort(y) @ (4.0 * np.arange(size) - 2 * size + 3) / (half * (1 + 2 * size - 2 * half))


def _half_worst(count: int) -> np.ndarray:
    """`_r_nonsep` is greatest where every other variable is worst and the rest are best."""
    return np.resize([1, _BEST], count)
