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

# Springs give half the gain of clamped edges at these stiffnesses: times the width over D22 along a panel's sides, and
# times the length over D11 along its ends. They and `_clamping_gains` are fitted to stay under Rayleigh-Ritz loads.
_HALF_CLAMPED_SIDES = 12.0
_HALF_CLAMPED_ENDS = 6.0
# The kink between tension and compression is rounded over this buckling coefficient. Symmetry puts many webs on it.
_ROUNDING = 0.01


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


def restrained(
    panels: Panels, indices: Array, kinds: np.ndarray, undivided: Array, n_spars: int, crushing: Array | None = None
) -> Array:
    """The `simply_supported` indices, lowered because the walls of a bay resist the turning of each other's edges.

    Skins hold webs and ribs, and those hold skins that have no stringers. A wall's stiffness against turning is concave
    in the load, and not negative until it buckles. So at least a straight line is left of it, from its unloaded value
    to zero at its own buckling load. The load at which a panel buckles on such springs is the root of a quadratic.
    A panel that outlasts its neighbours gains nothing.

    Args:
        panels: those of each bay: of the lower skin, as many of the upper skin, and then the others.
        indices: shape (bays, panels, cases).
        kinds: shape (panels,): `SKIN`, `WEB` or `RIB`.
        undivided: shape (bays, panels): a panel's width over that of its wall.
        n_spars: how many the box has.
        crushing: if there are ribs, the indices under a load across each panel that grows as the square of the others.
    """
    skins, webs, ribs = (np.flatnonzero(kinds == kind) for kind in (SKIN, WEB, RIB))
    d11 = panels.d[..., 0, 0]
    d22 = panels.d[..., 1, 1]
    aspect = panels.length / panels.width * (d22 / d11) ** 0.25
    gain, gain_at_ends, crushed_gain = _clamping_gains(panels, indices, aspect, undivided)
    if crushing is not None:
        clamped = _with_crushing(indices / (1 + gain), crushing / (1 + crushed_gain))
        indices = _with_crushing(indices, crushing)
        gain = indices / clamped - 1

    # A wall is softest when both its edges turn, and it is free to take its other two curvatures.
    flexibility = jax.vmap(jax.vmap(unpivoted_inverse))(panels.d)
    at_sides = 2 / (flexibility[..., 1, 1] * panels.width)
    # A web of depth h offers 2 D / h to each skin, or 3 D / h to one and nothing to the other, or a mix of the two.
    of_skins = indices[:, skins].reshape(len(indices), 2, len(skins) // 2, -1).max(axis=2)
    shares = (3 * of_skins / (2 * of_skins + of_skins[:, ::-1])).repeat(len(skins) // 2, axis=1)
    shares = jnp.ones_like(indices).at[:, : len(skins)].set(shares)
    # What holds each kind of panel. A middle spar holds a skin panel on each side of it.
    springs = [at_sides[:, webs].min(axis=1) / min(n_spars - 1, 2), at_sides[:, skins].min(axis=1)]
    worst = [indices[:, webs].max(axis=1), of_skins.max(axis=1)]

    if crushing is not None:
        # Turning the end of a long panel bends only about a width of it, so stringers stiffen a skin against a rib.
        at_ends = 2 / (flexibility[..., 0, 0] * panels.length) * jnp.sqrt((1 + aspect**2) / (1 + panels.skew**2) ** 3)
        # The skins of the next bay hold a rib too.
        on_ribs = at_ends[:, skins].min(axis=1)
        springs.append(on_ribs.at[:-1].add(on_ribs[1:]))
        worst.append(jnp.maximum(worst[WEB], jnp.pad(worst[WEB][1:], ((0, 1), (0, 0)))))

        # A skin lies between its own bay's rib and the one before, and each rib holds the skins of two bays.
        pairs = np.maximum(np.arange(len(indices))[:, None] - np.arange(2)[None], 0)
        on_skins = (kinds == SKIN)[None] * at_sides[:, ribs][pairs].min(axis=(1, 2))[:, None] / 2
        # This much of the ribs' stiffness is left even at the load that the skin would bear if it were clamped.
        left = 1 - indices[:, ribs][pairs].max(axis=(1, 2))[:, None] * (1 + gain + gain_at_ends) / indices
        end_fixity = shares * jnp.maximum(left, 0) * (on_skins * panels.length / (_HALF_CLAMPED_ENDS * d11))[..., None]
        from_ends = 1 + gain_at_ends * end_fixity / (1 + end_fixity)
        indices /= from_ends
        gain /= from_ends

    fixity = shares * (jnp.stack(springs, axis=1)[:, kinds] * panels.width / (_HALF_CLAMPED_SIDES * d22))[..., None]
    neighbours = jnp.minimum(jnp.stack(worst, axis=1)[:, kinds], indices)
    # Written so that nothing cancels where the springs are very stiff.
    own = (1 + fixity) * indices
    held = (1 + gain) * fixity
    root = jnp.sqrt((own - held * neighbours) ** 2 + 4 * gain * fixity * indices * neighbours + FLOOR)
    return (own + held * neighbours + root) / (2 + 2 * held)


def _with_crushing(linear: Array, quadratic: Array) -> Array:
    """The inverse of the load factor at which the two ratios add to 1, which is safe by Dunkerley's theorem."""
    return (linear + jnp.sqrt(linear**2 + 4 * quadratic + FLOOR)) / 2


def _clamping_gains(panels: Panels, indices: Array, aspect: Array, undivided: Array) -> tuple[Array, Array, Array]:
    """The least fractions by which clamping raises each panel's buckling load, shape (bays, panels, cases).

    They are for its sides, for its ends, which adds to that, and for its sides under compression across it alone.
    `aspect` is the length over the width, each scaled for its stiffness.
    """
    per_panel = panels.d, panels.shear, panels.length, panels.width, aspect, undivided
    d, shear, length, width, aspect, undivided = (array[:, :, None, None] for array in per_panel)
    d11 = d[..., 0, 0]
    d22 = d[..., 1, 1]
    mean = jnp.sqrt(d11 * d22)
    torsion = (d[..., 0, 1] + 2 * d[..., 2, 2]) / mean
    # The loads at buckling as coefficients k, with tension positive.
    stiffnesses = jnp.concatenate([mean, d22, jnp.sqrt(mean * d22), mean], axis=2)[..., None]
    coefficients = panels.loads * ((width / jnp.pi) ** 2 / indices[:, :, None])[:, :, None] / stiffnesses
    tensions = (coefficients + jnp.sqrt(coefficients**2 + _ROUNDING**2)) / 2
    along = tensions[:, :, 0]
    across = tensions[:, :, 1]
    squares = coefficients**2
    bending = squares[:, :, 3]

    # A buckle in tension or bending lies away from an edge, or is short, and feels it less.
    at_sides = 0.72 / (1 + 0.205 * torsion) / (1 + (1.15 / aspect) ** 4)
    at_sides *= lax.rsqrt(1 + 2 * across + 0.3 * along / aspect**2 + bending / 2000)
    compression = (coefficients[:, :, 0] - along) ** 2
    compression /= compression + squares[:, :, 1] + squares[:, :, 2] + bending / 16
    at_ends = (0.24 + 0.6 * compression / (1 + 0.45 * torsion**2)) / (1 + (aspect / 1.12) ** 4)
    at_ends *= lax.rsqrt(1 + along * aspect**2 + 0.15 * across)
    # A wide column bears four times as much when it is clamped.
    crushed = 2.7 / (1 + 2 * torsion / aspect**2 + 2 / aspect**4)

    # Clamping does nothing against transverse shear, which governs a thick panel.
    thickness = 100 * (d11 / shear[..., 0, 0] + d22 / shear[..., 1, 1]) * (1 / length**2 + 1 / width**2)
    # The gain fades as a stringer moves in from the far edge, so that the index is continuous in their pitch.
    kept = jnp.maximum(4 * undivided - 3, 0) / (1 + thickness)
    return (kept * at_sides).min(axis=2), (kept * at_ends).min(axis=2), (kept * crushed)[:, :, 0]


def _crimping_index(shear: Array, loads: Array) -> Array:
    """Of a wall that only shears through its thickness. Adding it to a thin plate's is safe, by Föppl's theorem."""
    determinant = shear[0, 0] * shear[1, 1] - shear[0, 1] ** 2
    # A buckle in bending lies about halfway from the middle to the compressed edge.
    along = jnp.sqrt(loads[3] ** 2 + FLOOR) / 2 - loads[0]
    across = -loads[1]
    mean = (along * shear[1, 1] + across * shear[0, 0] + 2 * loads[2] * shear[0, 1]) / (2 * determinant)
    product = (along * across - loads[2] ** 2) / determinant
    return jnp.maximum(mean + jnp.sqrt(jnp.maximum(mean**2 - product, 0) + FLOOR), 0)
