"""A wing box of shell finite elements: swept, tapered, kinked, with dihedral, and with walls that vary along the span.

Its mass, its point masses and the aerodynamic loads act at the *junctions*, where a skin, a spar and a rib meet. That
is Guyan condensation onto them, as in `uniform_box.py`, the fast special case of equal bays. So the skin panels' own
modes drop out, and the wing's modes converge as the mesh is refined.
"""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.errors import InputError
from diffaero.numerics.dense import inverse_cholesky
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.box_buckling import box_buckling
from diffaero.physics.structures.box_mesh import RIB, BoxMesh, Walls, check_mesh
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.shell import Shell
from diffaero.physics.structures.shell_wing import ShellWing, grid_masses, shell_matrices
from diffaero.physics.structures.structure import Masses, Mesh, assemble, cantilever_stiffness


class BoxWing(ShellWing):
    """A box with a streamwise rib at each station. Walls run straight from junction to junction.

    In each bay the x axis of the skins and spars runs outboard, along the line midway between the outer spars. A skin's
    z axis points up, so its positive angles turn forward and give wash-out. A spar's z axis points forward. A rib's x
    axis runs aft and its z axis inboard. Spars out of order, or skins that meet, give NaN.

    Args:
        planform: the wing, with a section at each rib.
        spars: their chord fractions from the front, shape (spars,) or (ribs, spars).
        depths: between the skins' mid-surfaces, m, which broadcasts to (ribs, spars). The planform halves them.
        walls: each one a single `Layup`, or with a leading axis of zones.
        zones: the zone of each bay and of the rib at its outer end, as plain whole numbers. By default, its own.
        mesh: elements between neighbouring spars, between neighbouring ribs, and through the depth.
    """

    numbering: BoxMesh = eqx.field(static=True)
    interior_flexibility: Array
    """Shape (bays, i, i): of the nodes inside each free rib, while its outline is held."""
    constraint_modes: Array
    """Shape (bays, i, d): how those nodes follow the outline."""

    def __init__(
        self,
        planform: Planform,
        spars: ArrayLike | Sequence[float],
        depths: ArrayLike,
        walls: Walls[Layup],
        zones: Sequence[int] | np.ndarray | None = None,
        mesh: Sequence[int] = (1, 1, 1),
    ) -> None:
        spars = jnp.asarray(spars, float)
        n_bays = len(planform.chords) - 1
        zones = np.arange(n_bays) if zones is None else np.asarray(zones)
        layups = _by_wall_and_zone(walls, zones, spars, n_bays)
        self.planform = planform
        n_spars = len(walls.spars)
        numbering = BoxMesh(n_spars, n_bays, *check_mesh(mesh, n_spars, n_bays + 1))
        self.numbering = numbering
        self.grid = numbering.rib_nodes[:, numbering.junctions].reshape(n_bays + 1, -1, 2)
        junctions = _junctions(planform, spars, depths, layups.thickness[0, zones] + layups.thickness[1, zones])
        self.mesh = _mesh(numbering, junctions, zones)
        self.layups = layups.at(self.mesh.walls, self.mesh.zones)

        stiffness, self.recovery = shell_matrices(self.mesh, self.layups.section)
        strips, ribs = _strips_and_ribs(numbering, stiffness)

        # The nodes inside each rib are condensed out statically, which leaves a block-tridiagonal stiffness.
        width = 6 * numbering.n_outline
        own = ribs[1:, :width, :width]
        coupling = ribs[1:, width:, :width]
        inside = ribs[1:, width:, width:]
        root = jax.vmap(inverse_cholesky)(inside) if inside.size else inside
        self.interior_flexibility = root @ root.mT
        self.constraint_modes = -self.interior_flexibility @ coupling
        at_ribs = slice(numbering.spanwise - 1, None, numbering.spanwise)
        added = jnp.zeros_like(strips[:, :width, :width]).at[at_ribs].set(own + coupling.mT @ self.constraint_modes)
        self.stiffness = cantilever_stiffness(strips, added)
        self.mass, self.volumes, self.masses = _junction_masses(self.grid, junctions, layups, zones)

    def displacements(self, forces: Array) -> Array:
        n_bays, inside, width = self.constraint_modes.shape
        if inside == 0:
            return super().displacements(forces)
        cases = forces.shape[1]
        step = self.numbering.spanwise
        outlines, insides = jnp.split(forces, [(n_bays * step + 1) * width])
        insides = insides.reshape(-1, inside, cases)[1:]
        loads = outlines.reshape(-1, width, cases).at[step::step].add(self.constraint_modes.mT @ insides)
        outlines = super().displacements(loads.reshape(-1, cases))
        insides = self.interior_flexibility @ insides
        insides += self.constraint_modes @ outlines.reshape(loads.shape)[step::step]
        return jnp.concatenate([outlines, jnp.zeros((inside, cases)), insides.reshape(-1, cases)])

    def buckling(self, displacements: Array, stringer_pitch: ArrayLike = np.inf) -> Array:
        strains = self.strains(displacements)
        return box_buckling(self.numbering, self.mesh, self.layups.section, displacements, strains, stringer_pitch)


def _by_wall_and_zone(walls: Walls[Layup], zones: np.ndarray, spars: Array, n_bays: int) -> Layup:
    """The layups with leading axes (walls, zones), once the arguments are found to agree."""
    if len(walls.spars) < 2 or spars.shape[-1:] != (len(walls.spars),):
        raise InputError(f"spars has shape {spars.shape}, for {len(walls.spars)} spar walls. Give two or more of each.")
    if zones.shape != (n_bays,) or zones.dtype.kind not in "iu" or zones.min() < 0:
        raise InputError(f"zones is {zones.tolist()}. Give a whole number from 0 for each of the {n_bays} bays.")
    count = int(zones.max()) + 1
    if any(jnp.shape(wall.thickness) not in ((), (count,)) for wall in walls.in_order()):
        raise InputError(f"The bays lie in {count} zones. Give each wall one layup, or a stack of {count}.")
    return Layup.stack([wall.broadcast(count) for wall in walls.in_order()])


def _junctions(planform: Planform, spars: Array, depths: ArrayLike, skins: Array) -> Array:
    """Shape (ribs, spars, 2, 3), m. `skins` is the thickness of both together in each bay."""
    shape = len(planform.chords), spars.shape[-1]
    spars = jnp.broadcast_to(spars, shape)
    depths = jnp.broadcast_to(depths, shape)
    middles = jax.vmap(planform.points, 1, 1)(spars)
    # A rib at a kink is a mitre, which is deeper than the box on either side of it.
    normals = planform.station_normals
    mitres = normals / jnp.sum(normals * jnp.pad(planform.normals, ((1, 0), (0, 0)), "edge"), axis=1, keepdims=True)
    half = depths[:, :, None] * mitres[:, None] / 2
    in_order = jnp.all(jnp.diff(middles[..., 0], axis=1) > 0)
    skins_apart = jnp.all(jnp.minimum(depths[:-1], depths[1:]) > skins[:, None] / 2)
    return jnp.stack([middles - half, middles + half], axis=2) * jnp.where(in_order & skins_apart, 1, jnp.nan)


def _mesh(numbering: BoxMesh, junctions: Array, zones: np.ndarray) -> Mesh:
    """The elements of every strip from the root, and then those of every rib."""
    ribs = jnp.einsum("nj,rji->rni", numbering.from_junctions, junctions.reshape(len(junctions), -1, 3))
    outlines = ribs[:, : numbering.n_outline]
    insides = ribs[:, numbering.n_outline :]
    fractions = np.arange(numbering.spanwise)[None, :, None, None] / numbering.spanwise
    between = outlines[:-1, None] + fractions * jnp.diff(outlines, axis=0)[:, None]
    nodes = jnp.concatenate([between.reshape(-1, 3), outlines[-1], insides.reshape(-1, 3)])

    strip, strip_walls = numbering.strip
    rib, rib_walls = numbering.rib
    elements = np.concatenate([numbering.strip_nodes[:, strip], numbering.rib_nodes[:, rib]], axis=None).reshape(-1, 4)
    walls = np.r_[np.tile(strip_walls, len(numbering.strip_nodes)), np.tile(rib_walls, len(ribs))]
    in_a_bay = numbering.spanwise * len(strip)
    element_zones = np.r_[zones.repeat(in_a_bay), np.r_[zones[0], zones].repeat(len(rib))]
    middle_line = jnp.diff(junctions[:, [0, -1]].mean(axis=(1, 2)), axis=0)
    x_axes = jnp.concatenate([middle_line.repeat(in_a_bay, axis=0), np.tile([1.0, 0, 0], (len(ribs) * len(rib), 1))])
    return Mesh(nodes=nodes, elements=elements, walls=walls, zones=element_zones, x_axes=x_axes)


def _strips_and_ribs(numbering: BoxMesh, matrices: Array) -> tuple[Array, Array]:
    """The matrix of each strip and of each rib, from those of the elements of `_mesh`."""

    def each(own: Array, nodes: np.ndarray, n_nodes: int) -> Array:
        return jax.vmap(lambda part: assemble(part, nodes, n_nodes))(own.reshape(-1, len(nodes), *own.shape[1:]))

    strip = numbering.strip.nodes
    rib = numbering.rib.nodes
    in_strips, in_ribs = jnp.split(matrices, [len(numbering.strip_nodes) * len(strip)])
    return each(in_strips, strip, 2 * numbering.n_outline), each(in_ribs, rib, len(numbering.grid))


def _junction_masses(
    grid: np.ndarray, junctions: Array, layups: Layup, zones: np.ndarray
) -> tuple[Array, Array, Masses]:
    """The box's mass, its bays' volumes, and the consistent mass matrix of its coarsest mesh."""
    coarse = BoxMesh(junctions.shape[1], len(zones), 1, 1, 1)
    mesh = _mesh(coarse, junctions, zones)
    n = coarse.n_outline
    # Fuel lies on the skins, as deep as the space between them.
    normals = jnp.cross(np.eye(3)[:1], jnp.diff(junctions[:, 0].mean(axis=1), axis=0))
    rises = jnp.diff(junctions, axis=2)[:, :, 0]
    rises = rises[:-1, :-1] + rises[:-1, 1:] + rises[1:, :-1] + rises[1:, 1:]
    depths = jnp.einsum("bci,bi->bc", rises / 4, normals / jnp.sqrt(jnp.sum(normals**2, axis=1, keepdims=True)))
    fuel_depths = depths - layups.thickness[:RIB, zones].mean(axis=0)[:, None]
    on_strips = jnp.hstack([fuel_depths, fuel_depths, jnp.zeros((len(zones), coarse.n_spars))]).ravel() / 2
    fuel = jnp.pad(on_strips, (0, len(mesh.walls) - len(on_strips)))

    unit = jax.vmap(Shell.mass_of, (0, None))(mesh.nodes[mesh.elements], 1.0)
    bays, ribs = _strips_and_ribs(coarse, unit * layups.section.areal_mass[mesh.walls, mesh.zones][:, None, None])
    bays = bays.at[:, n:, n:].add(ribs[1:]).at[0, :n, :n].add(ribs[0])
    tanks, _ = _strips_and_ribs(coarse, unit * fuel[:, None, None])
    volumes = tanks.sum(axis=(1, 2))
    return bays.sum(), volumes, grid_masses(grid, bays, tanks / volumes[:, None, None])
