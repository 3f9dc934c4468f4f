"""The drag of a wing: induced, from its lattice's pressures, and viscous and wave drag by handbook formulas."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.interpolation import midpoints
from diffaero.physics.aero import vortex_lattice
from diffaero.physics.aero.lattice import Lattice

# Lock's law puts drag divergence, where dCd/dM is 0.1, this far above the critical Mach number.
_ABOVE_CRITICAL = (0.1 / 80) ** (1 / 3)


def trefftz_drag(lattice: Lattice) -> Array:
    """The matrix D for which the lattice's induced drag is `q cp @ D @ cp`, from the Trefftz plane's downwash."""
    edges = lattice.corners[:, 0, 1:]
    count = lattice.shape[1]
    middles = midpoints(edges)
    normals = lattice.normals[::count, 1:]

    def wash(reflection: Array) -> Array:
        y, z = (middles * reflection[None, 1:]).T[:, :, None] - edges.T[:, None]
        ny, nz = (normals * reflection[None, 1:]).T[:, :, None]
        return -jnp.diff((nz * y - ny * z) / (y**2 + z**2), axis=1) / (4 * jnp.pi)

    reflections, signs = lattice.images()
    by_strip = jnp.tensordot(signs, jax.vmap(wash)(reflections), 1)
    return _drag_matrix(lattice, by_strip.repeat(count, axis=0).repeat(count, axis=1))


def near_field_drag(lattice: Lattice, mach: ArrayLike) -> Array:
    """As `trefftz_drag`, from the downwash at the bound vortices. On a swept wing this falls short of the true drag."""
    # Just ahead of a vortex and just behind it, what it induces on itself cancels.
    both = jax.vmap(lambda aft: vortex_lattice.wash(lattice, mach, 0.25, aft))(jnp.array([-1e-3, 1e-3]))
    return _drag_matrix(lattice, both.mean(axis=0))


def _drag_matrix(lattice: Lattice, wash: Array) -> Array:
    """From the downwash at each panel for a unit circulation on each. It tilts the panel's force back."""
    return lattice.areas[:, None] * wash * lattice.chords[None] / 2


def viscous_drag(
    reynolds: Array,
    mach: Array,
    laminar_fraction: ArrayLike,
    thickness_ratio: Array,
    thickest_at: ArrayLike,
    cos_sweep: Array,
) -> Array:
    """The drag coefficients of sections: a flat plate's friction times a form factor (Raymer, Aircraft Design, 12.5).

    The flow is laminar over `laminar_fraction` of the chord. The sweep is that of the line of greatest thickness,
    which lies at the chord fraction `thickest_at`.
    """

    def turbulent(reynolds: Array) -> Array:
        return 0.455 / (jnp.log10(reynolds) ** 2.58 * (1 + 0.144 * mach**2) ** 0.65)

    transition = jnp.maximum(laminar_fraction * reynolds, 10)
    friction = turbulent(reynolds) + laminar_fraction * (1.328 / jnp.sqrt(transition) - turbulent(transition))
    form = 1 + 0.6 * thickness_ratio / thickest_at + 100 * thickness_ratio**4
    # Below Mach 0.2 the handbook's factor would fall under 1, and at last to nothing.
    return 2 * friction * form * jnp.maximum(1.34 * mach**0.18, 1) * cos_sweep**0.28


def divergence_mach(lift_coefficient: Any, thickness_ratio: Any, cos_sweep: Any, korn_factor: Any) -> Any:
    """The Mach number of drag divergence, by Korn's equation with simple sweep theory. Plain numbers stay plain."""
    unloaded = korn_factor / cos_sweep - thickness_ratio / cos_sweep**2
    return unloaded - abs(lift_coefficient) / (10 * cos_sweep**3)


def wave_drag(
    mach: Array, lift_coefficient: Array, thickness_ratio: Array, cos_sweep: Array, korn_factor: ArrayLike
) -> Array:
    """The drag coefficient by `divergence_mach` and Lock's law of the fourth power.

    `korn_factor` is about 0.87 for older sections and 0.95 for supercritical ones.
    """
    divergence = divergence_mach(lift_coefficient, thickness_ratio, cos_sweep, korn_factor)
    return 20 * jnp.maximum(mach - divergence + _ABOVE_CRITICAL, 0) ** 4
