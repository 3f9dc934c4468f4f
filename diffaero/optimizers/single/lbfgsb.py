"""Multistart L-BFGS-B."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import count_setting
from diffaero.optimizers.local import lbfgsb
from diffaero.optimizers.local.augmented_lagrangian import InnerSolver, Subproblem
from diffaero.optimizers.single.multistart import Multistart

_LONGEST_FIRST_STEP = 0.1
_ROUNDING = 1e-15


class LBFGSB(Multistart):
    """L-BFGS-B from many starts, with an augmented Lagrangian for constraints. One objective.

    Attributes:
        memory: how many of the latest moves shape the quadratic model.
    """

    memory: int = count_setting("memory", 20, 1, 100)

    @property
    def _inner_solver(self) -> InnerSolver:
        # Fixed tolerances mean nothing on a scaled merit: a search goes on until rounding stops it.
        settings = lbfgsb.Settings(
            max_iterations=10**6, memory=self.memory, max_trials=10, gradient_tolerance=0, value_tolerance=0
        )
        return _QuasiNewton(settings)


class _QuasiNewton(NamedTuple):
    """L-BFGS-B as an `InnerSolver`. Its first step is minus the gradient, so the merit is scaled to the step wanted."""

    settings: lbfgsb.Settings
    penalty_rule: tuple[float, float] = (0.1, 10.0)

    def start(self, subproblem: Subproblem, value: Array, gradient: Array) -> lbfgsb.Search:
        step = jnp.minimum(subproblem.step_limit, _LONGEST_FIRST_STEP)
        return lbfgsb.start(
            self.settings, subproblem.origin, step * value, step * gradient, subproblem.lower, subproblem.upper
        )

    def advance(self, subproblem: Subproblem, state: lbfgsb.Search, value: Array, gradient: Array) -> lbfgsb.Search:
        step = jnp.minimum(subproblem.step_limit, _LONGEST_FIRST_STEP)
        state = lbfgsb.advance(self.settings, state, step * value, step * gradient)
        predicted_decrease = state.gradient @ (state.x - state.target)
        step_length = jnp.abs(state.trial - state.x).max()
        is_rounding = (predicted_decrease <= _ROUNDING * jnp.abs(state.value)) | (step_length < _ROUNDING)
        return replace(state, status=jnp.where(is_rounding, jnp.int32(lbfgsb.Status.CONVERGED), state.status))

    def has_converged(self, subproblem: Subproblem, state: lbfgsb.Search) -> Array:
        return ~state.running
