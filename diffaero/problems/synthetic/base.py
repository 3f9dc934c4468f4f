"""What the synthetic problems have in common: position and distance variables, the shift, and shapes of fronts."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.errors import true_or_false, whole_number
from diffaero.numerics.simplex import simplex_points

MAX_VARIABLES = 100_000
MAX_OBJECTIVES = 30
MAX_FRONT_POINTS = 10**6
MAX_FRONT_NUMBERS = 10**7
_GRID_SIZE = 200_001


class Synthetic(Problem):
    """The first variables give the position along the front, and the rest the distance from it.

    As published, most distance variables are best at one value, often a bound or the centre, which flatters methods
    that favour such points. `shift` moves each one's optimum to its own place inside the box, and keeps the front.
    The shift is held in arrays, so that both forms of a problem compile to the same program.

    Args:
        bounds: of the variables, shape (n_var, 2).
        plain_optimum: the best value of each distance variable, as published.
        options: all but `n_var`, for `get_problem` to make the problem again.
    """

    optimum: Array
    """The best value of each distance variable."""
    shift: bool
    _reference: ClassVar[tuple[float, ...] | None] = None

    def __init__(self, bounds: np.ndarray, plain_optimum: np.ndarray, **options: Any) -> None:
        self.shift = true_or_false("shift", options["shift"])
        options["shift"] = self.shift
        description = Description(
            name=type(self).__name__.lower(),
            variables=tuple(Variable(f"x{i}", *pair) for i, pair in enumerate(bounds.tolist(), 1)),
            objectives=tuple(Objective(f"f{i + 1}") for i in range(options["n_obj"])),
            options=(("n_var", len(bounds)), *options.items()),
            reference=self._reference,
        )
        super().__init__(description)
        # The golden-ratio sequence spreads the optima over 15-40 % and 60-85 % of the range.
        spread = np.arange(1, len(plain_optimum) + 1) * (np.sqrt(5) - 1) / 2 % 1
        lower, upper = bounds[-len(spread) :].T
        shifted = lower + (upper - lower) * (0.15 + spread / 2 + 0.2 * (spread > 0.5))
        self.optimum = jnp.asarray(shifted if self.shift else plain_optimum)

    @abstractmethod
    def _distance(self, x: Array) -> Array:
        """The distance variables `x` with the shift undone, in the terms that `_objectives` takes."""

    @abstractmethod
    def _objectives(self, position: Array, distance: Array, /) -> Array:
        """`f` of one design."""

    @abstractmethod
    def _front(self, n_points: int) -> np.ndarray:
        """The true front."""

    def compute(self, x: Array) -> tuple[Array, Array]:
        count = len(self.optimum)
        return self._objectives(x[:-count], self._distance(x[-count:])), jnp.zeros(0)

    def pareto_front(self, n_points: int = 10_000) -> np.ndarray:
        most = min(MAX_FRONT_POINTS, MAX_FRONT_NUMBERS // self.n_obj)
        return self._front(whole_number("n_points", n_points, 2, most))


class Translated(Synthetic):
    """A problem that depends on the offset of each distance variable from its optimum, wherever that is."""

    mirror: Array
    """The factor on a negative offset. A function published for one sign is mirrored about its shifted optimum."""

    def __init__(self, n_var: int, n_obj: int, shift: bool, best: float, span: tuple[float, float] = (0, 1)) -> None:
        n_obj = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES)
        count = whole_number("n_var", n_var, n_obj, MAX_VARIABLES) - n_obj + 1
        bounds = position_and_distance_bounds(n_obj - 1, count, span)
        super().__init__(bounds, np.full(count, best), n_obj=n_obj, shift=shift)
        self.mirror = jnp.asarray(np.array(-1.0 if self.shift and best == span[0] else 1.0))

    def _distance(self, x: Array) -> Array:
        offset = x - self.optimum
        return jnp.where(offset < 0, self.mirror * offset, offset)


class Stretched(Synthetic):
    """A problem that depends on each distance variable as a fraction of its range, `best` being the optimal fraction.

    The shift stretches the range linearly on each side of the optimum, so it reaches no new values. Where the
    optimum is the upper bound, each side gets the upper half of the range.
    """

    fractions: Array
    """The published fraction that stands at the lower bound, the optimum and the upper bound: shape (3, n_distance)."""

    def __init__(self, bounds: np.ndarray, best: np.ndarray, **options: Any) -> None:
        lower, upper = bounds[-len(best) :].T
        super().__init__(bounds, lower + (upper - lower) * best, **options)
        folded = self.shift & (best == 1)
        self.fractions = jnp.asarray(np.stack([np.where(folded, 0.5, 0), best, np.where(folded, 0.5, 1)]))

    def _distance(self, x: Array) -> Array:
        knots = jnp.stack([self.lower[-len(x) :], self.optimum, self.upper[-len(x) :]])
        below = (x < knots[1]) | (knots[1] == knots[2])
        start = jnp.where(below, knots[0], knots[1])
        end = jnp.where(below, knots[1], knots[2])
        first = jnp.where(below, self.fractions[0], self.fractions[1])
        last = jnp.where(below, self.fractions[1], self.fractions[2])
        # This form is exact at all three knots, where a power such as 0.02 would turn 1e-16 into a half.
        weight = (x - start) / (end - start)
        return (1 - weight) * first + weight * last


def position_and_distance_bounds(n_position: int, n_distance: int, span: tuple[float, float]) -> np.ndarray:
    """Shape (n_var, 2): from 0 to 1 for each position variable, then `span` for each distance variable."""
    return np.repeat([(0, 1), span], [n_position, n_distance], axis=0)


def root(x: Array, power: Array | float) -> Array:
    """`x ** power` for a positive power. Its derivative at 0, which is infinite for a power below 1, is given as 0."""
    return jnp.where(x == 0, 0, jnp.where(x == 0, 1, x) ** power)


def nested_products(kept: Array, last: Array) -> Array:
    """Objective i, from 0, is the product of all but the final i of `kept`, times the next of `last`."""
    one = jnp.ones(1, kept.dtype)
    return (jnp.concatenate([one, jnp.cumprod(kept)]) * jnp.concatenate([last, one]))[::-1]


def sphere_points(n_obj: int, n_points: int) -> np.ndarray:
    """The simplex lattice, projected on the unit sphere."""
    points = simplex_points(n_obj, n_points)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def non_dominated_parts(curve: Callable[[Any], Any], count: int) -> np.ndarray:
    """`count` even points of [0, 1], over the parts where `curve` is lower than anywhere before."""
    x = np.linspace(0, 1, _GRID_SIZE)
    x = x[_record_lows(np.asarray(curve(x)))]
    return x[np.linspace(0, len(x) - 1, count).round().astype(int)]


def nested_front(factors: Callable[[Array], tuple[Array, Array]], n_obj: int, n_points: int, sign: int) -> np.ndarray:
    """Even points on the surface `nested_products(*factors(position))`, where `sign` times it is not dominated.

    Each position variable sweeps the surface of the later ones along a profile. A point of the simplex lattice
    goes where it cuts off the same fraction of each sweep's area as it does of the simplex's.
    """
    grid = np.linspace(0, 1, _GRID_SIZE)
    profiles = jax.jit(jax.vmap(lambda x: jnp.stack(factors(jnp.full(n_obj - 1, x))), out_axes=2))(grid)
    totals = simplex_points(n_obj, n_points).cumsum(axis=1)
    fractions = totals[:, :-1] / np.maximum(totals[:, 1:], 1e-300)
    points = np.ones((len(totals), 1))
    for inner, profile in enumerate(np.asarray(profiles).swapaxes(0, 1)[::-1]):
        kept, last = profile[:, np.argsort(profile[0], kind="stable")]
        live = np.flatnonzero(_record_lows(sign * last[::sign])[::sign])
        area = np.cumsum((np.hypot(np.gradient(kept), np.gradient(last)) * kept**inner)[live])
        chosen = live[np.searchsorted(area / area[-1], fractions[:, inner] ** (inner + 1))]
        points = np.column_stack([points * kept[chosen, None], last[chosen]])
    return np.unique(points, axis=0)


def _record_lows(height: np.ndarray) -> np.ndarray:
    return height < np.minimum.accumulate(np.append(np.inf, height[:-1]))
