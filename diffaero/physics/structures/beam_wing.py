"""A wing carried by a beam on a swept, kinked axis with dihedral, whose streamwise chords are rigid.

Each bay is one finite element: an Euler-Bernoulli beam of constant section. Its stiffness is exact for any coupling
of stretching, twisting and bending. Its mass is consistent, with no rotary inertia in bending.

The nodes lie on the axis. Each element bends and twists about its own shear centre, at a rigid offset from them.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.errors import InputError
from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_buckling import beam_buckling
from diffaero.physics.structures.beam_section import BeamSection, Contour
from diffaero.physics.structures.beam_taper import tapered_stiffness
from diffaero.physics.structures.structure import Masses, Mesh, Structure, cantilever_stiffness, rigid_link

_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _shape_functions() -> np.ndarray:
    """Shape (4 powers of the position, 6, 12): the motions along an element of unit length, in its own axes."""
    linear = np.array([[1.0, 0], [-1, 1], [0, 0], [0, 0]])
    hermite = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])
    slopes = np.diag([1, 2, 3], k=1) @ hermite
    # A positive rotation about the element's y axis is a negative slope of its z deflection.
    sign = np.array([1, -1, 1, -1])
    series = np.zeros((4, 6, 12))
    series[:, 0, [0, 6]] = linear
    series[:, 1, [1, 5, 7, 11]] = hermite
    series[:, 2, [2, 4, 8, 10]] = hermite * sign
    series[:, 3, [3, 9]] = linear
    series[:, 4, [2, 4, 8, 10]] = -slopes * sign
    series[:, 5, [1, 5, 7, 11]] = slopes
    return series


def _offset_functions() -> np.ndarray:
    """Shape (2, 4, 6, 12): what a shear centre one length aft of the axis, or above it, adds to `_shape_functions`."""
    twist = np.eye(12)[9] - np.eye(12)[3]
    series = np.zeros((2, 4, 6, 12))
    # Twist moves such a centre down, or aft. It is the centre that follows the cubic, and the axis twists round it.
    for offset, motion in enumerate((2, 1)):
        series[offset] = -_SHAPE_FUNCTIONS[:, :, 6 + motion, None] * twist
        series[offset, 1, motion] += twist
    return series


_SHAPE_FUNCTIONS = _shape_functions()
_OFFSET_FUNCTIONS = _offset_functions()
# The section's strains are the derivatives of these motions: the stretch, the twist, and the slopes up and forward.
_STRAINED = np.eye(6)[[0, 3, 4, 5]] * np.array([[1], [1], [-1], [1]])
_STRAIN_MOTIONS = _STRAINED @ _SHAPE_FUNCTIONS
_OFFSET_STRAIN_MOTIONS = _STRAINED @ _OFFSET_FUNCTIONS


class BeamWing(Structure):
    """A beam with a node at each station. Its surface coordinates are all its displacements.

    Args:
        planform: the wing, with a section at each node.
        axis: the chord fraction of the axis: one number, or one for each node.
        sections: one for all bays, or with a leading axis of bays.
        rib_pitch: the length of a skin panel in `buckling`, m: one number, or one for each bay. By default, a bay's.
        rigid_spline: tie each strip of a lattice rigidly to the two nodes beside it, with weights that are linear in
            its position. Otherwise it follows the element's shape functions.
    """

    sections: BeamSection
    """With a leading axis of bays. A box's stiffness and strains allow for its change along the span."""
    frames: Array
    """Shape (bays, 3, 3): unit vectors along the axis, forward and up."""
    lengths: Array
    """Shape (bays,), m."""
    rib_pitches: Array
    rigid_spline: bool = eqx.field(static=True)

    def __init__(
        self,
        planform: Planform,
        axis: ArrayLike,
        sections: BeamSection,
        rib_pitch: ArrayLike | None = None,
        rigid_spline: bool = False,
    ) -> None:
        nodes = planform.points(axis)
        steps = jnp.diff(nodes, axis=0)
        bays = np.arange(len(nodes) - 1)
        if jnp.ndim(sections.mass) == 0:
            sections = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(bays), *jnp.shape(leaf))), sections)
        if len(sections.mass) != len(bays):
            raise InputError(f"There are {len(sections.mass)} sections for {len(bays)} bays. Give one for each bay.")
        self.planform = planform
        self.rigid_spline = rigid_spline
        self.lengths = jnp.sqrt(jnp.sum(steps**2, axis=1))
        sections = _with_taper(sections, self.lengths)
        self.sections = sections
        self.rib_pitches = self.lengths if rib_pitch is None else jnp.broadcast_to(rib_pitch, bays.shape)
        along = steps / self.lengths[:, None]
        self.frames = jnp.stack([along, jnp.cross(planform.normals, along), planform.normals], axis=1)
        self.mesh = Mesh(
            nodes=nodes,
            elements=np.stack([bays, bays + 1], axis=1),
            walls=np.zeros_like(bays),
            zones=bays,
            x_axes=along,
        )
        self.mass = sections.mass @ self.lengths
        self.volumes = sections.area * self.lengths
        stiffness, mass, fuel = jax.vmap(_element_matrices)(sections, self.frames, self.lengths)
        self.stiffness = cantilever_stiffness(stiffness)
        self.masses = Masses(rows=np.arange(self.size).reshape(-1, 6), blocks=mass, fuel=fuel)

    def surface(self, displacements: Array) -> Array:
        return displacements

    def motion(self, lattice: Lattice) -> Motion:
        chordwise = lattice.shape[1]
        points = lattice.points(0.25)[::chordwise]
        normals = lattice.normals[::chordwise]
        bays, links = self._rigid_links(points) if self.rigid_spline else self._links(points)
        heave = jnp.einsum("si,sij->sj", normals, links[:, :3])
        pitch = jnp.einsum("si,sij->sj", jnp.cross(normals, np.eye(3)[:1]), links[:, 3:])
        placed = jax.nn.one_hot(6 * bays[:, None] + np.arange(12)[None], self.size)
        heave, pitch = jnp.einsum("msj,sjn->msn", jnp.stack([heave, pitch]), placed)
        return Motion.of_strips(lattice, points[:, 0], heave, pitch)

    def deflection(self, displacements: Array) -> Array:
        return displacements[2::6]

    def twist(self, displacements: Array) -> Array:
        spanwise = jnp.cross(self.planform.station_normals, np.eye(3)[:1])
        return jnp.einsum("ni,nic->nc", spanwise, displacements.reshape(len(spanwise), 6, -1)[:, 3:])

    def in_wing_axes(self, offsets: Array) -> Array:
        """Shape (bays, 3), from a distance aft of the axis and one above it in each bay's section."""
        return offsets[:, 1:] * self.frames[:, 2] - offsets[:, :1] * self.frames[:, 1]

    def section_strains(self, displacements: Array) -> Array:
        """Shape (bays, 2 ends, 4, cases): the stretch, the rate of twist, and the curvatures upward and forward."""
        mean, half_change = jax.vmap(_strain_matrices)(self.sections, self.frames, self.lengths)
        nodal = displacements.reshape(len(self.mesh.nodes), 6, -1)
        ends = jnp.stack([mean - half_change, mean + half_change], axis=1)
        return jnp.einsum("beij,bjc->beic", ends, jnp.concatenate([nodal[:-1], nodal[1:]], axis=1))

    def strains(self, displacements: Array) -> Array:
        ends = self.section_strains(displacements)
        rates = jnp.diff(ends, axis=1) / self.lengths[:, None, None, None]
        both = jnp.concatenate([ends, jnp.broadcast_to(rates, ends.shape)], axis=2)
        strains = jnp.einsum("bpij,bejc->bepic", self._contour.strains, both)
        return strains.reshape(len(strains), -1, *strains.shape[3:])

    def buckling(self, displacements: Array, stringer_pitch: ArrayLike = np.inf) -> Array:
        return beam_buckling(self._contour, self.strains(displacements), self.lengths, self.rib_pitches, stringer_pitch)

    @property
    def _contour(self) -> Contour:
        if self.sections.contour is None:
            raise InputError("This beam has stiffnesses but no walls to check. Give it a tube or a box section.")
        return self.sections.contour

    def _checks(self) -> Array:
        return jnp.tile(self._contour.layups.checks, (1, 2, 1, 1, 1))

    def _links(self, points: Array) -> tuple[Array, Array]:
        def link(point: Array, bay: Array, along: Array) -> Array:
            start = self.mesh.nodes[bay]
            frame = self.frames[bay]
            length = self.lengths[bay]
            shear_centre = self.sections.shear_centre[bay]
            on_axis = jnp.kron(np.eye(2), frame.T) @ _interpolation_matrix(along, frame, length, shear_centre)
            return rigid_link(point - start - along * length * frame[0]) @ on_axis

        bays, along = self.planform.locate(points)
        return bays, jax.vmap(link)(points, bays, along)

    def _rigid_links(self, points: Array) -> tuple[Array, Array]:
        def link(point: Array, inner: Array, outer: Array, along: Array) -> Array:
            return jnp.hstack([(1 - along) * rigid_link(point - inner), along * rigid_link(point - outer)])

        bays, along = self.planform.locate(points)
        return bays, jax.vmap(link)(points, self.mesh.nodes[bays], self.mesh.nodes[bays + 1], along)


def _with_taper(sections: BeamSection, lengths: Array) -> BeamSection:
    if sections.warping is None or sections.contour is None or len(lengths) == 1:
        return sections
    stiffness = tapered_stiffness(sections.stiffness, sections.warping, lengths)
    # The walls are strained as those of a prism under the same loads, which keeps their flows in equilibrium.
    of_prism = sections.warping.flexibility @ stiffness
    strains = sections.contour.strains
    strains = (strains.reshape(len(lengths), -1, 4) @ of_prism).reshape(strains.shape)
    return sections._replace(stiffness=stiffness, contour=sections.contour._replace(strains=strains), warping=None)


def _to_local(frame: Array, length: Array) -> Array:
    """From an element's twelve displacements to those in its own axes, with its length as the unit."""
    return jnp.kron(jnp.diag(jnp.array([1 / length, 1, 1 / length, 1])), frame)


def _interpolation_matrix(along: ArrayLike, frame: Array, length: Array, shear_centre: Array) -> Array:
    """Shape (6, 12): the motion of a point of the axis, in the element's own axes."""
    series = _SHAPE_FUNCTIONS + jnp.tensordot(shear_centre / length, _OFFSET_FUNCTIONS, 1)
    unit = jnp.tensordot(jnp.array([1, along, along**2, along**3]), series, 1)
    return jnp.repeat(jnp.array([length, 1]), 3)[:, None] * unit @ _to_local(frame, length)


def _strain_matrices(section: BeamSection, frame: Array, length: Array) -> tuple[Array, Array]:
    """The section's strains at the middle, and what the outer end adds to them: each of shape (4, 12)."""
    stiffness = section.stiffness
    to_local = _to_local(frame, length)
    offset_series = jnp.tensordot(section.shear_centre / length, _OFFSET_STRAIN_MOTIONS[:, 2, 2:], 1)
    per_length = jnp.array([1, 1 / length, 1 / length, 1 / length])
    mean = per_length[:, None] * (_STRAIN_MOTIONS[1] + _STRAIN_MOTIONS[2]) @ to_local
    bending = (_STRAIN_MOTIONS[2, 2:] + offset_series) @ to_local / length
    # The axial force and the torque are constant, so the stretch and the twist follow the curvatures.
    following = -unpivoted_inverse(stiffness[:2, :2]) @ stiffness[:2, 2:] @ bending
    return mean, jnp.concatenate([following, bending])


def _element_matrices(section: BeamSection, frame: Array, length: Array) -> tuple[Array, Array, Array]:
    """The stiffness and the mass of an element, and the mass that a kilogram of fuel adds: each of shape (12, 12)."""
    mean, half_change = _strain_matrices(section, frame, length)
    stiffness = length * (mean.T @ section.stiffness @ mean + half_change.T @ section.stiffness @ half_change / 3)
    motions = jax.vmap(_interpolation_matrix, (0, None, None, None))(
        (_ABSCISSAE + 1) / 2, frame, length, section.shear_centre
    )

    def consistent(mass: ArrayLike, centre: Array, polar_inertia: Array) -> Array:
        at_centre = rigid_link(jnp.array([0, -centre[0], centre[1]]))[None, :4] @ motions
        inertias = jnp.array([mass, mass, mass, polar_inertia - mass * centre @ centre])
        return jnp.einsum("gi,gia,gib->ab", jnp.outer(_WEIGHTS / 2, inertias), at_centre, at_centre)

    mass = length * consistent(section.mass, section.centre, section.polar_inertia)
    return stiffness, mass, consistent(1.0, section.fuel_centre, section.fuel_inertia)
