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


def beam_buckling(contour: Contour, strains: Array, rib_pitches: Array, stringer_pitch: ArrayLike) -> Array:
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
    along = jnp.where(is_web, along[:, :, 1:2], along)

    walls = jax.tree.map(lambda leaf: leaf[:, ::3], sections)
    whole_widths = contour.panel_widths[:, ::3]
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
