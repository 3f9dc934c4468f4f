"""What the synthetic problems share: position and distance variables, and the shift of the optimum."""

from abc import abstractmethod
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.errors import true_or_false, whole_number

MAX_VARIABLES, MAX_OBJECTIVES = 100_000, 30
MAX_FRONT_POINTS, MAX_FRONT_NUMBERS = 10**6, 10**7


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
        self.shift = options["shift"] = true_or_false("shift", options["shift"])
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
        super().__init__(
            np.array([(0, 1)] * (n_obj - 1) + [span] * count), np.full(count, best), n_obj=n_obj, shift=shift
        )
        self.mirror = jnp.asarray(np.array(-1.0 if self.shift and best == span[0] else 1.0))

    def _distance(self, x: Array) -> Array:
        offset = x - self.optimum
        return jnp.where(offset < 0, self.mirror * offset, offset)


class Stretched(Synthetic):
    """A problem that depends on each distance variable as a share of its range, `best` being the optimal share.

    The shift stretches the range linearly on each side of the optimum, so it reaches no new values. Where the
    optimum is the upper bound, each side gets the upper half of the range.
    """

    shares: Array
    """The published share that stands at the lower bound, the optimum and the upper bound: shape (3, n_distance)."""

    def __init__(self, bounds: np.ndarray, best: np.ndarray, **options: Any) -> None:
        lower, upper = bounds[-len(best) :].T
        super().__init__(bounds, lower + (upper - lower) * best, **options)
        folded = self.shift & (best == 1)
        self.shares = jnp.asarray(np.stack([np.where(folded, 0.5, 0), best, np.where(folded, 0.5, 1)]))

    def _distance(self, x: Array) -> Array:
        places = jnp.stack([self.lower[-len(x) :], self.optimum, self.upper[-len(x) :]])
        below = (x < places[1]) | (places[1] == places[2])
        start, end, first, last = (jnp.where(below, a[i], a[i + 1]) for a in (places, self.shares) for i in (0, 1))
        # This form is exact at all three places, where a power such as 0.02 would turn 1e-16 into a half.
        way = (x - start) / (end - start)
        return (1 - way) * first + way * last
