"""Buckling of a thin, flat, simply supported, laminated panel under compression, shear and in-plane bending.

Coupling of stretching and bending enters through D - B A⁻¹ B. The terms D16 and D26 skew the buckles, and leaving them
out can overstate the buckling load twofold. So the panel is taken in sheared coordinates that follow the buckles, in
which D26 is zero. What is left of D16 acts as a shear load does.

The load ratios interact as Rc + Rs² + Rb² = 1. The other terms vanish for an orthotropic panel under one load, or
under shear and compression along it. Their coefficients are fitted to keep the index above that of Rayleigh-Ritz
solutions, in a search for the worst laminate, aspect ratio and loads: see docs/structures.md.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.structures.laminate import ShellSection

FLOOR = 1e-30
"""Added to the square of an index or a load, to keep derivatives finite under no load."""

# Where a load changes sign, kinks are rounded over this fraction of the other loads. Symmetry puts many designs there.
_ROUNDING = 0.002
# No laminate of fibres has more (D12 + 2 D66) / √(D11 D22), and the fits for shear and bending end here.
_MOST_TORSION = 3.0


def buckling_index(section: ShellSection, length: ArrayLike, width: ArrayLike, strains: Array) -> Array:
    """`panel_index` under uniform strains and curvatures, shape (6, cases)."""
    loads = section.a @ strains[:3] + section.b @ strains[3:]
    return panel_index(reduced_bending(section), length, width, jnp.pad(loads, ((0, 1), (0, 0))))


def reduced_bending(section: ShellSection) -> Array:
    """D - B A⁻¹ B: the bending stiffness of a wall that is free to stretch."""
    return section.d - section.b @ unpivoted_inverse(section.a) @ section.b


def panel_index(d: Array, length: ArrayLike, width: ArrayLike, loads: Array) -> Array:
    """The inverse of the buckling load factor, shape (cases,).

    Args:
        d: the `reduced_bending` stiffness.
        length, width: along the wall's x axis and across it, m.
        loads: shape (4, cases), N/m: the mean membrane forces (xx, yy, xy), and then what in-plane bending adds to the
            first of them at one edge, and takes from it at the other.
    """
    # The buckles line up along the side that is longer for its stiffness. Near a square, both estimates count.
    orders = np.array([[0, 1, 2], [1, 0, 2]])
    sides = jnp.array([length, width], float)[orders[:, :2]]
    skews, stiffnesses, sides, forces = jax.vmap(_scaled)(d[orders[:, :, None], orders[:, None]], sides, loads[orders])

    # Bending counts as in a long panel (Lekhnitskii): 23.9 for an isotropic one. It lowers a compression across that.
    torsion = stiffnesses[0, 0]
    d11 = (length / sides[0, 0]) ** 4
    bending = loads[3] * lax.rsqrt(d11) * (sides[0, 1] / jnp.pi) ** 2
    bending /= 13.4 + 10.4 * jnp.minimum(torsion, _MOST_TORSION)
    across_bending = jnp.maximum(forces[0, 1], 0) * (sides[0].min() / jnp.pi) ** 2 / (2 + 2 * torsion)

    both_ways = jax.vmap(_interaction, (0, 0, 0, 0, None, None))
    lengthwise, crosswise = both_ways(skews, stiffnesses, sides, forces, bending, across_bending)
    aspect = length / width * (d[1, 1] / d[0, 0]) ** 0.25
    return lengthwise + (crosswise - lengthwise) / (1 + aspect**7)


def sheared(d: Array, loads: Array, skew: Array) -> tuple[Array, Array]:
    """A bending stiffness and its loads in the coordinates (x - skew y, y)."""
    curvatures = jnp.array([[1, 0, 0], [skew**2, 1, -skew], [-2 * skew, 0, 1]])
    along = loads[0] - 2 * skew * loads[2] + skew**2 * loads[1]
    return curvatures.T @ d @ curvatures, jnp.stack([along, loads[1], loads[2] - skew * loads[1], *loads[3:]])


def _scaled(d: Array, sides: Array, loads: Array) -> tuple[Array, Array, Array, Array]:
    """The panel sheared until D26 is 0, and stretched until D11 and D22 are 1.

    Returns the sine of the buckles' skew; D12 + 2 D66 and D16; the sides; and the two compressions and the shear.
    """
    skew = d[1, 2] / d[1, 1]
    d, loads = sheared(d, loads, skew)
    x, y = lax.rsqrt(jnp.sqrt(jnp.diagonal(d)[:2]))
    stiffnesses = jnp.stack([(d[0, 1] + 2 * d[2, 2]) * (x * y) ** 2, d[0, 2] * x**3 * y])
    sine = skew * x * lax.rsqrt((skew * x) ** 2 + y**2)
    return sine, stiffnesses, sides * jnp.stack([x, y]), loads * jnp.stack([-(x**2), -(y**2), x * y])[:, None]


def _interaction(
    skew: Array, stiffnesses: Array, sides: Array, forces: Array, bending: Array, across_bending: Array
) -> Array:
    """The index of a `_scaled` panel whose buckles line up along x. The last two arguments are load ratios."""
    torsion = jnp.minimum(stiffnesses[0], _MOST_TORSION)
    d16 = stiffnesses[1]
    per_load = (sides.min() / jnp.pi) ** 2
    per_compression = per_load / (2 + 2 * torsion)

    # A fit from below to the exact coefficients in shear: 5.33 for a long isotropic panel, and 9.32 for a square.
    endless = 3.28 + 2.23 * torsion - 0.183 * torsion**2
    from_ends = (sides.min() / sides.max()) ** 2.3 * (1.46 + 2.47 * torsion + 0.06 * torsion**2)
    squareness = from_ends / (endless + from_ends)
    shear = forces[2] * per_load / (endless + from_ends / (1 + 1.33 * skew**2))
    uneven = jnp.sqrt(shear**2 + bending**2 + FLOOR)

    # Tension along the panel delays a buckle in shear or bending, up to a point. The rest acts against compression.
    along = forces[0] * per_compression
    across = jnp.maximum(forces[1], 0) * per_compression
    tension = (jnp.sqrt(along**2 + (_ROUNDING * uneven) ** 2) - along) / 2
    tension /= 1 + tension / (5 * uneven)
    pressures = jnp.stack([forces[0] + tension / per_compression, forces[1]])
    # The critical mode has a single half wave one way or the other.
    each_way = jax.vmap(_compression_index, (0, 0, 0, 0, None))
    compression = each_way(pressures, pressures[::-1], sides, sides[::-1], stiffnesses[0]).max(axis=0, initial=0)
    # The last power matters only where sweep adds to a laminate's own skew, and a buckle at a sharp end escapes.
    relief = 0.72 * tension * (1 - 0.74 * squareness + 2.84 * (skew**2 - skew**8)) * uneven / (uneven + 3.83 * across)

    # Where two modes have nearly the same load, a second load couples them at first order.
    products = shear**2 * (0.78 * across**2 + 0.47 * squareness * (skew * compression) ** 2)
    products += bending**2 * (3.21 * across_bending**2 + 0.55 * squareness * shear**2 + 0.04 * compression**2)
    products *= lax.rsqrt(products + (_ROUNDING * (uneven**2 + compression**2)) ** 2)
    squares = uneven**2 * (1 - 0.12 * skew**2) + products

    # With D16 the shear ratio is offset: Rc + (Rs + offset)² + Rb² = 1, solved for the index.
    offset = 2 * d16 / endless * (1 + 1.45 * squareness)
    half = (compression - relief) / 2 + 0.93 * offset * shear
    softening = 1 + 0.1 * offset**2
    index = softening * (half + jnp.sqrt(half**2 + squares / softening))

    # The panel's ends do not follow the skewed buckles, and a mode next to one is weaker.
    residual = d16**2 / (1 + torsion)
    anisotropy = skew**2 + residual
    at_ends = (0.75 + 0.96 * squareness) * skew**2 + 0.74 * skew * d16 + 1.05 * residual
    return index * (1 + at_ends + 0.03 * anisotropy / (0.01 + anisotropy))


def _compression_index(along: Array, across: Array, a: Array, b: Array, torsion: Array) -> Array:
    """The exact index of the worst mode with one half wave across (Reddy 2004, section 5.5)."""
    # The best number of half waves is next to the real number at which the index is stationary.
    ratio = across / along
    best = lax.stop_gradient(a / b * jnp.sqrt(jnp.sqrt(ratio**2 - 2 * torsion * ratio + 1) - ratio))
    fewer = jnp.floor(jnp.where(best > 1, jnp.minimum(best, 1e4), 1))
    squares = (jnp.stack([jnp.ones_like(fewer), fewer, fewer + 1]) * b / a) ** 2
    indices = (along[None] * squares + across[None]) / (squares**2 + 2 * torsion * squares + 1)
    return (b / jnp.pi) ** 2 * indices.max(axis=0)
