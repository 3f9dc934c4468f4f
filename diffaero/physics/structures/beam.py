"""A cantilever beam-column by finite differences on equal cells: bending under lateral and axial loads, and twist.

Arrays have an entry for each cell, from the root. A load acts on its cell; a result or a stiffness is that at the
cell's inner node. Deflections are small.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.xla.rounding import running_sum

_Pair = tuple[Array, Array]


def bending_moments(force: Array, compression: Array, compliance: Array, step: ArrayLike) -> Array:
    """The bending moments, N m, positive where an upward force outboard bends the beam up.

    The march of Namura (2025) from the free tip inward, in which a compression acts along the bent axis.

    Args:
        force: on each cell, N.
        compression: the axial force that each cell carries, N.
        compliance: 1 / EI, in 1 / (N m²).
        step: the length of a cell, m.
    """
    # With shear times `step` as the first unknown, the march depends on this number alone.
    softening = compression * compliance * jnp.square(step) / 4

    def operator(state: _Pair) -> _Pair:
        shear, moment = state
        outer_shear = jnp.append(shear[1:], 0)
        outer_moment = jnp.append(moment[1:], 0)
        return (
            (1 + softening) * shear - (1 - softening) * outer_shear + 4 * softening * outer_moment,
            (1 + softening) * moment - (1 - softening) * outer_moment - outer_shear,
        )

    def march(loads: _Pair, *, inward: bool) -> _Pair:
        def cross(before: _Pair, cell: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
            shear, moment = before
            kept, to_shear, to_moment, shear_load, moment_load = cell
            state = (shear_load + kept * shear + to_shear * moment, moment_load + kept * moment + to_moment * shear)
            return state, state

        # The adjoint transposes each cell's coupling, and takes it from the cell before.
        beta = softening if inward else jnp.roll(softening, 1)
        coupling = (-4 * beta, 1) if inward else (1, -4 * beta)
        inverse_diagonal = 1 / (1 + softening)
        zero = jnp.zeros_like(softening[0])
        cells = tuple(term * inverse_diagonal for term in (1 - beta, *coupling, *loads))
        # Going round the loop costs a CPU more than crossing a cell.
        return lax.scan(cross, (zero, zero), cells, reverse=inward, unroll=6)[1]

    # The adjoint is one march outward, which is far cheaper than differentiating the steps.
    _, moments = lax.custom_linear_solve(
        operator,
        (force * step, force * step / 2),
        solve=lambda _, loads: march(loads, inward=True),
        transpose_solve=lambda _, loads: march(loads, inward=False),
    )
    return moments


def deflection(curvature: Array, step: ArrayLike, node: ArrayLike) -> Array:
    """The deflection, m, at one node from 0 (the root) to the number of cells (the tip), for curvatures in 1/m."""
    # The trapezoid rule, applied twice, gives each curvature this lever.
    cells = jnp.arange(len(curvature), dtype=curvature.dtype)
    distance = node - cells
    levers = jnp.where(distance > 0, jnp.where(cells == 0, distance / 2 - 0.25, distance), 0)
    levers = jnp.where((distance == 0) & (cells > 0), 0.25, levers)
    return jnp.square(step) * jnp.sum(levers * curvature)


def bent_shape(curvature: Array, step: ArrayLike) -> Array:
    """The `deflection` at every node, the tip too."""

    def integral(values: Array) -> Array:
        return (running_sum(values) - (values[0] + values) / 2) * step

    return integral(integral(jnp.append(curvature, 0)))


def twist(torque: Array, compliance: Array, step: ArrayLike) -> Array:
    """The twist, in radians, at the outer end of each cell, under torques in N m. `compliance` is the cell's 1 / GJ."""
    return running_sum(running_sum(torque, reverse=True) * compliance * step)
