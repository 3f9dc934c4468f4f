"""Multistart L-BFGS-B."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import count_setting
from diffaero.optimizers.local import lbfgsb
from diffaero.optimizers.local.stages import Descent, Stage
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
    def _descent(self) -> Descent:
        # Fixed tolerances mean nothing on a scaled merit: a descent goes on until rounding stops it.
        return _QuasiNewton(lbfgsb.Settings(10**6, self.memory, max_trials=10, gradient_tolerance=0, value_tolerance=0))


class _QuasiNewton(NamedTuple):
    """L-BFGS-B as a `Descent`. Its first step is minus the gradient, so the merit is scaled to the step wanted."""

    settings: lbfgsb.Settings
    tightening: tuple[float, float] = (0.1, 10.0)

    def open(self, stage: Stage, value: Array, gradient: Array) -> lbfgsb.Search:
        step = jnp.minimum(stage.reach, _LONGEST_FIRST_STEP)
        return lbfgsb.start(self.settings, stage.origin, step * value, step * gradient, stage.lower, stage.upper)

    def descend(self, stage: Stage, state: lbfgsb.Search, value: Array, gradient: Array) -> lbfgsb.Search:
        step = jnp.minimum(stage.reach, _LONGEST_FIRST_STEP)
        state = lbfgsb.advance(self.settings, state, step * value, step * gradient)
        promised, stride = state.gradient @ (state.x - state.target), jnp.abs(state.trial - state.x).max()
        futile = (promised <= _ROUNDING * jnp.abs(state.value)) | (stride < _ROUNDING)
        return replace(state, status=jnp.where(futile, jnp.int32(lbfgsb.Status.CONVERGED), state.status))

    def has_settled(self, stage: Stage, state: lbfgsb.Search) -> Array:
        return ~state.running
