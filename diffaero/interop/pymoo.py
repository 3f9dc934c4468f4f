"""A diffaero problem for pymoo's algorithms, and a pymoo problem for ours. See docs/bridges.md."""

import copy
import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from diffaero.core.batches import batch_values
from diffaero.core.description import Description
from diffaero.core.external.interface import Solver
from diffaero.core.problem import HostProblem, Problem
from diffaero.core.variables import Variable
from diffaero.errors import InputError, real_number, whole_number
from diffaero.interop.evaluation import checked_problem

try:
    from pymoo.core import problem as pymoo_problem
    from pymoo.core.variable import Binary, Choice, Integer, Real
except ImportError as error:
    message = 'This bridge needs pymoo. Install it with: pip install "diffaero[pymoo]"'
    raise ModuleNotFoundError(message, name="pymoo") from error

__all__ = ["PymooProblem", "from_pymoo"]

# Infinity would turn into NaN where pymoo normalises. This ranks last too, and bears squaring.
_FAILED = 1e100
_MAX_FRONT = 1_000_000


class PymooProblem(pymoo_problem.Problem):
    """A diffaero problem for pymoo. `F` is `f`, `G` is `g`, and all of both are 1e100 for a failed design.

    pymoo sees only real variables, so its stock operators serve. A continuous variable keeps its units. An integer
    is rounded, and so is the place of a choice among its values, from 0. `designs` gives what an `X` stands for.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = checked_problem(problem)
        xl, xu = np.array([_interval(variable) for variable in problem.description.variables]).T
        super().__init__(n_var=problem.n_var, n_obj=problem.n_obj, n_ieq_constr=problem.n_con, xl=xl, xu=xu)

    def designs(self, X: ArrayLike) -> np.ndarray:
        """The legal designs, in the problem's own units, for pymoo's `X` of shape (n_var,) or (n, n_var)."""
        if X is None:
            raise InputError("X is None, as when pymoo finds nothing feasible. Try result.pop.get('X').")
        x = np.array(self.problem._as_designs(X))
        for column, variable in zip(np.atleast_2d(x).T, self.problem.description.variables, strict=True):
            if variable.values:
                column[:] = np.take(variable.values, np.rint(column).astype(int), mode="clip")
            else:
                column[:] = np.clip(np.rint(column) if variable.levels else column, variable.lower, variable.upper)
        return x

    def name(self) -> str:
        return self.problem.description.name

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        values = batch_values(self.problem, self.designs(x))
        values[~np.isfinite(values).all(axis=1)] = _FAILED
        out["F"], out["G"] = np.split(values, [self.n_obj], axis=1)

    def _calc_pareto_front(self, n_points: int = 1000) -> np.ndarray | None:
        n_points = whole_number("n_points", n_points, 2, _MAX_FRONT)
        try:
            return self.problem.pareto_front(n_points)
        except InputError:
            return None  # So pymoo says that a front is not known.

    def __deepcopy__(self, memo: dict[int, Any]) -> "PymooProblem":
        # pymoo's history copies the problem in every generation. Ours never changes, and a solver may not bear it.
        return copy.copy(self)


def _interval(variable: Variable) -> tuple[float, float]:
    """The bounds that pymoo sees. Every legal value has an equal width, and no interval is empty."""
    if variable.values:
        return -0.5, variable.levels - 0.5
    margin = 0.5 if variable.levels or variable.lower == variable.upper else 0
    return variable.lower - margin, variable.upper + margin


def from_pymoo(problem: pymoo_problem.Problem, *, equality_tolerance: float = 1e-4) -> Problem:
    """A pymoo problem as a host problem without derivatives.

    Variables come from its `vars`, or else from `xl`, `xu` and `vtype`. A `Binary` is 0 or 1. A `Choice` of numbers
    is that number, and any other is the place of the option, from 0. `pareto_front` gives pymoo's.

    Args:
        equality_tolerance: each equality h = 0 becomes |h| - tolerance <= 0, after the inequalities in `g`.
            The default is pymoo's.
    """
    if not isinstance(problem, pymoo_problem.Problem):
        raise InputError(f"problem is {problem!r}. Give an instance of pymoo's Problem.")
    tolerance = real_number("equality_tolerance", equality_tolerance, 0)
    named = getattr(problem, "vars", None)
    declared = named or _unnamed_variables(problem)
    variables, decoders = zip(*(_variable(str(name), kind) for name, kind in declared.items()), strict=True)

    def evaluate(x: np.ndarray) -> np.ndarray:
        values = [decode(value) for decode, value in zip(decoders, x.tolist(), strict=True)]
        design = dict(zip(named, values, strict=True)) if named else values
        out = problem.evaluate(np.array([design]), return_as_dictionary=True)
        f = np.ravel(out.get("F", []))
        g = np.ravel(out.get("G", []))
        h = np.ravel(out.get("H", []))
        return np.concatenate([f, g, np.abs(h) - tolerance])

    plain: Any = Problem.from_callable(evaluate, n_obj=problem.n_obj, n_con=problem.n_constr, variables=variables)
    inequalities = plain.description.constraints[: problem.n_ieq_constr]
    equalities = tuple(f"h{i + 1}" for i in range(problem.n_eq_constr))
    description = dataclasses.replace(
        plain.description, name=str(problem.name()), constraints=inequalities + equalities
    )
    return _FromPymoo(description, plain.solver, problem)


class _FromPymoo(HostProblem):
    source: pymoo_problem.Problem

    def __init__(self, description: Description, solver: Solver, source: pymoo_problem.Problem) -> None:
        super().__init__(description, solver)
        self.source = source

    def pareto_front(self, n_points: int = 10_000) -> np.ndarray:
        n_points = whole_number("n_points", n_points, 2, _MAX_FRONT)
        front = self.source.pareto_front()
        if front is None:
            return super().pareto_front()
        front = np.reshape(front, (-1, self.n_obj))
        return front[np.linspace(0, len(front) - 1, min(n_points, len(front))).round().astype(int)]


def _unnamed_variables(problem: pymoo_problem.Problem) -> dict[str, Any]:
    """The `vars` that say the same as `xl`, `xu` and `vtype`."""
    count = whole_number("The pymoo problem's n_var", problem.n_var, 1, 10**6)
    kind = {"b": Binary, "i": Integer, "u": Integer}.get(np.dtype(problem.vtype).kind, Real)
    for name, bound in ("xl", problem.xl), ("xu", problem.xu):
        if kind is not Binary and (bound is None or np.shape(bound) not in ((), (count,))):
            raise InputError(f"The pymoo problem's {name} is {bound!r}. Give a bound for each of {count} variables.")
    lower = np.broadcast_to(problem.xl, count).tolist()
    upper = np.broadcast_to(problem.xu, count).tolist()
    bounds = zip(lower, upper, strict=True)
    return {f"x{i}": kind(bounds=pair) for i, pair in enumerate(bounds, 1)}


def _variable(name: str, kind: Any) -> tuple[Variable, Callable[[float], Any]]:
    """Our variable for one of pymoo's, and what turns its number into the value that pymoo would pass."""
    match kind:
        case Real():
            return Variable(name, *kind.bounds), float
        case Integer():
            return Variable.integer(name, *kind.bounds), round
        case Binary():
            return Variable.integer(name, 0, 1), lambda value: value > 0.5
        case Choice():
            options = [] if kind.options is None else list(kind.options)
            numeric = all(isinstance(option, numbers.Real) and math.isfinite(option) for option in options)
            by_number = {float(option if numeric else place): option for place, option in enumerate(options)}
            return Variable.choice(name, list(by_number)), by_number.__getitem__
    raise InputError(f"The variable {name} is {kind!r}. Give pymoo's Real, Integer, Binary or Choice.")
