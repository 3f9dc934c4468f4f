"""The two compiled halves of a round on a host problem: before its solver is called, and after."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.core.problem import Description, Problem
from diffaero.optimizers.interface import Merit, Optimizer, Query, Reply
from diffaero.runs import loop


class _Shape(Description):
    """A description that equals any other for which the same programs are compiled. Bounds are arrays there."""

    def _key(self) -> tuple[Any, ...]:
        kinds = tuple((v.levels, v.ordered, v.lower == v.upper) for v in self.variables)
        return kinds, tuple(o.sign for o in self.objectives), len(self.constraints), self.reference

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Shape) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class Outline(Problem):
    """A host problem without its solver. The optimiser is shown this, so problems of one shape compile once."""

    differentiable: bool = eqx.field(static=True)
    costly: bool = eqx.field(static=True)

    def __init__(self, problem: Problem) -> None:
        described = problem.description
        super().__init__(_Shape(*(getattr(described, field.name) for field in dataclasses.fields(described))))
        self.differentiable, self.costly = problem.has_derivatives, problem.is_costly

    @property
    def has_derivatives(self) -> bool:
        return self.differentiable

    @property
    def is_costly(self) -> bool:
        return self.costly

    def compute(self, x: Array) -> tuple[Array, Array]:
        raise NotImplementedError("An optimiser asks for evaluations, and never makes them.")


class Answers(NamedTuple):
    """What the solver gave for a query, row for row. NaN stands for whatever failed or was not asked."""

    values: np.ndarray
    """Shape (n, n_obj + n_con)."""
    jacobians: np.ndarray
    """Shape (m, n_obj + n_con, n_var), for the rows that have merits."""

    @classmethod
    def blank(cls, problem: Problem, query: Query) -> "Answers":
        """With no row filled in."""
        width, count = problem.n_obj + problem.n_con, n_gradient_rows(query)
        return cls(np.full((len(query.u), width), np.nan), np.full((count, width, problem.n_var), np.nan))


def n_gradient_rows(query: Query) -> int:
    """How many rows of a query, from the first, want gradients."""
    return 0 if query.merits is None or not query.merits.weights.size else len(query.merits.weights)


@eqx.filter_jit
def pose(
    problem: Outline, optimizer: Optimizer, state: loop.RunState, limits: loop.Limits
) -> tuple[Array, Query, Array]:
    """A `Stop`, the next query, and its designs in their own units."""
    query = optimizer.ask(problem, state.optimizer)
    return loop.reason_to_stop(problem, optimizer, state, limits), query, problem.space.to_design(query.u)


@eqx.filter_jit
def settle(
    problem: Outline, optimizer: Optimizer, state: loop.RunState, limits: loop.Limits, query: Query, answers: Answers
) -> tuple[loop.RunState, list[Array]]:
    """The state after the round, and its row of history."""
    f, g = jnp.split(answers.values, [problem.n_obj], axis=1)
    ok, gradients = jnp.isfinite(answers.values).all(axis=1), None
    if query.merits is not None:
        count = len(answers.jacobians)
        u = query.u[:count]
        _, slopes = jax.jvp(problem.space.to_design, (u,), (jnp.ones_like(u),))
        gradients = jax.vmap(_gradients)(query.merits, g[:count], answers.jacobians, slopes) if count else None
    state = loop.absorb(problem, optimizer, state, limits, query, Reply(f, g, ok, gradients))
    return state, list(loop.history_row(problem, state).values())


def _gradients(merits: Merit, g: Array, jacobian: Array | np.ndarray, slopes: Array) -> Array:
    """The gradients in the unit box of one design's merits, all from its one Jacobian."""
    seeds = lax.map(lambda merit: jnp.concatenate([merit.weights, merit.pull(g)]), merits)
    # A derivative that is not finite spoils only the merits that use it, and none if its variable cannot move.
    finite = jnp.isfinite(jacobian)
    spoilt = ((seeds != 0) @ ~finite) & (slopes != 0)[None]
    return jnp.where(spoilt, jnp.nan, seeds @ jnp.where(finite, jacobian, 0) * slopes[None])
