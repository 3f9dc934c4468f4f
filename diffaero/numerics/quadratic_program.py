"""A small dense quadratic programme in elastic mode: violations are penalised, so it always has a solution."""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.dense import solve_definite

_ITERATIONS = 60
_CENTRING = 0.15
_TO_BOUNDARY = 0.995
# Nearer to the boundary than this, rounding spoils the multipliers.
_MIN_GAP = 1e-8


def solve_elastic_qp(
    hessian: Array, gradient: Array, rows: Array, offsets: Array, penalties: Array
) -> tuple[Array, Array]:
    """The step `d` that minimises the following, and the Lagrange multipliers of its constraints.

        gradient @ d + d @ hessian @ d / 2 + penalties @ max(0, rows @ d + offsets)

    A primal-dual interior-point method (Nocedal and Wright, Numerical Optimization, sections 16.6 and 18.5) of a
    fixed length. `hessian` is positive definite, and `gradient` and each of `rows` should be of about unit length.
    """

    def iterate(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # `rows @ d + offsets` is `excess - slack`, and a multiplier and its complement add up to the penalty weight.
        d, positives = state
        multipliers, complements, slack, excess = positives
        gap = jnp.maximum(_CENTRING * jnp.mean(multipliers * slack + complements * excess) / 2, _MIN_GAP)
        compliance = slack / multipliers + excess / complements
        shifted = offsets + gap / multipliers - gap / complements
        target = solve_definite(
            hessian + rows.T @ (rows / compliance[:, None]), -gradient - (multipliers + shifted / compliance) @ rows
        )
        change = (rows @ target + shifted) / compliance
        changes = jnp.stack(
            [
                change,
                -change,
                (gap - slack * change) / multipliers - slack,
                (gap + excess * change) / complements - excess,
            ]
        )
        length = 1 / jnp.maximum(1, jnp.max(-changes / positives) / _TO_BOUNDARY)
        return d + length * (target - d), positives + length * changes

    initial = jnp.minimum(penalties / 2, 1)
    slack = 1 / initial + jnp.maximum(-offsets, 0)
    excess = 1 / (penalties - initial) + jnp.maximum(offsets, 0)
    start = jnp.zeros_like(gradient), jnp.stack([initial, penalties - initial, slack, excess])
    d, positives = lax.fori_loop(0, _ITERATIONS, iterate, start)
    return d, positives[0]
