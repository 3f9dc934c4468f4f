"""A wall as a wing structure needs it: its stiffness, its thickness, and where and how it can fail."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.physics.structures.laminate import Material, ShellSection, laminate, ply_strains

_USUAL_ANGLES = np.radians([0.0, 45, -45, 90])


class Layup(NamedTuple):
    """One wall or, with leading axes from `stack` or `vmap`, a wall in each of several zones.

    A `criterion` comes from `strength.py`. Without one a layup has no checks. Lengths are in m, and angles in
    radians from the wall's x axis toward its y axis.
    """

    section: ShellSection
    thickness: Array
    checks: Array
    """Shape (checks, 5, 6): a criterion at each face of each ply, acting on the wall's strains and curvatures."""

    @classmethod
    def of_plies(
        cls, material: Material, thicknesses: ArrayLike, angles: ArrayLike, criterion: Array | None = None
    ) -> "Layup":
        """Plies listed from the lowest z up, each checked at both its faces."""
        thicknesses = jnp.asarray(thicknesses, float)
        angles = jnp.asarray(angles, float)
        tops = jnp.cumsum(thicknesses) - thicknesses.sum() / 2
        faces = jnp.stack([tops - thicknesses, tops], axis=1)
        return cls(laminate(material, thicknesses, angles), thicknesses.sum(), _checks(criterion, angles, faces))

    @classmethod
    def sheet(cls, material: Material, thickness: ArrayLike, criterion: Array | None = None) -> "Layup":
        """A single layer with its axis 1 along x."""
        return cls.of_plies(material, jnp.reshape(thickness, 1), np.zeros(1), criterion)

    @classmethod
    def smeared(
        cls,
        section: ShellSection,
        thickness: ArrayLike,
        criterion: Array | None = None,
        angles: ArrayLike = _USUAL_ANGLES,
    ) -> "Layup":
        """A wall with no known plies, as from lamination parameters: each of `angles` is checked at both surfaces."""
        thickness = jnp.asarray(thickness, float)
        angles = jnp.asarray(angles, float)
        faces = thickness * np.tile([-0.5, 0.5], (len(angles), 1))
        return cls(section, thickness, _checks(criterion, angles, faces))

    @classmethod
    def stack(cls, layups: Sequence["Layup"]) -> "Layup":
        """The layups along a new first axis. Those with fewer checks are padded with ones that read zero."""
        most = max(layup.checks.shape[-3] for layup in layups)

        def padded(checks: Array) -> Array:
            widths = [(0, 0) for _ in checks.shape]
            widths[-3] = (0, most - checks.shape[-3])
            return jnp.pad(checks, widths)

        even = [layup._replace(checks=padded(layup.checks)) for layup in layups]
        return jax.tree.map(lambda *parts: jnp.stack(parts), *even)

    def scaled(self, factor: ArrayLike) -> "Layup":
        """One wall with every ply thickened by a factor."""
        linear = jax.tree.map(lambda part: part * factor, self.section)
        checks = self.checks * jnp.repeat(jnp.array([[[1, factor]]]), 3, axis=2)
        section = linear._replace(b=linear.b * factor, d=linear.d * factor**2)
        return Layup(section, self.thickness * factor, checks)

    def at(self, *indices: ArrayLike) -> "Layup":
        """The entries at these indices of the leading axes."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[indices], self)

    def broadcast(self, *shape: int) -> "Layup":
        """With leading axes of this shape."""
        own = jnp.ndim(self.thickness)
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + jnp.shape(leaf)[own:]), self)


def _checks(criterion: Array | None, angles: Array, faces: Array) -> Array:
    """From the plies' angles and the heights of their faces, shape (plies, 2)."""
    if criterion is None:
        return jnp.zeros((0, 5, 6))
    to_ply = jnp.stack(ply_strains(jnp.cos(angles), jnp.sin(angles)), axis=1)
    levers = jnp.stack([jnp.ones_like(faces), faces], axis=2)
    return jnp.einsum("mti,pij,pfl->pfmtlj", criterion, to_ply, levers).reshape(-1, 5, 6)
