"""One design, analysed once for all that is printed or drawn of it."""

from typing import NamedTuple

import numpy as np

from diffaero.core.problem import Problem

Outputs = dict[str, np.ndarray]


class Analysis(NamedTuple):
    """A design of a problem, with its named outputs."""

    problem: Problem
    x: np.ndarray
    outputs: Outputs

    @classmethod
    def of(cls, problem: Problem, x: np.ndarray) -> "Analysis":
        """Analyse a design."""
        return cls(problem, x, {name: np.asarray(value) for name, value in problem.analyze(x).items()})

    @property
    def failed(self) -> bool:
        """Whether an objective or a constraint is NaN or infinite. Other outputs may be so in a sound design."""
        description = self.problem.description
        judged = {objective.name for objective in description.objectives} | set(description.constraints)
        return not all(np.isfinite(self.outputs[name]) for name in judged & self.outputs.keys())

    @property
    def warnings(self) -> list[str]:
        """What went wrong, and where the design is beyond its model's validity. That may take another analysis."""
        failure = ["The analysis of this design failed: it gives NaN or infinity."] if self.failed else []
        return failure + self.problem.warnings(self.x)
