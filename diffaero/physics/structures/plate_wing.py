"""A wing that is one plate of shell finite elements, as wind-tunnel models and fins are."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from diffaero.errors import whole_number
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.shell import Shell
from diffaero.physics.structures.shell_wing import ShellWing, grid_masses, shell_matrices
from diffaero.physics.structures.structure import Mesh, assemble, cantilever_stiffness


class PlateWing(ShellWing):
    """A laminated or isotropic plate, whose thickness may vary. It has no room for fuel.

    The wall's z axis points up and its x axis outboard along the mid-chord line, so positive angles turn forward.

    Args:
        planform: the wing, with a section at each row of nodes.
        chordwise: the number of equal elements along each chord.
        wall: one layup.
        scale: a factor on the thickness of its plies, which broadcasts to the elements, (bays, chordwise).
    """

    def __init__(self, planform: Planform, chordwise: int, wall: Layup, scale: ArrayLike = 1.0) -> None:
        chordwise = whole_number("chordwise", chordwise, 1, 200)
        n_bays = len(planform.chords) - 1
        numbers = np.arange((n_bays + 1) * (chordwise + 1)).reshape(n_bays + 1, -1)
        quads = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]], axis=2)
        nodes = jax.vmap(planform.points, out_axes=1)(np.linspace(0, 1, chordwise + 1)).reshape(-1, 3)
        x_axes = jnp.repeat(jnp.diff(planform.points(0.5), axis=0), chordwise, axis=0)
        zeros = np.zeros(len(x_axes), int)
        self.planform = planform
        self.grid = numbers[:, :, None]
        self.mesh = Mesh(nodes=nodes, elements=quads.reshape(-1, 4), walls=zeros, zones=zeros, x_axes=x_axes)
        self.layups = jax.vmap(wall.scaled)(jnp.broadcast_to(scale, quads.shape[:2]).ravel())

        def strips(matrices: jax.Array) -> jax.Array:
            by_bay = matrices.reshape(n_bays, chordwise, *matrices.shape[1:])
            return jax.vmap(lambda strip: assemble(strip, quads[0], numbers[:2].size))(by_bay)

        stiffness, self.recovery = shell_matrices(self.mesh, self.layups.section)
        self.stiffness = cantilever_stiffness(strips(stiffness))
        mass = strips(jax.vmap(Shell.mass_of)(nodes[self.mesh.elements], self.layups.section.areal_mass))
        self.mass = mass.sum()
        self.volumes = jnp.zeros(n_bays)
        self.masses = grid_masses(self.grid, mass, mass / mass.sum(axis=(1, 2), keepdims=True))
