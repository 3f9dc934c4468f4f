"""Buckling of the walls of a beam: the skins and webs of a box, or a tube."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.physics.structures.beam_section import Contour
from diffaero.physics.structures.buckling import reduced_bending
from diffaero.physics.structures.tube_buckling import tube_buckling
from diffaero.physics.structures.wall_buckling import SKIN, WEB, Panels, restrained, simply_supported


def beam_buckling(
    contour: Contour, strains: Array, lengths: Array, rib_pitches: Array, stringer_pitch: ArrayLike
) -> Array:
    """`Structure.buckling`, from `Structure.strains`. The `contour` has a leading axis of bays.

    A box has a panel for each straight side, which is tried under the loads at each of its points, at both ends of the
    bay. A tube has the two ends.
    """
    n_bays, n_points, _ = contour.points.shape
    cases = strains.shape[-1]
    sections = contour.layups.section
    stiffness = jnp.concatenate([sections.a, sections.b], axis=3)
    loads = jnp.einsum("bpij,bepjc->bpiec", stiffness, strains.reshape(n_bays, 2, n_points, 6, cases))
    if contour.panel_widths.size == 0:
        walls = jax.tree.map(lambda leaf: leaf[:, 0], sections)
        radii = jnp.sqrt(jnp.sum((contour.points[:, 0] - contour.points[:, n_points // 2]) ** 2, axis=1)) / 2
        return jax.vmap(tube_buckling)(walls, radii, loads.reshape(n_bays, n_points, 3, -1)).reshape(n_bays, 2, cases)

    n_sides = n_points // 3
    kinds = np.repeat([SKIN, WEB], [n_sides - 2, 2])
    along, across, shear = jnp.moveaxis(loads.reshape(n_bays, n_sides, 3, 3, 2, cases), 3, 0)
    # A web is one panel, in bending about its middle. A skin panel may lie at any of the points.
    is_web = (kinds == WEB)[None, :, None, None, None]
    bending = jnp.broadcast_to(is_web * (along[:, :, 2:] - along[:, :, :1]) / 2, along.shape)
    whole_widths = contour.panel_widths[:, ::3]
    shear = shear.at[:, -2:].add(_taper_flows(contour.points, along[:, :, 1], lengths)[:, :, None])
    along = jnp.where(is_web, along[:, :, 1:2], along)

    walls = jax.tree.map(lambda leaf: leaf[:, ::3], sections)
    widths = jnp.where((kinds == SKIN)[None], jnp.minimum(whole_widths, stringer_pitch), whole_widths)
    panels = Panels(
        d=jax.vmap(jax.vmap(reduced_bending))(walls),
        shear=walls.shear,
        length=jnp.broadcast_to(rib_pitches[:, None], widths.shape),
        width=widths,
        skew=jnp.zeros_like(widths),
        loads=jnp.stack([along, across, shear, bending], axis=2).reshape(n_bays, n_sides, 4, 6, cases),
    )
    return restrained(panels, simply_supported(panels), kinds, widths / whole_widths, n_spars=2)


def _taper_flows(points: Array, tensions: Array, lengths: Array) -> Array:
    """What a change of depth along the span adds to the shear flow of each web: shape (bays, 2 webs, 2 ends, cases).

    Skins that converge toward the tip carry a part of the shear force, and skins that diverge add to it. A beam's
    sections know nothing of that. `tensions` are at the middle of each side: shape (bays, sides, 2 ends, cases).
    """
    sides = jnp.sqrt(jnp.sum((points[:, 2::3] - points[:, ::3]) ** 2, axis=2))
    lower, upper = jnp.split(tensions[:, :-2] * sides[:, :-2, None, None], 2, axis=1)
    skin_force = (lower - upper).sum(axis=1) / 2
    inboard = np.maximum(np.arange(len(lengths)) - 1, 0)
    outboard = np.minimum(np.arange(len(lengths)) + 1, len(lengths) - 1)
    middles = jnp.cumsum(lengths) - lengths / 2
    distances = jnp.where(outboard > inboard, middles[outboard] - middles[inboard], 1)
    depths = sides[:, -2:]
    deepening = (depths[outboard] - depths[inboard]) / (distances[:, None] * depths)
    return -deepening[:, :, None, None] * skin_force[:, None] / 2
