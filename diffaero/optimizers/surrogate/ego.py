"""EGO, the efficient global optimisation of Jones, Schonlau and Welch (1998)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.optimizers.interface import Population
from diffaero.optimizers.surrogate.bayesian import Bayesian, BayesianState
from diffaero.optimizers.surrogate.samples import Models


class EGO(Bayesian):
    """Expected improvement over the whole box. For one costly objective of up to about ten variables."""

    def _first_region(self) -> None:
        return None

    def _learn(self, problem: Problem, state: BayesianState, batch: Population) -> tuple[None, Array]:
        return None, jnp.array(False)

    def _box(self, region: Any, best: Array, models: Models) -> tuple[Array, Array]:
        return jnp.zeros_like(best), jnp.ones_like(best)
