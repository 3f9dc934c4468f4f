"""Buckling of the walls of a beam."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.physics.structures.beam_section import Contour
from diffaero.physics.structures.buckling import buckling_index


def beam_buckling(contour: Contour, strains: Array, rib_pitches: Array, stringer_pitch: ArrayLike) -> Array:
    """`Structure.buckling`, from `Structure.strains`. The `contour` has a leading axis of bays."""
    widths = jnp.minimum(contour.panel_widths[:, :-6], stringer_pitch)
    count, skins = widths.shape
    cases = strains.shape[-1]
    if skins == 0:
        return jnp.zeros((count, 0, cases))
    strains = strains.reshape(count, 2, -1, 6, cases)
    both_ends = jnp.moveaxis(strains[:, :, :skins], 1, 3).reshape(count, skins, 6, -1)
    sections = jax.tree.map(lambda leaf: leaf[:, :skins], contour.layups.section)
    indices = jax.vmap(jax.vmap(buckling_index, (0, None, 0, 0)))(sections, rib_pitches, widths, both_ends)
    return indices.reshape(count, 2 * skins, -1)
