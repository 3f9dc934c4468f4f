"""MOGBA, the multi-objective gradient-based algorithm of Cao, Tang, Zhu and Zhao (2023)."""

from typing import Any

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.optimizers.evolutionary.generation import Generation
from diffaero.optimizers.hybrid.base import Hybrid
from diffaero.optimizers.interface import Population


class MOGBA(Hybrid):
    """L-BFGS-B from every member under random weights. For smooth, convex fronts.

    Attributes:
        local_iterations: the most L-BFGS-B iterations in one search.
        local_trials: the most evaluations in one line search.
    """

    local_iterations: int = count_setting("local_iterations", 5)
    local_trials: int = count_setting("local_trials", 5)

    def _n_local(self, problem: Problem, size: int, generation: Any) -> Any:
        return size

    def _next_generation(self, problem: Problem, state: Generation, offspring: Population) -> Generation:
        # Offspring are made only for what no gradient can do: replace a failed member, or change a label.
        state = super()._next_generation(problem, state, offspring)
        return state._replace(live=~state.population.ok | ~problem.space.ordered.all())
