"""How narrowly a wing escapes flutter or divergence below its critical speed.

An optimiser finds wings whose damping or stiffness dips almost to zero and recovers. On a slightly different model,
such as a finer mesh, the dip passes zero and the critical speed falls by a third. These margins rule such wings out.
docs/wing.md says how their sizes were chosen.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.dense import determinant, inverse
from diffaero.numerics.roots import derivative_only
from diffaero.physics.aeroelastic.pk import PKSystem, growth

# The speeds that are looked at, as shares of the critical one.
_SHARES = np.concatenate([[0.15, 0.3, 0.42], np.linspace(0.5, 0.93, 10)])
_LEAST_DAMPING, _KEPT_DAMPING = 0.025, 0.3
_LEAST_STIFFNESS = 0.25


def damping_shortfall(system: PKSystem, critical_speed: Array) -> Array:
    """At most 0 if every mode keeps a damping ratio of 0.025, or else 30 % of the most that it has had."""
    damping = -growth(system.roots(critical_speed * _SHARES, steps=6))
    most_so_far = jnp.max(jnp.where(np.tri(len(damping), dtype=bool)[..., None], damping[None], -1), axis=1)
    return jnp.max(jnp.minimum(_LEAST_DAMPING, _KEPT_DAMPING * most_so_far) - damping) / _LEAST_DAMPING


def stiffness_shortfall(system: PKSystem, critical_speed: Array) -> Array:
    """At most 0 if the determinant of the static stiffness keeps a quarter of its value at rest.

    Near the critical speed less is asked, so that a wing may diverge there.
    """

    def kept(speed: Array) -> Array:
        matrix = system.matrices(jnp.zeros(1, complex), speed)[0].real / system.frequencies[:, None] ** 2
        return determinant(matrix) * (1 + derivative_only(jnp.sum(inverse(lax.stop_gradient(matrix)).T * matrix)))

    asked = np.minimum(_LEAST_STIFFNESS, (1 - _SHARES**2) / 2)
    return jnp.max(asked - jax.vmap(kept)(critical_speed * _SHARES)) / _LEAST_STIFFNESS
