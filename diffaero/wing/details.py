"""One design of a wing in NumPy arrays, for figures and exports."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.problem import WingProblem

_T = TypeVar("_T")


def one_design(problem: WingProblem, x: Any) -> np.ndarray:
    """`x` as the variables of one design. It may be None if the wing has none."""
    try:
        design = np.asarray([0.0] if x is None and not problem.parametrization.variables else x, float)
    except (TypeError, ValueError):
        design = np.empty(0)
    if design.shape != (problem.n_var,) or not np.isfinite(design).all():
        raise InputError(f"x is not one design. Give {problem.n_var} finite numbers, such as a row of result.x.")
    return design


def examine(problem: WingProblem, x: np.ndarray, read: Callable[[WingAnalysis], _T]) -> _T:
    """The arrays that `read` takes from the analysis of a design. Only what it asks for is compiled, once."""
    is_buildable, found = jax.device_get(_examine(problem, x, read))
    if not is_buildable:
        raise InputError("This design cannot be built: its walls meet, or a number is out of range. Choose another.")
    return found


@eqx.filter_jit
def _examine(problem: WingProblem, x: np.ndarray, read: Callable[[WingAnalysis], _T]) -> tuple[Array, _T]:
    wing = problem.analysis(jnp.asarray(x))
    return wing[Airframe].is_buildable, read(wing)


def in_equilibrium(wing: WingAnalysis, values: Array) -> Array:
    """`values`, whose last axis is the flight cases, with NaN for a case that has no equilibrium."""
    return jnp.where(jnp.broadcast_to(wing[Performance].is_valid, values.shape), values, jnp.nan)
