"""A section's values as a JAX function, whose derivatives are the adjoint's."""

from functools import partial

import jax
import numpy as np
from jax import Array

from diffaero.numerics.parallel.host import on_host
from diffaero.problems.airfoil.model import STATIONS, SectionModel


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def lifts_and_values(model: SectionModel, x: Array) -> Array:
    """The lifts of one design, then what `model.judge` gives. All that a failed flow bears on is NaN."""

    def solve(x: np.ndarray) -> np.ndarray:
        flows = model.flows(x)
        return np.append([flow.cl for flow in flows], model.judge(x, flows))

    return on_host(solve, np.zeros(3 * len(model.flights) + 1 + len(STATIONS)), x)


@lifts_and_values.defjvp
def _jvp(model: SectionModel, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    def slopes(x: np.ndarray) -> np.ndarray:
        jacobian, count = model.jacobian(x), len(model.flights)
        return np.vstack([-model.lift_sizes[:, None] * jacobian[count : 2 * count], jacobian])

    values = lifts_and_values(model, *primals)
    return values, on_host(slopes, np.zeros((len(values), len(primals[0]))), *primals) @ tangents[0]
