"""Evaluated designs from which a run begins."""

import jax.numpy as jnp
import numpy as np

from diffaero.core.problem import Problem
from diffaero.errors import InputError, within_limit
from diffaero.optimizers.interface import Population
from diffaero.runs.result import Designs

# Selection compares every pair of them.
MAX_KNOWN = 50_000


def known_designs(problem: Problem, designs: Designs) -> Population | None:
    """The designs, checked and in the unit box. None if there are none."""
    try:
        x, f, g = (np.asarray(column, float) for column in (designs.x, designs.f, designs.g))
    except (AttributeError, TypeError, ValueError):
        raise InputError("warm_start has no arrays x, f and g. Give a result, or Designs(x, f, g).") from None
    shapes = [(*x.shape[:1], width) for width in (problem.n_var, problem.n_obj, problem.n_con)]
    if [x.shape, f.shape, g.shape] != shapes:
        raise InputError(f"warm_start's x, f and g have shapes {[x.shape, f.shape, g.shape]}. Give {shapes}.")
    within_limit("The number of designs in warm_start", len(x), MAX_KNOWN, "Give fewer, such as result.select(1000).")
    for row, design in enumerate(x):
        for variable, value in zip(problem.description.variables, design, strict=True):
            if not variable.allows(value):
                raise InputError(
                    f"Row {row} of warm_start has {variable.name} = {value:g}. Give {variable.legal_values}."
                )
    ok = np.isfinite(np.hstack([f, g])).all(axis=1)
    return Population(problem.space.to_unit(jnp.asarray(x)), *map(jnp.asarray, (f, g, ok))) if len(x) else None
