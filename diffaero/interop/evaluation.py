"""A problem as other programs want it: NumPy in, NumPy out, and alike for JAX and host problems."""

import weakref
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.config import require_float64
from diffaero.core.external.dispatch import Dispatcher
from diffaero.core.external.interface import Job, Outcome
from diffaero.core.problem import HostProblem, Problem
from diffaero.errors import InputError, true_or_false, unknown_name

_DERIVATIVES = ("exact", "search", "none")


def checked_problem(problem: object) -> Problem:
    """`problem`, if it is one of ours."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r}. Give a diffaero problem, such as diffaero.get_problem returns.")
    return problem


class Evaluator:
    """Evaluates a design at a time, for another program's gradient method.

    Args:
        derivatives: "exact", "search" for the surrogate gradients of `Problem.evaluate_for_search`, or "none".
    """

    def __init__(self, problem: Problem, derivatives: str) -> None:
        if derivatives not in _DERIVATIVES:
            raise unknown_name("kind of derivatives", derivatives, _DERIVATIVES)
        self.problem = checked_problem(problem)
        self._searching = derivatives == "search"
        self.has_jacobian = problem.has_derivatives and derivatives != "none"
        self._dispatcher = Dispatcher(problem.solver) if isinstance(problem, HostProblem) else None
        if self._dispatcher is not None:
            # The other program never says when it has finished, and a new worker for each design would be slow.
            weakref.finalize(self, self._dispatcher.close)

    def __call__(self, x: np.ndarray, wants_jacobian: bool) -> Outcome:
        if not np.isfinite(x).all():
            return Outcome.failure("The design holds NaN or infinity.")
        if self._dispatcher is not None:
            [(_, outcome)] = self._dispatcher.solve([Job(1, x, wants_jacobian)])
            return outcome
        require_float64()
        if wants_jacobian:
            return Outcome.of(*jax.device_get(_values_and_jacobian(self.problem, x, self._searching)))
        return Outcome.of(np.asarray(_values(self.problem, x)))


def movable(problem: Problem, relax: bool) -> np.ndarray:
    """Which variables a gradient method may change: the continuous ones, and with `relax` the ordered ones too."""
    relax = true_or_false("relax", relax)
    free = [v.lower < v.upper and (not v.levels or (relax and v.ordered)) for v in problem.description.variables]
    if not any(free):
        raise InputError(
            f"Every variable of {problem.description.name} is discrete or fixed, so a gradient method can move none. "
            "Give relax=True to treat ordered variables as continuous, or use diffaero.minimize."
        )
    return np.array(free)


def objective_index(problem: Problem, name: str) -> int:
    """The column of `f` that has this name."""
    names = [objective.name for objective in problem.description.objectives]
    if name not in names:
        raise unknown_name("objective", name, names)
    return names.index(name)


@eqx.filter_jit
def _values(problem: Problem, x: Any) -> Array:
    return jnp.concatenate(problem.compute(x))


@eqx.filter_jit
def _values_and_jacobian(problem: Problem, x: Any, searching: bool) -> tuple[Array, Array]:
    compute = problem.compute_for_search if searching else problem.compute
    values, vjp = jax.vjp(lambda x: jnp.concatenate(compute(x)), x)
    # A loop, since `jacrev` would `vmap` whatever factorisations a user's function has.
    return values, lax.map(lambda row: vjp(jax.nn.one_hot(row, len(values)))[0], jnp.arange(len(values)))
