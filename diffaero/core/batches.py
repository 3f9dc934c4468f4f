"""The values of any number of designs as one NumPy array, from a single compiled program."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.config import require_float64
from diffaero.core.problem import HostProblem, Problem
from diffaero.numerics.parallel.batching import map_live_rows, serial_lapack

# Every batch is padded to `_ROWS`, so that one program serves all sizes. Only chunks with a live row are analysed.
_ROWS = 256
_CHUNK_SIZE = 32


def batch_values(problem: Problem, x: np.ndarray) -> np.ndarray:
    """`f` and then `g` of each row of `x`, however many there are. Those of a failed design are not all finite."""
    if isinstance(problem, HostProblem):
        return np.hstack(jax.device_get(problem.evaluate(x)[:2]))
    return in_padded_batches(functools.partial(_live_values, problem), problem, x)


def in_padded_batches(
    program: Callable[[np.ndarray, np.ndarray], Array], problem: Problem, x: np.ndarray
) -> np.ndarray:
    """`batch_values` by a program that takes rows, and a mask of the live ones. It is given one shape only."""
    require_float64()
    values = np.empty((len(x), problem.n_obj + problem.n_con))
    with serial_lapack(problem.batching):
        for start in range(0, len(x), _ROWS):
            rows = x[start : start + _ROWS]
            padded = np.pad(rows, ((0, _ROWS - len(rows)), (0, 0)), mode="edge")
            live = np.arange(_ROWS) < len(rows)
            values[start : start + _ROWS] = np.asarray(program(padded, live))[: len(rows)]
    return values


@eqx.filter_jit
def _live_values(problem: Problem, x: Any, live: Any) -> Array:
    batching = problem.batching._replace(chunk_size=problem.batching.chunk_size or _CHUNK_SIZE)
    return map_live_rows(lambda x: jnp.concatenate(problem.compute(x)), x, live, batching)
