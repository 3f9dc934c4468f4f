"""What every optimiser is: a pure state machine that asks for evaluations and is told the results.

Designs are points `u` of the unit box; `problem.space.to_design` gives their own units. All shapes are fixed
from the first round to the last, and masks mark what is live.
"""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.metrics.dominance import violation


class Population(NamedTuple):
    """Evaluated designs, one to a row. A row that is not `ok` has failed or is empty."""

    u: Array
    """The designs in the unit box, shape (n, n_var)."""
    f: Array
    """The objectives, all minimised, shape (n, n_obj)."""
    g: Array
    """The constraints, met where at most 0, shape (n, n_con)."""
    ok: Array
    """Shape (n,)."""

    @classmethod
    def empty(cls, problem: Problem, size: int) -> "Population":
        """Rows that hold no design yet."""
        return cls(
            u=jnp.zeros((size, problem.n_var)),
            f=jnp.zeros((size, problem.n_obj)),
            g=jnp.zeros((size, problem.n_con)),
            ok=jnp.zeros(size, bool),
        )

    @property
    def violations(self) -> Array:
        """0 for a feasible row, infinite for one that is not `ok`."""
        return violation(self.g, self.ok)

    def best_first(self) -> Array:
        """The order of designs by violation, and then by their one objective."""
        return jnp.lexsort((self.f[:, 0], self.violations))

    def blanked(self) -> "Population":
        """With zeros for the values of rows that are not `ok`, so that no NaN reaches the arithmetic."""
        return self._replace(f=jnp.where(self.ok[:, None], self.f, 0), g=jnp.where(self.ok[:, None], self.g, 0))

    def take(self, rows: Array | slice | int) -> "Population":
        """These rows."""
        return jax.tree.map(lambda a: a[rows], self)

    def join(self, other: "Population") -> "Population":
        """These rows, then the other's."""
        return jax.tree.map(lambda a, b: jnp.concatenate([a, b]), self, other)


class Merit(NamedTuple):
    """A function of `f` and `g` whose gradient costs one adjoint solve (a reverse pass): an augmented Lagrangian.

    Its derivative with respect to `f` is `weights`, and with respect to `g` it is
    `max(0, multipliers + penalties * g)`. So a single 1 among zeros asks for one row of the Jacobian.
    """

    weights: Array
    multipliers: Array
    penalties: Array

    def pull(self, g: Array) -> Array:
        """The derivative with respect to `g`, or the updated multipliers. `g` must have the shape of `multipliers`."""
        return jnp.maximum(self.multipliers + self.penalties * g, 0)

    def value(self, f: Array, g: Array) -> Array:
        """The merit, summed over the last axis."""
        is_quadratic = self.penalties > 0
        penalty = (self.pull(g) ** 2 - self.multipliers**2) / jnp.where(is_quadratic, 2 * self.penalties, 1)
        return jnp.sum(self.weights * f, axis=-1) + jnp.sum(jnp.where(is_quadratic, penalty, self.pull(g) * g), axis=-1)


class Query(NamedTuple):
    """The evaluations that an optimiser wants next."""

    u: Array
    """Shape (n, n_var)."""
    live: Array
    """Shape (n,). The other rows are not paid for, and what is told of them is ignored."""
    merits: Merit | None = None
    """Leading shape (m, k): the gradients of k merits are wanted at each of the first m rows."""

    @property
    def n_grads(self) -> Array:
        """The number of reverse passes that the answer takes."""
        rows, passes = (0, 0) if self.merits is None else self.merits.weights.shape[:2]
        return passes * self.live[:rows].sum()

    @property
    def cost(self) -> Array:
        """The number of evaluations and reverse passes together."""
        return self.live.sum() + self.n_grads


class Reply(NamedTuple):
    """The answer to a `Query`, row for row."""

    f: Array
    g: Array
    ok: Array
    gradients: Array | None = None
    """Shape (m, k, n_var), with respect to `u`."""


class Optimizer(eqx.Module):
    """Settings are fields. The state is a separate pytree of arrays, with at least:

    - `population`, a `Population`: the optimiser's own set of designs;
    - `generation`, an integer: how many it has finished, the first population being the first.
    """

    one_objective: ClassVar[bool] = False
    """Whether it refuses a problem with several."""
    favours_converged: ClassVar[bool] = False
    """Whether the run's archive should favour converged designs, by shift-based density estimation.

    It suits an optimiser that evaluates many designs on their way to the front.
    """

    @abstractmethod
    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Any:
        """The first state. `known` designs are already evaluated, and seed the search."""

    @abstractmethod
    def ask(self, problem: Problem, state: Any) -> Query:
        """What to evaluate next. Asking changes nothing, and should cost next to nothing."""

    @abstractmethod
    def tell(self, problem: Problem, state: Any, reply: Reply) -> Any:
        """The next state, given the answer to `ask(problem, state)`."""

    def pace(self, state: Any, spent: Array) -> Any:
        """The state, knowing what fraction of the budget is `spent` once the present query is answered.

        The driver calls this before each `tell`. Only an optimiser that follows a schedule need define it.
        """
        return state
