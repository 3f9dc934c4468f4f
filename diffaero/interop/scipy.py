"""A diffaero problem for `scipy.optimize.minimize`. See docs/bridges.md."""

import functools
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike
from scipy.optimize import Bounds

from diffaero.core.problem import Problem
from diffaero.errors import InputError, real_number
from diffaero.interop.evaluation import Evaluator, movable, objective_index

__all__ = ["minimize_arguments"]

# How many times worse than the start a failed design is. With far more, line searches shrink to nothing.
_PENALTY = 10
_CACHE_SIZE = 64


def minimize_arguments(
    problem: Problem,
    x0: ArrayLike | None = None,
    *,
    objective: str | None = None,
    weights: Sequence[float] | None = None,
    relax: bool = False,
    derivatives: str = "exact",
) -> dict[str, Any]:
    """`fun`, `x0`, `jac`, `bounds` and `constraints`, for `scipy.optimize.minimize(**arguments)`.

    Designs are in the problem's own units. `fun` has the sign of `f`, and the constraints are `-g`, which SciPy
    keeps at or above zero. All the functions share one evaluation of a design, its Jacobian included.
    The start is evaluated now. A later design that fails is logged, and stands as infeasible and worse than the start.

    Args:
        x0: the start, by default the middle of the box. Discrete variables are held at their values in it.
        objective, weights: of several objectives, the name of the one to optimise, or a weight for each column of `f`.
        relax: let ordered discrete variables move as if continuous. The result then lies between legal values.
        derivatives: "exact"; "search" for the problem's surrogate gradients (its search directions); or "none", which
            leaves out the Jacobians, as a host problem without one does too.
    """
    evaluator = Evaluator(problem, derivatives)
    objective_weights = _objective_weights(problem, objective, weights)
    free = movable(problem, relax)
    start = _start(problem, x0, free)
    model = _Model(evaluator, objective_weights, start, free)
    arguments = {"fun": lambda x: model(x).values[0]}
    constraints = {"type": "ineq", "fun": lambda x: -model(x).values[1:]}
    if evaluator.has_jacobian:
        arguments["jac"] = lambda x: model(x).jacobian[0].copy()
        constraints["jac"] = lambda x: -model(x).jacobian[1:]
    bounds = Bounds(model.lower.copy(), model.upper.copy())
    return {**arguments, "x0": start.copy(), "bounds": bounds, "constraints": [constraints] if problem.n_con else []}


class _Point(NamedTuple):
    values: np.ndarray
    """The one objective, then `g`."""
    jacobian: np.ndarray
    """Zero if there is none, and for a variable that is held."""


class _Model:
    """The problem as a function that is finite everywhere. On NaN or infinity SciPy's methods stop or raise."""

    def __init__(self, evaluator: Evaluator, weights: np.ndarray, start: np.ndarray, free: np.ndarray) -> None:
        self._evaluator = evaluator
        self._weights = weights
        self._start = start
        self._free = free
        self.lower = np.where(free, evaluator.problem.lower, start)
        self.upper = np.where(free, evaluator.problem.upper, start)
        # SciPy takes its differences for the objective and then, at the same designs, for the constraints.
        differences = 0 if evaluator.has_jacobian else 2 * len(start)
        self._cached = functools.lru_cache(_CACHE_SIZE + differences)(self._evaluate)
        first = self._cached(start.tobytes())
        if isinstance(first, str):
            raise InputError(f"The design x0 fails, so SciPy cannot start. Give another. {first}")
        self._penalties = _PENALTY * (np.abs(first.values) + 1)

    def __call__(self, x: np.ndarray) -> _Point:
        inside = np.clip(x, self.lower, self.upper)
        point = self._cached(inside.tobytes())
        if isinstance(point, str):
            # A bowl about the start, since SciPy would take a plateau for a minimum.
            span = np.where(self._free, self.upper - self.lower, np.inf)
            offset = (x - self._start) / span
            return _Point(self._penalties * (1 + offset @ offset), np.outer(self._penalties, 2 * offset / span))
        # trust-constr steps outside the box. Its `keep_feasible` would stall a start on a bound, and call it success.
        return _Point(point.values + point.jacobian @ (x - inside), point.jacobian)

    def _evaluate(self, design: bytes) -> _Point | str:
        """The point, or why it failed."""
        values, jacobian, error = self._evaluator(np.frombuffer(design), self._evaluator.has_jacobian)
        if values is not None and not self._evaluator.has_jacobian:
            values = self._weighted(values)
            return _Point(values, np.broadcast_to(0.0, (len(values), len(self._free))))
        if values is not None and jacobian is not None:
            point = _Point(self._weighted(values), np.where(self._free, self._weighted(jacobian), 0))
            if np.isfinite(point.jacobian).all():
                return point
        logging.getLogger("diffaero").warning("SciPy asked for a design that failed. %s", error)
        return error

    def _weighted(self, rows: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(self._weights)
        return np.concatenate([[self._weights[used] @ rows[used]], rows[len(self._weights) :]])


def _objective_weights(problem: Problem, objective: str | None, weights: Sequence[float] | None) -> np.ndarray:
    """The weight of each column of `f`."""
    if objective is not None and weights is not None:
        raise InputError("Both an objective and weights were given. Give one or the other.")
    if objective is not None:
        return np.eye(problem.n_obj)[objective_index(problem, objective)]
    if weights is None and problem.n_obj > 1:
        names = ", ".join(objective.name for objective in problem.description.objectives)
        raise InputError(f"SciPy takes one objective, and there are several. Give weights, or an objective: {names}.")
    checked = [real_number("A weight", w, 0) for w in np.ravel(np.array(1 if weights is None else weights, object))]
    if len(checked) != problem.n_obj or not any(checked):
        raise InputError(f"weights is {weights!r}. Give one for each of {problem.n_obj} objectives, not all zero.")
    return np.array(checked)


def _start(problem: Problem, x0: ArrayLike | None, free: np.ndarray) -> np.ndarray:
    start = np.array(problem.from_unit(np.full(problem.n_var, 0.5)) if x0 is None else problem._as_designs(x0))
    if start.ndim != 1:
        raise InputError(f"x0 has shape {start.shape}. Give one design.")
    for variable, value, moves in zip(problem.description.variables, start, free, strict=True):
        if not (variable.lower <= value <= variable.upper if moves else variable.allows(value)):
            raise InputError(f"{variable.name} is {value:g} in x0. Give {variable.legal_values}.")
    return start
