"""MOHA, the multi-objective hybrid algorithm of Cao, Tang, Zhu and Zhao (2023)."""

from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.errors import real_number, unknown_name
from diffaero.numerics.xla.ordering import value_ranks
from diffaero.optimizers.evolutionary.generation import Generation
from diffaero.optimizers.hybrid.base import Hybrid
from diffaero.optimizers.interface import Population
from diffaero.optimizers.local.adam import AdamStep
from diffaero.optimizers.local.interface import LocalStep

LOCAL_STEPS = ("auto", "lbfgsb", "adam")
# The variance of the sum of two ranks, each from 0 to 1, at a rank correlation of -0.99.
_NEARLY_CONSTANT = 0.01 / 6


def local_step_setting(known: tuple[str, ...]) -> Any:
    """The field `local_step`, which takes these names."""

    def check(name: str) -> str:
        if name not in known:
            raise unknown_name("local_step", name, known)
        return name

    return eqx.field(default="auto", static=True, converter=check)


class MOHA(Hybrid):
    """NSGA-III whose best members also take gradient steps.

    Attributes:
        local_share: P. In generation t, the best ⌊(P + Pᵗ) N⌋ of N members take gradient steps.
        local_iterations: the L-BFGS-B iterations that each of them takes.
        local_trials: the most evaluations in one line search.
        local_step: "lbfgsb", the paper's line searches under random weights, or "adam", for which ⌊2 P N⌋ members
            take long runs of projected Adam. "auto" is "adam" for a problem that has search directions, which
            are surrogate gradients.
        goals: one gradient search seeks the region, from a small first sample. The others then spread inside it.
    """

    local_share: float = eqx.field(
        default=0.1, static=True, converter=partial(real_number, "local_share", lowest=0, highest=1)
    )
    local_step: str = local_step_setting(LOCAL_STEPS)

    def _mutation_index(self, state: Generation) -> Array | float:
        # Gradient steps can carry a few members so far ahead that part of the front dies out, as on DTLZ4.
        # Only long mutations find it again, so every other generation then has an index of 0.
        is_wide = _is_degenerate(state.population) & (state.generation % 2 == 0)
        return self.mutation_index * ~is_wide

    def _uses_adam(self, problem: Problem) -> bool:
        return self.local_step == "adam" or (self.local_step == "auto" and problem.has_search_directions)

    @property
    def _seeks_feasibility(self) -> bool:
        return self.local_share > 0

    def _local(self, problem: Problem) -> LocalStep:
        return AdamStep() if self._uses_adam(problem) else super()._local(problem)

    def _n_local(self, problem: Problem, size: int, generation: Any) -> Any:
        # An Adam run outlasts a generation, so their number stays as it starts.
        fraction = self.local_share + self.local_share ** (1 if self._uses_adam(problem) else generation)
        # The small term keeps a product that should be whole from being rounded down.
        return (fraction * size + 1e-9) // 1


def _is_degenerate(members: Population) -> Array:
    """Whether an objective is the same for all, or, of three or more, two rank the members in opposite orders."""
    size, n_obj = members.f.shape
    ranks = lax.map(value_ranks, members.f.T) / size
    is_constant = jnp.var(ranks[:, None] + ranks[None], axis=2) < _NEARLY_CONSTANT
    return members.ok.all() & jnp.any(is_constant if n_obj > 2 else jnp.diag(is_constant))
