"""The steady vortex-lattice method (VLM): horseshoe vortices with a flat wake (Katz and Plotkin 2001, chapter 12)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.dense import inverse
from diffaero.physics.aero.lattice import Lattice


def pressures(lattice: Lattice, mach: ArrayLike, incidences: Array) -> Array:
    """Pressure jump coefficients, positive along the normals, for incidences in radians: both (panels, cases)."""
    return inverse(downwash(lattice, mach)) @ incidences


def downwash(lattice: Lattice, mach: ArrayLike) -> Array:
    """The normalwash factors: the incidence at each control point for a unit pressure jump coefficient on each panel.

    The shape is (panels, panels). Compressibility follows Prandtl and Glauert, so `mach` must be below 1.
    """
    return wash(lattice, mach, 0.75) * lattice.chords[None] / 2


def wash(lattice: Lattice, mach: ArrayLike, fraction: float, aft: ArrayLike = 0.0) -> Array:
    """The downwash on each panel for a unit circulation on each, with its image: (panels, panels).

    It is taken at a `fraction` of the panel's chord, and `aft` of that by a fraction of its width.
    """
    stretch = jnp.stack([1 / jnp.sqrt(1 - jnp.square(mach)), 1.0, 1.0])[None]
    sides = lattice.side_points(0.25) * stretch[None]
    inboard = sides[:-1].reshape(-1, 3)
    outboard = sides[1:].reshape(-1, 3)
    targets = lattice.points(fraction) * stretch + jnp.outer(aft * lattice.widths, np.eye(3)[0])
    normals = lattice.normals
    reflections, signs = lattice.images()

    def from_image(reflection: Array) -> Array:
        return _horseshoes(targets * reflection[None], normals * reflection[None], inboard, outboard)

    return jnp.tensordot(signs, jax.vmap(from_image)(reflections), 1)


def _horseshoes(targets: Array, normals: Array, left: Array, right: Array) -> Array:
    """The velocity against the normal at each target from each unit horseshoe vortex, shape (targets, vortices)."""
    x1, y1, z1 = targets.T[:, :, None] - left.T[:, None]
    x2, y2, z2 = targets.T[:, :, None] - right.T[:, None]
    _, ny, nz = normals.T[:, :, None]
    # Not `jnp.hypot`: compiled, its derivative came out wrong here (JAX 0.10).
    r1 = jnp.sqrt(x1**2 + y1**2 + z1**2)
    r2 = jnp.sqrt(x2**2 + y2**2 + z2**2)
    arm1 = nz * y1 - ny * z1
    arm2 = nz * y2 - ny * z2
    # This form of Biot and Savart's law stays regular on the extension of the bound vortex.
    bound = (x2 * arm1 - x1 * arm2) * (r1 + r2) / (r1 * r2 * (r1 * r2 + x1 * x2 + y1 * y2 + z1 * z2))
    trailing = (1 + x1 / r1) * arm1 / (y1**2 + z1**2) - (1 + x2 / r2) * arm2 / (y2**2 + z2**2)
    return (bound + trailing) / (4 * jnp.pi)
