"""The compiled benchmark behind the author's classes: NumPy in, NumPy out, and as little as possible between."""

import functools
import os
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.config import require_float64
from diffaero.errors import InputError
from diffaero.interop.evaluation import in_padded_batches
from diffaero.numerics.parallel.batching import map_live_rows
from diffaero.numerics.xla.kernels import in_few_kernels
from diffaero.problems.hpa.catalogue import KINDS, Kind
from diffaero.problems.hpa.design import Layout
from diffaero.problems.hpa.drag_table import ANGLES, REYNOLDS, SECTIONS, read_drag_table
from diffaero.problems.registry import get_problem


class Settings(NamedTuple):
    """All that decides a model, as plain values: cheap to hash, copy and pickle, and made without starting JAX."""

    name: str
    level: int
    n_div: int
    drag_table: bytes

    @classmethod
    def of(cls, kind: Kind, level: int, n_div: int, airfoil_tables: str | os.PathLike[str] | None) -> "Settings":
        """The settings for a user's arguments, checked."""
        _, level, n_div = Layout.checked(kind.airframe, level, n_div)
        return cls(kind.name, level, n_div, read_drag_table(airfoil_tables).tobytes())

    @property
    def layout(self) -> Layout:
        """The variables."""
        return Layout(KINDS[self.name].airframe, self.level, self.n_div)


class Model:
    """Gives `f` and then `g` of checked designs in physical units, in a new array."""

    def __init__(self, settings: Settings) -> None:
        problem = get_problem(settings.name, level=settings.level, n_div=settings.n_div)
        table = jnp.asarray(np.frombuffer(settings.drag_table).reshape(len(SECTIONS), len(REYNOLDS), len(ANGLES)))
        self.problem = problem = eqx.tree_at(lambda p: p.drag_table, problem, table)

        # The problem is a constant of both programs, since flattening it would cost more than the analysis.
        def values(x: Array) -> Array:
            return jnp.concatenate(problem.compute(x))

        self._one = jax.jit(in_few_kernels(values) if problem.batching.small_steps else values)
        self._many = jax.jit(lambda rows, live: map_live_rows(values, rows, live, problem.batching))

    def one(self, x: np.ndarray) -> np.ndarray:
        """The values of one design."""
        require_float64()
        return np.array(self._one(x))

    def many(self, x: np.ndarray) -> np.ndarray:
        """The values of each row."""
        return self.one(x[0])[None] if len(x) == 1 else in_padded_batches(self._many, self.problem, x)


_model = functools.cache(Model)
_first_process = functools.cache(os.getpid)


def compiled(settings: Settings) -> Model:
    """The one model for these settings."""
    if _first_process() != os.getpid():
        raise InputError(
            "This process was forked from one that had evaluated designs, and JAX would hang in it. "
            'Start the workers with multiprocessing.get_context("spawn").'
        )
    return _model(settings)
