"""Buckling of a flat, simply supported, laminated panel under membrane loads.

Coupling of stretching and bending enters through D - B A⁻¹ B. The terms D16 and D26 skew the buckles, and leaving them
out can overstate the buckling load twofold. So the panel is taken in sheared coordinates that follow the buckles, which
change nothing for a long panel but leave it nearly orthotropic.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.structures.laminate import ShellSection


def buckling_index(section: ShellSection, length: ArrayLike, width: ArrayLike, strains: Array) -> Array:
    """The inverse of the buckling load factor, shape (cases,), from a panel's strains and curvatures (6, cases).

    `length` is along the section's x axis, and `width` across it. Compression and shear interact as Rc + Rs² = 1, and
    a panel in tension is given no credit for it in shear.
    """
    loads = section.a @ strains[:3] + section.b @ strains[3:]
    d = section.d - section.b @ unpivoted_inverse(section.a) @ section.b
    # The buckles line up along the side that is longer for its stiffness. Near a square, both estimates count.
    orders = np.array([[0, 1, 2], [1, 0, 2]])
    sides = jnp.array([length, width])[orders[:, :2]]
    lengthwise, crosswise = jax.vmap(_skewed_index)(d[orders[:, :, None], orders[:, None]], sides, loads[orders])
    slenderness = (sides[0, 0] / sides[0, 1]) ** 8 * (d[1, 1] / d[0, 0]) ** 2
    return lengthwise + (crosswise - lengthwise) / (1 + slenderness)


def _skewed_index(d: Array, sides: Array, loads: Array) -> Array:
    """The index in coordinates (x - skew y, y), in which D26 is zero and what is left of D16 is dropped."""
    skew = d[1, 2] / d[1, 1]
    mixed = d[0, 1] + 2 * d[2, 2]
    d11 = d[0, 0] - 4 * skew * d[0, 2] + 2 * skew**2 * mixed - 3 * skew**4 * d[1, 1]
    along = loads[0] - 2 * skew * loads[2] + skew**2 * loads[1]
    across = loads[1]
    shear = loads[2] - skew * loads[1]

    # On these sides the panel is as stiff one way as the other, and one number is left of the laminate.
    scales = lax.rsqrt(jnp.sqrt(jnp.array([d11, d[1, 1]])))
    sides = sides * scales
    torsion = (mixed - 3 * skew * d[1, 2]) * scales.prod() ** 2
    pressures = -jnp.stack([along, across]) * scales[:, None] ** 2
    # The critical mode has a single half wave one way or the other.
    each_way = jax.vmap(_compression_index, (0, 0, 0, 0, None))(pressures, pressures[::-1], sides, sides[::-1], torsion)
    compression_ratio = each_way.max(axis=0, initial=0)
    shear_ratio = shear * scales.prod() / _critical_shear(sides.max(), sides.min(), torsion)
    # The floor keeps the derivative finite under no load.
    return (compression_ratio + jnp.sqrt(compression_ratio**2 + 4 * shear_ratio**2 + 1e-30)) / 2


def _compression_index(along: Array, across: Array, a: Array, b: Array, torsion: Array) -> Array:
    """The exact index of the worst mode with one half wave across (Reddy 2004, section 5.5)."""
    # The best number of half waves is next to the real number at which the index is stationary.
    ratio = across / along
    best = lax.stop_gradient(a / b * jnp.sqrt(jnp.sqrt(ratio**2 - 2 * torsion * ratio + 1) - ratio))
    fewer = jnp.floor(jnp.where(best > 1, jnp.minimum(best, 1e4), 1))
    squares = (jnp.stack([jnp.ones_like(fewer), fewer, fewer + 1]) * b / a) ** 2
    indices = (along[None] * squares + across[None]) / (squares**2 + 2 * torsion * squares + 1)
    return (b / jnp.pi) ** 2 * indices.max(axis=0)


def _critical_shear(long: Array, short: Array, torsion: Array) -> Array:
    """A fit to the exact solutions for orthotropic plates. It gives 5.33 + 4 (short / long)² for an isotropic one."""
    infinite_strip = 3.32 + 2.17 * torsion - 0.163 * torsion**2
    return (jnp.pi / short) ** 2 * (infinite_strip + (short / long) ** 2 * (1.54 + 2.36 * torsion + 0.1 * torsion**2))
