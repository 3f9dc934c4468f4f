"""Buckling of the flat walls of a box: its panels, and the restraint that walls give each other where they meet."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.aggregates import p_norm
from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.structures.buckling import FLOOR, panel_index, sheared

SKIN, WEB, RIB = range(3)
"""The kinds of panel."""

# Against Rayleigh-Ritz solutions, springs along two edges raise a long panel's buckling load by a factor of at least
# 1 + _CLAMPING e / (e + _HALF_CLAMPED), where e is their stiffness times the width over D22.
_CLAMPING = 0.5
_HALF_CLAMPED = 12.0
# At this length over width, each scaled for its stiffness, half of that gain is left.
_HALF_GAIN_ASPECT = 1.2


class Panels(NamedTuple):
    """Flat parallelograms. Every array has the leading axes (bays, panels)."""

    d: Array
    """The reduced bending stiffness, (3, 3), N m."""
    shear: Array
    """The transverse shear stiffness, (2, 2), N/m."""
    length: Array
    """Along the wall's x axis, m."""
    width: Array
    """Across it, m."""
    skew: Array
    """How far the ends run along x, per unit of y."""
    loads: Array
    """Shape (4, places, cases): the loads of `panel_index`, each of which is tried on the whole panel."""


def simply_supported(panels: Panels) -> Array:
    """The inverse of each panel's buckling load factor, shape (bays, panels, cases): a smooth maximum over places."""

    def index(panel: Panels) -> Array:
        loads = panel.loads.reshape(4, -1)
        d, in_rectangle = sheared(panel.d, loads, panel.skew)
        indices = panel_index(d, panel.length, panel.width, in_rectangle) + _crimping_index(panel.shear, loads)
        return p_norm(indices.reshape(panel.loads.shape[1:]))

    return jax.vmap(jax.vmap(index))(panels)


def restrained(panels: Panels, indices: Array, kinds: np.ndarray, undivided: Array, n_spars: int) -> Array:
    """The `simply_supported` indices, lowered because the walls of a bay resist the turning of each other's edges.

    Skins hold webs and ribs, and webs hold skins that have no stringers. A wall's stiffness against turning is concave
    in the load, and not negative until it buckles. So at least a straight line is left of it, from its unloaded value
    to zero at its own buckling load. The load at which a panel buckles on such springs is the root of a quadratic.
    A panel that outlasts its neighbours gains nothing.

    Args:
        panels: those of each bay.
        indices: shape (bays, panels, cases).
        kinds: shape (panels,): `SKIN`, `WEB` or `RIB`.
        undivided: shape (bays, panels): a panel's width over that of its wall.
        n_spars: how many the box has.
    """
    skins = np.flatnonzero(kinds == SKIN)
    webs = np.flatnonzero(kinds == WEB)
    # A wall is softest when both its edges turn, and it is free to take its other two curvatures.
    flexibility = jax.vmap(jax.vmap(unpivoted_inverse))(panels.d)
    at_sides = 2 / (flexibility[..., 1, 1] * panels.width)
    at_ends = 2 / (flexibility[..., 0, 0] * panels.length)
    # A middle spar holds a skin panel on each side of it.
    on_skins = at_sides[:, webs].min(axis=1) / min(n_spars - 1, 2)
    springs = jnp.stack([on_skins, at_sides[:, skins].min(axis=1), at_ends[:, skins].min(axis=1)], axis=1)[:, kinds]
    worst = jnp.stack([indices[:, webs].max(axis=1), indices[:, skins].max(axis=1)], axis=1)
    neighbours = jnp.minimum(worst[:, np.minimum(kinds, WEB)], indices)

    d22 = panels.d[..., 1, 1]
    slenderness = (panels.length / panels.width / _HALF_GAIN_ASPECT) ** 4 * d22 / panels.d[..., 0, 0]
    # The gain fades as a stringer moves in from the far edge, so that the index is continuous in their pitch.
    gain = (_CLAMPING * slenderness / (1 + slenderness) * jnp.maximum(4 * undivided - 3, 0))[..., None]
    # Tension across a panel shortens its buckles, which then feel the edges less.
    euler = (jnp.pi**2 * d22 / panels.width**2)[..., None]
    gain *= lax.rsqrt(1 + panels.loads[:, :, 1].max(axis=2, initial=0) / (4 * euler * indices))
    fixity = (springs * panels.width / (_HALF_CLAMPED * d22))[..., None]
    leading = 1 + (1 + gain) * fixity
    # Written so that nothing cancels where the springs are very stiff.
    difference = (1 + fixity) * indices - (1 + gain) * fixity * neighbours
    root = jnp.sqrt(difference**2 + 4 * gain * fixity * indices * neighbours + FLOOR)
    return ((1 + fixity) * indices + (1 + gain) * fixity * neighbours + root) / (2 * leading)


def _crimping_index(shear: Array, loads: Array) -> Array:
    """Of a wall that only shears through its thickness. Adding it to a thin plate's is safe, by Föppl's theorem."""
    determinant = shear[0, 0] * shear[1, 1] - shear[0, 1] ** 2
    # A buckle in bending lies about halfway from the middle to the compressed edge.
    along = jnp.sqrt(loads[3] ** 2 + FLOOR) / 2 - loads[0]
    across = -loads[1]
    mean = (along * shear[1, 1] + across * shear[0, 0] + 2 * loads[2] * shear[0, 1]) / (2 * determinant)
    product = (along * across - loads[2] ** 2) / determinant
    return jnp.maximum(mean + jnp.sqrt(jnp.maximum(mean**2 - product, 0) + FLOOR), 0)
