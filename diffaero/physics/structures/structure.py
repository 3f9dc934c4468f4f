"""The finite element model of a cantilever wing: the interface of `BeamWing`, `PlateWing` and `BoxWing`, and assembly.

Axes: x aft, y from root to tip, z up. Units are SI. Every real number may be traced; only counts are static.

A structure is built on a `Planform` whose sections are its *stations*: a beam's nodes, a box's ribs, a plate's rows of
nodes. `Planform.at` makes one, and each kink of the wing should be a station. A *bay* runs from one station to the
next. The first station is clamped.

Displacements and forces are columns of shape (size, cases) that hold, node by node, three translations and then three
rotations in the wing's axes. The root's nodes are included: they do not move, and the support takes their loads.
"""

import abc
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.errors import whole_number
from diffaero.numerics.block_tridiagonal import BlockTridiagonal
from diffaero.numerics.modes import Modes, converged_modes
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.flight.atmosphere import GRAVITY
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.strength import failure_index


class Mesh(NamedTuple):
    """Nodes and elements, for exporters and figures."""

    nodes: Array
    """Shape (nodes, 3), m."""
    elements: np.ndarray
    """Shape (elements, 2) for a beam. Shape (elements, 4) for shells, anticlockwise about the wall's z axis."""
    walls: np.ndarray
    """Shape (elements,). In a box 0 is the lower skin, 1 the upper, 2 a rib, then the spars from the front; else 0."""
    zones: np.ndarray
    """Shape (elements,): which of its wall's layups an element has. In a beam, the element's own number."""
    x_axes: Array
    """Shape (elements, 3). Projected on an element, this is the direction of a ply at 0°."""


class Masses(NamedTuple):
    """A mass matrix, as a block for each bay on some degrees of freedom of the stations at its two ends."""

    rows: np.ndarray
    """Shape (stations, m): those degrees of freedom."""
    blocks: Array
    """Shape (bays, 2 m, 2 m)."""
    fuel: Array
    """What a kilogram of fuel in a bay adds to its block."""


class Structure(eqx.Module):
    """A wing's structure with its stiffness factored. Costs are linear in the number of bays, but for the spline's.

    The aerodynamics see only a few *surface coordinates*, which depend on the geometry and not on the walls. With
    `motion = structure.motion(lattice)`, the lattice's incidences are `-motion.slopes @ structure.surface(u)` for
    displacements `u`, and forces on its panels load the structure by `structure.surface_forces(motion.at_load.T @ f)`.
    """

    planform: Planform
    mesh: Mesh
    mass: Array
    """Of the structure alone, kg."""
    volumes: Array
    """Shape (bays,): the volume for fuel, m³."""
    stiffness: BlockTridiagonal
    masses: Masses

    @property
    def size(self) -> int:
        """Six times the number of nodes."""
        return 6 * len(self.mesh.nodes)

    def displacements(self, forces: Array) -> Array:
        """The static response to columns of forces."""
        count, width, _ = self.stiffness.diagonal.shape
        free = self.stiffness.solve(forces[width:].reshape(count, width, -1))
        return jnp.pad(free.reshape(count * width, -1), ((width, 0), (0, 0)))

    def point_loads(self, points: ArrayLike, loads: ArrayLike) -> Array:
        """One column, shape (size,), for forces and then moments (count, 6) at `points` (count, 3), such as thrust."""
        bays, links = self._links(jnp.asarray(points, float))
        rows = jnp.hstack([self.masses.rows[:-1], self.masses.rows[1:]])
        return jnp.zeros(self.size).at[rows[bays]].add(jnp.einsum("pi,pij->pj", loads, links))

    def root_resultant(self, points: Array, loads: Array) -> Array:
        """The sum of forces and then moments (count, 6, cases) at `points` (count, 3): shape (6, cases).

        Moments are about the root of a beam's axis, or the middle of the root of a box or plate.
        """
        root = self.mesh.nodes[self.masses.rows[0] // 6]
        arms = points - (root.min(axis=0) + root.max(axis=0))[None] / 2
        forces, moments = jnp.split(loads, 2, axis=1)
        return jnp.concatenate([forces, moments + jnp.cross(arms[:, :, None], forces, axis=1)], axis=1).sum(axis=0)

    def with_masses(self, points: ArrayLike, masses: ArrayLike, inertias: ArrayLike | None = None) -> Self:
        """With rigid bodies added, each tied to the bay nearest to it. The factored stiffness is shared.

        Args:
            points: their centres, shape (count, 3), on the wing or off it.
            masses: shape (count,), kg.
            inertias: about axes through their centres along x, y and z, shape (count, 3), kg m².
        """
        bays, links = self._links(jnp.asarray(points, float))
        rotary = jnp.zeros((len(bays), 3)) if inertias is None else jnp.asarray(inertias)
        bodies = jnp.hstack([jnp.outer(jnp.asarray(masses), jnp.ones(3)), rotary])
        return self._with_blocks(self.masses.blocks.at[bays].add(links.mT @ (bodies[:, :, None] * links)))

    def with_fuel(self, masses: ArrayLike) -> Self:
        """With a mass added to each bay, shape (bays,), spread as if it were frozen and filled the bay."""
        return self._with_blocks(self.masses.blocks + jnp.asarray(masses)[:, None, None] * self.masses.fuel)

    def inertia(self, accelerations: Array) -> Array:
        """The mass matrix, with any added masses and fuel, times columns."""
        rows, blocks, _ = self.masses
        own = jnp.asarray(accelerations)[rows]
        inboard, outboard = jnp.split(blocks @ jnp.concatenate([own[:-1], own[1:]], axis=1), 2, axis=1)
        forces = jnp.zeros_like(own).at[:-1].add(inboard).at[1:].add(outboard)
        return jnp.zeros_like(accelerations).at[rows].set(forces, unique_indices=True)

    def weight(self, load_factor: ArrayLike = 1.0) -> Array:
        """One column, shape (size,): the weight along -z of the structure and all that it carries, times a factor."""
        upward = jnp.tile(np.eye(6)[:, 2:3], (len(self.mesh.nodes), 1))
        return self.inertia(upward)[:, 0] * -GRAVITY * load_factor

    def modes(self, count: int) -> Modes:
        """The lowest natural modes, iterated to convergence. Their shapes are displacements."""
        rank = self.masses.rows[1:].size
        count = whole_number("The number of modes on this mesh", count, 1, rank)
        start = jnp.asarray(np.random.default_rng(0).normal(size=(self.size, min(2 * count + 4, rank))))
        return converged_modes(self.displacements, self.inertia, start, count)

    @abc.abstractmethod
    def surface(self, displacements: Array) -> Array:
        """The surface coordinates of columns of displacements, shape (coordinates, cases). They are linear in them."""

    @abc.abstractmethod
    def motion(self, lattice: Lattice) -> Motion:
        """How the surface coordinates move a lattice on the same wing. Its strips need not match the bays."""

    def surface_forces(self, forces: Array) -> Array:
        """Columns of forces that do the same work as these on the surface coordinates: the transpose of `surface`."""
        return jax.linear_transpose(self.surface, jnp.zeros((self.size, forces.shape[1])))(forces)[0]

    @abc.abstractmethod
    def deflection(self, displacements: Array) -> Array:
        """The displacement along z of a beam's axis, or of the middle of a box or plate: shape (stations, cases)."""

    @abc.abstractmethod
    def twist(self, displacements: Array) -> Array:
        """The rotation of each streamwise section, nose up in radians: shape (stations, cases)."""

    @abc.abstractmethod
    def strains(self, displacements: Array) -> Array:
        """Shape (elements, points, 6, cases): the strains (xx, yy, xy) and then the curvatures of the walls.

        They are in each wall's own axes, with engineering shear. A shell has two points, whose mean is its centre.
        A beam has points round the section at its inner end, and then at its outer end.
        """

    def failure(self, displacements: Array, at_middles: bool = False) -> Array:
        """Shape (elements, points, checks, cases): the index of each check of the `Layup` at each point of `strains`.

        An index is proportional to the load, and 1 at failure. `at_middles` gives half the points, at each element's
        middle.
        """
        strains = self.strains(displacements)
        if at_middles:
            inner, outer = jnp.split(strains, 2, axis=1)
            strains = (inner + outer) / 2
        return failure_index(self._checks()[:, : strains.shape[1]], strains)

    def buckling(self, displacements: Array, stringer_pitch: ArrayLike = np.inf) -> Array:
        """Shape (bays, panels, cases): the load on each wall over that at which it buckles.

        A box has the panels of its lower skin, its upper skin, its spars and, if it is of shells, each bay's outer rib:
        each from the front. Stringers, `stringer_pitch` m apart, only divide the skins. A tube has the two ends of
        each bay, and a plate has no panels.
        """
        return jnp.zeros((len(self.volumes), 0, displacements.shape[1]))

    @abc.abstractmethod
    def _checks(self) -> Array:
        """`Layup.checks` at each point of `strains`, with leading axes that broadcast to (elements, points)."""

    @abc.abstractmethod
    def _links(self, points: Array) -> tuple[Array, Array]:
        """The bay that carries each point, and the point's six motions from that bay's rows: (count, 6, 2 m)."""

    def _with_blocks(self, blocks: Array) -> Self:
        return eqx.tree_at(lambda structure: structure.masses.blocks, self, blocks)


def assemble(matrices: Array, nodes: np.ndarray, n_nodes: int) -> Array:
    """The sum of `matrices` (elements, 4 k, 4 k) on `nodes` (elements, 4), of shape (k n_nodes, k n_nodes)."""
    k = matrices.shape[1] // 4
    blocks = matrices.reshape(-1, 4, k, 4, k).swapaxes(2, 3)
    total = jnp.zeros((n_nodes, n_nodes, k, k), blocks.dtype).at[nodes[:, :, None], nodes[:, None, :]].add(blocks)
    return total.swapaxes(1, 2).reshape(k * n_nodes, -1)


def cantilever_stiffness(elements: Array, at_nodes: ArrayLike = 0.0) -> BlockTridiagonal:
    """The stiffness of `elements` (count, 2 d, 2 d) in a row, clamped at the first end.

    `at_nodes`, such as a rib's stiffness, is added at the outer end of each.
    """
    width = elements.shape[1] // 2
    diagonal = elements[:, width:, width:] + at_nodes
    diagonal += jnp.pad(elements[1:, :width, :width], ((0, 1), (0, 0), (0, 0)))
    return BlockTridiagonal(diagonal, elements[:, :width, width:])


def rigid_link(offset: Array) -> Array:
    """The (6, 6) matrix from the motion of a point to that of one fixed to it at `offset`."""
    return jnp.eye(6).at[:3, 3:].set(jnp.cross(np.eye(3), offset[None]).T)
