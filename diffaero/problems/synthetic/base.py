"""What the synthetic problems share: position and distance variables, and the shift of the optimum."""

from abc import abstractmethod
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import true_or_false, whole_number
from diffaero.problem import Description, Objective, Problem
from diffaero.variables import Variable

MAX_VARIABLES, MAX_OBJECTIVES = 100_000, 30


class Synthetic(Problem):
    """The first `n_obj - 1` variables give the position along the front, and the rest the distance from it.

    As published, every distance variable is best at a bound or at the centre, which flatters methods that
    favour such points. `shift` moves each one's optimum to its own place inside the box, and keeps the front.
    """

    optimum: Array
    """The best value of each distance variable."""
    plain_optimum: float
    shift: bool

    def __init__(
        self, n_var: int, n_obj: int, shift: bool, plain_optimum: float, bounds: tuple[float, float] = (0, 1)
    ) -> None:
        n_obj = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES)
        n_var = whole_number("n_var", n_var, n_obj, MAX_VARIABLES)
        self.shift, self.plain_optimum = true_or_false("shift", shift), plain_optimum
        options: dict[str, Any] = {"n_var": n_var, "n_obj": n_obj, "shift": self.shift}
        description = Description(
            name=type(self).__name__.lower(),
            variables=tuple(Variable(f"x{i}", *((0, 1) if i < n_obj else bounds)) for i in range(1, n_var + 1)),
            objectives=tuple(Objective(f"f{i + 1}") for i in range(n_obj)),
            options=tuple(options.items()),
            reference=(1.1, 1.1) if type(self).__name__.startswith("ZDT") else None,
        )
        super().__init__(description)
        # The golden-ratio sequence spreads the optima over 15-40 % and 60-85 % of the range.
        spread = np.arange(1, n_var - n_obj + 2) * (np.sqrt(5) - 1) / 2 % 1
        shifted = bounds[0] + (bounds[1] - bounds[0]) * (0.15 + spread / 2 + 0.2 * (spread > 0.5))
        self.optimum = jnp.asarray(shifted if self.shift else np.full_like(shifted, plain_optimum))

    @abstractmethod
    def _objectives(self, position: Array, offset: Array) -> Array:
        """`f`, where `offset` is each distance variable less its best value."""

    @abstractmethod
    def _front(self, n_points: int) -> np.ndarray:
        """The true front."""

    def compute(self, x: Array) -> tuple[Array, Array]:
        position, offset = x[: self.n_obj - 1], x[self.n_obj - 1 :] - self.optimum
        # A function published for offsets of one sign only is mirrored about its shifted optimum.
        one_sided = self.plain_optimum == self.description.variables[-1].lower
        return self._objectives(position, jnp.abs(offset) if self.shift and one_sided else offset), jnp.zeros(0)

    def pareto_front(self, n_points: int = 10_000) -> np.ndarray:
        return self._front(whole_number("n_points", n_points, 2, 1_000_000))


def root(x: Array, power: float) -> Array:
    """`x ** power` for a power below 1. Its slope at 0, which is infinite, is given as 0."""
    return jnp.where(x == 0, 0, jnp.where(x == 0, 1, x) ** power)


def falling_parts(curve: Any, count: int) -> np.ndarray:
    """`count` even points of [0, 1], over the parts where `curve` is lower than anywhere before."""
    x = np.linspace(0, 1, 200_001)
    height = np.asarray(curve(x))
    x = x[height <= np.minimum.accumulate(height)]
    return x[np.linspace(0, len(x) - 1, count).round().astype(int)]
