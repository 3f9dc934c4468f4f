"""The benchmark as a pymoo problem."""

import os
from typing import Any

import numpy as np

from diffaero.errors import unknown_name
from diffaero.interop.hpa.benchmark import CLASSES
from diffaero.problems.hpa.catalogue import KINDS

try:
    from pymoo.core.problem import Problem
except ImportError as error:
    raise ModuleNotFoundError("PymooHPA needs pymoo. Install it with: pip install pymoo", name="pymoo") from error


class PymooHPA(Problem):
    """A problem of the benchmark, such as "HPA101", for pymoo. It evaluates a whole population at once.

    The other arguments are those of the problem's class. `hpa` is the instance of that class, which can plot and save.
    """

    def __init__(
        self,
        problem_name: str,
        n_div: int = 4,
        level: int = 0,
        NORMALIZED: bool = True,
        *,
        airfoil_tables: str | os.PathLike[str] | None = None,
    ) -> None:
        if str(problem_name).lower() not in KINDS:
            raise unknown_name("problem", problem_name, KINDS)
        self.hpa = CLASSES[problem_name.upper()](n_div, level, NORMALIZED, airfoil_tables=airfoil_tables)
        self.nx = self.hpa.nx
        self.nf = self.hpa.nf
        self.ng = self.hpa.ng
        self.lb = np.zeros(self.nx) if NORMALIZED else self.hpa.lbound
        self.ub = np.ones(self.nx) if NORMALIZED else self.hpa.ubound
        super().__init__(n_var=self.nx, n_obj=self.nf, n_ieq_constr=self.ng, xl=self.lb, xu=self.ub)

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        # The author's adapter is elementwise, so code built on it may pass a single design.
        values = self.hpa._evaluate_rows([x])[0] if np.ndim(x) == 1 else self.hpa._evaluate_rows(x)
        out["F"] = values[..., : self.nf]
        if self.ng:
            out["G"] = values[..., self.nf :]
