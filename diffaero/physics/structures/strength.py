"""Failure criteria of a ply in plane stress.

Each is an array of shape (modes of failure, 5, 3), which takes the strains in the ply's own axes to five numbers.
The failure index is the first of them plus the norm of the rest. So it is proportional to the load and 1 at failure
for every criterion, and walls with different criteria can share one array.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.physics.structures.laminate import Material, sheet


class Allowables(NamedTuple):
    """What a ply can bear, as positive stresses in Pa or as strains. Axis 1 is along the fibres."""

    tension_1: ArrayLike
    compression_1: ArrayLike
    tension_2: ArrayLike
    compression_2: ArrayLike
    shear: ArrayLike

    @classmethod
    def isotropic(cls, stress: Any) -> "Allowables":
        """The stresses with which `tsai_wu` is the criterion of von Mises."""
        return cls(
            tension_1=stress, compression_1=stress, tension_2=stress, compression_2=stress, shear=stress / 3**0.5
        )

    def as_strains(self, material: Material) -> "Allowables":
        """The strains that these stresses cause, each acting alone."""
        return Allowables(
            tension_1=jnp.divide(self.tension_1, material.e1),
            compression_1=jnp.divide(self.compression_1, material.e1),
            tension_2=jnp.divide(self.tension_2, material.e2),
            compression_2=jnp.divide(self.compression_2, material.e2),
            shear=jnp.divide(self.shear, material.g12),
        )


def tsai_wu(material: Material, stresses: Allowables) -> Array:
    """The criterion of Tsai and Wu (1971) with the interaction F12 = -√(F11 F22) / 2, as an inverse strength ratio."""
    t1, c1, t2, c2, shear = 1 / jnp.array(stresses, float)
    along = jnp.sqrt(t1 * c1)
    across = jnp.sqrt(t2 * c2)
    # A criterion a + b = 1, with a quadratic and b linear in the stresses, has the index b/2 + √(a + b²/4).
    half_linear = [(t1 - c1) / 2, (t2 - c2) / 2, 0]
    rows = [half_linear, half_linear, [along, -across / 2, 0], [0, 0.75**0.5 * across, 0], [0, 0, shear]]
    return (jnp.array(rows) @ sheet(material, 1.0).a)[None]


def von_mises(material: Material, stress: ArrayLike) -> Array:
    """The equivalent stress over an allowable one, Pa."""
    return tsai_wu(material, Allowables.isotropic(stress))


def max_strain(strains: Allowables) -> Array:
    """Each strain over its allowable, as three modes: along the fibres, across them, and in shear."""
    t1, c1, t2, c2, shear = 1 / jnp.array(strains, float)
    rows = jnp.array([[t1 - c1, t1 + c1], [t2 - c2, t2 + c2], [0, 2 * shear]]) / 2
    return jnp.pad(rows, ((0, 0), (0, 3)))[:, :, None] * np.eye(3)[:, None]


def failure_index(checks: Array, strains: Array) -> Array:
    """Shape (..., checks, cases), from criteria (..., checks, 5, n) and strains (..., n, cases)."""
    terms = jnp.einsum("...kti,...ic->...tkc", checks, strains)
    # The floor keeps the derivative finite under no load.
    return terms[..., 0, :, :] + jnp.sqrt(jnp.sum(terms[..., 1:, :, :] ** 2, axis=-3) + 1e-30)
