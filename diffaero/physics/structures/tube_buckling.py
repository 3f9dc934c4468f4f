"""Buckling of a long, round, laminated tube with no frames, in bending, compression, torsion and transverse shear.

The knock-down factors for imperfections are those of NASA SP-8007, Buckling of Thin-Walled Circular Cylinders (1968).
The wall's x axis runs along the tube and its z axis outward.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.structures.buckling import FLOOR
from diffaero.physics.structures.laminate import ShellSection

# Of the waves of a local buckle, from the tube's axis. Between them the load can be 0.5 % lower.
_DIRECTIONS = np.radians(np.arange(0, 180, 3.0))
# Of the waves along a tube in torsion, over that of an orthotropic one.
_WAVE_NUMBERS = np.geomspace(0.5, 2, 21)
_TORSION_KNOCK_DOWN = 0.67
# The peak of a transverse shear flow buckles a tube at this multiple of the flow in torsion (Lundquist, NACA TN 523).
_TRANSVERSE_SHEAR = 1.25


def tube_buckling(section: ShellSection, radius: Array, loads: Array) -> Array:
    """The inverse of the buckling load factor, shape (cases,).

    `loads` are the membrane forces (xx, yy, xy), N/m, at even steps round the tube: shape (points, 3, cases).
    Ovalisation flattens the compressed side, so the local and Brazier's ratios combine. Transverse shear peaks
    where bending is zero, and counts in quadrature. Torsion adds linearly.
    """
    compliance = unpivoted_inverse(section.a)
    coupling = compliance @ section.b
    d = section.d - section.b @ coupling
    classical = _classical_compression(compliance, coupling, d, radius)
    # Short waves also shear the wall through its thickness.
    crimping = 1 / section.shear[0, 0]
    gyration = (d[0, 0] * d[1, 1] / (section.a[0, 0] * section.a[1, 1])) ** 0.25
    imperfection = 1 - jnp.exp(-jnp.sqrt(radius / gyration) / 29.8)

    tension = loads[:, 0].mean(axis=0)
    bending = jnp.sqrt(2 * jnp.mean((loads[:, 0] - tension[None]) ** 2, axis=0) + FLOOR)
    # The axial force is often zero but for rounding, so a kink there would spoil derivatives. Tension earns no credit.
    compression = (jnp.sqrt(tension**2 + (0.01 * bending) ** 2) - tension) / 2
    knocked_down = bending / (1 - 0.731 * imperfection) + compression / (1 - 0.901 * imperfection)
    local = knocked_down * (1 / classical + crimping)
    # Brazier's (1927) moment is 2 √2 π r √(12 D22 / a11) / 9, and a moment is π r² times its peak membrane force.
    brazier = bending * radius / (2 * np.sqrt(24) / 9 * jnp.sqrt(d[1, 1] / compliance[0, 0]))

    torsion = loads[:, 2].mean(axis=0)
    transverse = jnp.sqrt(2 * jnp.mean((loads[:, 2] - torsion[None]) ** 2, axis=0) + FLOOR) / _TRANSVERSE_SHEAR
    critical = _TORSION_KNOCK_DOWN * _classical_shear(compliance, coupling, d, radius)
    in_torsion = jnp.maximum(torsion / critical[0], -torsion / critical[1])
    return jnp.sqrt(jnp.cbrt(local**3 + brazier**3) ** 2 + (transverse / critical.min()) ** 2) + in_torsion


def _classical_compression(compliance: Array, coupling: Array, d: Array, radius: Array) -> Array:
    """N/m, by Donnell's equations for spiral waves of any direction, each at its worst length."""
    along = np.cos(_DIRECTIONS)
    around = np.sin(_DIRECTIONS)
    curvatures = np.stack([along**2, around**2, 2 * along * around])
    forces = np.stack([around**2, along**2, -along * around])
    flexibility = _products(forces, compliance, forces)
    offset = _products(forces, coupling, curvatures) / flexibility
    bending = _products(curvatures, d, curvatures)
    return 2 / radius * jnp.min(jnp.sqrt(bending / flexibility + offset**2) + offset)


def _classical_shear(compliance: Array, coupling: Array, d: Array, radius: Array) -> Array:
    """The sizes of the positive and the negative shear flow, N/m, that buckle an endless tube into two spiral waves.

    For an isotropic wall they are E t (t / r)^1.5 / (3 √2 (1 - ν²)^0.75), as in Timoshenko and Gere, section 11.11.
    """
    # Wave numbers are per radius, and those round the tube are 2.
    orthotropic = (48 * compliance[0, 0] * d[1, 1] / radius**2) ** 0.25
    along = orthotropic * np.r_[-_WAVE_NUMBERS, _WAVE_NUMBERS]
    one = jnp.ones_like(along)
    # With so few waves the section bends without stretching, which leaves 3/4 of Donnell's terms.
    curvatures = jnp.stack([along**2, 3 * one, 3 * along]) / radius**2
    forces = jnp.stack([4 * one, along**2, -2 * along])
    stretch = along**2 / radius + _products(forces, coupling, curvatures)
    energy = _products(curvatures, d, curvatures) + stretch**2 / _products(forces, compliance, forces)
    return (energy * radius**2 / (3 * jnp.abs(along))).reshape(2, -1).min(axis=1)


def _products(left: Array | np.ndarray, matrix: Array, right: Array | np.ndarray) -> Array:
    """Column by column."""
    return jnp.sum(left * (matrix @ right), axis=0)
