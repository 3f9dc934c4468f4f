"""A diffaero problem as an OpenMDAO component. See docs/bridges.md."""

import contextlib
import re
from collections import Counter
from typing import Any

import numpy as np

from diffaero.core.description import Description
from diffaero.core.external.interface import Outcome
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable, is_unbounded, smallest_size
from diffaero.errors import InputError
from diffaero.interop.evaluation import Evaluator, movable, objective_index

try:
    from openmdao.api import AnalysisError, ExplicitComponent
    from openmdao.utils.units import valid_units
except ImportError as error:
    message = 'This bridge needs OpenMDAO. Install it with: pip install "diffaero[openmdao]"'
    raise ModuleNotFoundError(message, name="openmdao") from error

__all__ = ["ProblemComponent"]

_RELATIVE_STEP = 1e-7
# A range that is this many times the least value in it, or 1, says nothing of the size of a design.
_WIDE = 1e3


class ProblemComponent(ExplicitComponent):
    """A scalar input for each variable, and a scalar output for each objective and constraint.

    Inputs start in the middle of the box. Objectives have their natural sign, and a constraint is met at or below
    zero. A failed design raises `AnalysisError`.

    Args:
        derivatives: "exact"; "search" for the problem's surrogate gradients (its search directions); or "none" for
            OpenMDAO's finite differences, which a host problem without a Jacobian gets too.
    """

    def __init__(self, problem: Problem, *, derivatives: str = "exact") -> None:
        super().__init__()
        self._evaluator = Evaluator(problem, derivatives)
        description = problem.description
        names = _valid_names(description)
        self._variables = dict(zip(names, description.variables, strict=False))
        self._results = names[problem.n_var :]
        self._signs = np.array([objective.sign for objective in description.objectives] + [1] * problem.n_con)

    def declare_optimization(self, objective: str | None = None, *, relax: bool = False) -> None:
        """Declare the design variables, objectives and constraints to the driver. Call this before `setup`.

        Args:
            objective: the name of the one objective to declare. By default all are.
            relax: make ordered discrete variables design variables too, as if continuous. Otherwise they stay inputs.
        """
        problem = self._evaluator.problem
        objectives = range(problem.n_obj) if objective is None else [objective_index(problem, objective)]
        for (name, variable), moves in zip(self._variables.items(), movable(problem, relax), strict=True):
            if moves:
                # Scaled to such bounds, a design of ordinary size would be rounded away.
                scaling = {} if is_unbounded(variable) else {"ref0": variable.lower, "ref": variable.upper}
                units = _unit(variable.unit)
                self.add_design_var(name, lower=variable.lower, upper=variable.upper, units=units, **scaling)
        for index in objectives:
            self.add_objective(self._results[index], scaler=float(self._signs[index]))
        for name in self._results[problem.n_obj :]:
            self.add_constraint(name, upper=0.0)

    def setup(self) -> None:
        problem = self._evaluator.problem
        middle = problem.from_unit(np.full(problem.n_var, 0.5)).tolist()
        for (name, variable), value in zip(self._variables.items(), middle, strict=True):
            self.add_input(name, value, units=_unit(variable.unit), desc=variable.legal_values)
        units = [objective.unit for objective in problem.description.objectives] + [""] * problem.n_con
        for name, unit in zip(self._results, units, strict=True):
            self.add_output(name, units=_unit(unit))

    def setup_partials(self) -> None:
        for name, variable in self._variables.items():
            if variable.ordered and self._evaluator.has_jacobian:
                self.declare_partials("*", name)
            elif variable.ordered:
                self.declare_partials("*", name, method="fd", **_difference_step(variable))

    def compute(self, inputs: Any, outputs: Any) -> None:
        values, _, error = self._evaluate(inputs, wants_jacobian=False)
        # The last design's outputs must not stand for those of a failed one.
        outputs.set_val(np.nan if values is None else self._signs * values)
        if values is None:
            raise AnalysisError(f"{self.msginfo}: The design failed. {error}")

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        if not self._evaluator.has_jacobian:
            return
        _, jacobian, error = self._evaluate(inputs, wants_jacobian=True)
        if jacobian is None or error:
            raise AnalysisError(f"{self.msginfo}: The derivatives failed. {error}")
        for (name, variable), column in zip(self._variables.items(), jacobian.T, strict=True):
            if variable.ordered:
                for result, derivative in zip(self._results, self._signs * column, strict=True):
                    partials[result, name] = derivative

    def _evaluate(self, inputs: Any, wants_jacobian: bool) -> Outcome:
        x = np.array([inputs[name].item() for name in self._variables], float)
        for (name, variable), value in zip(self._variables.items(), x, strict=True):
            if not variable.ordered and not variable.allows(value):
                raise InputError(f"The choice {name} is {value:g}. Give {variable.legal_values}.")
        return self._evaluator(x, wants_jacobian)


def _difference_step(variable: Variable) -> dict[str, Any]:
    """The options for a step that is a fraction of the range, or between wide bounds of the value."""
    width = variable.upper - variable.lower
    widest = _WIDE * max(smallest_size(variable), 1)
    if width <= widest:
        return {"step": _RELATIVE_STEP * (width or 1)}
    return {"step": _RELATIVE_STEP, "step_calc": "rel_element", "minimum_step": _RELATIVE_STEP * widest}


def _valid_names(description: Description) -> list[str]:
    """The names of variables, objectives and constraints, with an underscore for whatever is no letter or digit."""
    names = [v.name for v in description.variables] + [o.name for o in description.objectives]
    valid = [re.sub(r"\W", "_", name) or "_" for name in (*names, *description.constraints)]
    repeated = [name for name, count in Counter(valid).items() if count > 1]
    if repeated:
        raise InputError(f"Two variables or outputs would be called {repeated[0]!r} in OpenMDAO. Rename one.")
    return valid


def _unit(unit: str) -> str | None:
    """The unit as OpenMDAO writes it, or None if it has no such unit."""
    unit = unit.replace("^", "**")
    # OpenMDAO reads a unit as a Python expression, and raises whatever that does.
    with contextlib.suppress(Exception):
        if re.fullmatch(r"(1/)?(?:[A-Za-z]|[*/()]|(?<=\*\*)-?\d(?!\*\*))+", unit) and valid_units(unit):
            return unit
    return None
