"""Cross-sections of a beam wing: given by their stiffnesses, or built from the walls of a tube or a box.

A section is normal to the beam's axis. Its four strains are the stretch of the axis, the rate of twist (nose up), and
the curvatures upward and forward. Its torque is about its shear centre, which may lie off the axis. Each function makes
one section: `vmap` it over the bays.

Walls follow the theory of closed single cells (Berdichevsky, Armanios and Badir 1992), with the walls' own bending
added: sections stay plane but for free warping, the shear flow is constant, and nothing acts round the contour.
A shear force adds a flow that loads the walls, but does not deflect the beam.

Walls that couple shear and stretch make a bending moment twist the beam, wherever the force acts. So the shear centre
is the point at which a shear force adds no twist to that of its moment. By reciprocity it is the centre of twist.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.structures.beam_taper import Warping
from diffaero.physics.structures.laminate import ShellSection
from diffaero.physics.structures.layup import Layup

# Between neighbouring points of a tube, the bending strain can be 2 % above theirs.
_TUBE_POINTS = 16

# Of a wall's strains (xx, yy, xy) and curvatures, the beam's strains set the first three of these.
_IMPOSED = np.array([0, 3, 5])
_FREE = np.array([2, 1, 4])


class Contour(NamedTuple):
    """The points of a section at which its walls are checked. Those on skins come first, the lower skin's leading."""

    points: Array
    """Shape (points, 2): aft of the axis and above it, m."""
    layups: Layup
    """With a leading axis of points."""
    strains: Array
    """Shape (points, 6, 8): the wall's strains and curvatures, from the beam's four and their rates along it."""
    panel_widths: Array
    """Shape (points,): of the flat wall that each point is on, between the mid-surfaces of its neighbours, m.

    A box has three points on each straight side, and its last six are on the front and the rear web. A tube has none.
    """


class BeamSection(NamedTuple):
    """What a beam needs to know of a cross-section."""

    stiffness: Array
    """Shape (4, 4), with EA, GJ and the two EI on its diagonal. A positive entry (1, 2) gives wash-out."""
    shear_centre: Array
    """Shape (2,): aft of the axis and above it, m."""
    mass: Array
    """kg/m."""
    centre: Array
    """Shape (2,): how far the centre of mass is aft of the axis and above it, m."""
    polar_inertia: Array
    """About the axis, kg m."""
    area: Array
    """Enclosed by the walls, m²."""
    fuel_centre: Array
    """Shape (2,): the centroid of that area, aft of the axis and above it, m."""
    fuel_inertia: Array
    """The polar inertia about the axis of a kilogram spread over that area, m²."""
    contour: Contour | None = None
    warping: Warping | None = None
    """Of a box."""

    @classmethod
    def of(
        cls,
        bending: ArrayLike,
        torsion: ArrayLike,
        mass: ArrayLike,
        polar_inertia: ArrayLike,
        offset: ArrayLike = 0.0,
        coupling: ArrayLike = 0.0,
        edgewise: ArrayLike | None = None,
        axial: ArrayLike | None = None,
    ) -> "BeamSection":
        """A section with no walls to check, from EI, GJ and the bend-twist `coupling`, all in N m².

        The axis is the shear centre, and the centre of mass is `offset` m aft of it. Unless the `edgewise` EI and the
        `axial` EA are given, the beam is all but rigid in its own plane.
        """
        edgewise = 1e4 * bending if edgewise is None else edgewise
        axial = 1e4 * bending * mass / polar_inertia if axial is None else axial
        rows = [[axial, 0, 0, 0], [0, torsion, coupling, 0], [0, coupling, bending, 0], [0, 0, 0, edgewise]]
        stiffness = jnp.array(rows, float)
        centre = jnp.array([offset, 0], float)
        zero = jnp.zeros(())
        return cls(
            stiffness=stiffness,
            shear_centre=jnp.zeros(2),
            mass=jnp.array(mass, float),
            centre=centre,
            polar_inertia=jnp.array(polar_inertia, float),
            area=zero,
            fuel_centre=jnp.zeros(2),
            fuel_inertia=zero,
        )


class _Quadrature(NamedTuple):
    """A quadrature round a contour."""

    points: Array
    normals: Array
    """The walls' z axes."""
    outward: np.ndarray
    """1 where that points out of the cell, and -1 where it points in."""
    lengths: Array
    """The weights."""
    order: np.ndarray
    """The points in turn, aft along the bottom and forward along the top."""
    gaps: Array
    """In that order, the distance to each from the one before."""

    @property
    def arms(self) -> Array:
        """The distance from the origin out to the tangent at each point."""
        return self.outward * jnp.sum(self.points * self.normals, axis=1)

    @property
    def sector_areas(self) -> Array:
        """Each point's part of the enclosed area."""
        return self.lengths * self.arms / 2

    def running_integral(self, values: Array) -> Array:
        """Of columns, from the first point round to each. It is exact if they are linear between the points."""
        in_turn = values[self.order]
        steps = self.gaps[:, None] * (in_turn + jnp.roll(in_turn, 1, axis=0)) / 2
        return jnp.cumsum(steps, axis=0)[np.argsort(self.order)]


class _Cell(NamedTuple):
    """How a closed cell answers the beam's four strains."""

    stiffness: Array
    strains: Array
    """Shape (points, 6, 4): of the walls."""
    resultants: Array
    """Shape (points, 6, 4): the walls' forces and moments for each unit of their width."""
    by_flow: Array
    """Shape (points, 6, 1): the strains that a unit of shear flow adds."""


def tube_section(radius: ArrayLike, wall: Layup) -> BeamSection:
    """A round tube of this outer radius, m. For an isotropic wall of any thickness it is exact.

    The wall's x axis runs outboard and its z axis outward, so that on top a positive angle turns forward. A wall
    thicker than the radius gives NaN.
    """
    t = wall.thickness
    flat = wall.section
    middle = jnp.where(t <= radius, radius - t / 2, jnp.nan)
    angles = 2 * np.pi * np.arange(_TUBE_POINTS) / _TUBE_POINTS
    normals = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    # The outer plies are the longer ones.
    curved = flat._replace(a=flat.a + flat.b / middle, b=flat.b + flat.d / middle)
    at_points = wall._replace(section=curved).broadcast(_TUBE_POINTS)
    perimeter = 2 * jnp.pi * middle
    inner = middle - t / 2
    lengths = jnp.full(_TUBE_POINTS, perimeter / _TUBE_POINTS)
    quadrature = _Quadrature(
        points=middle * normals,
        normals=jnp.asarray(normals),
        outward=np.ones(_TUBE_POINTS),
        lengths=lengths,
        order=np.arange(_TUBE_POINTS),
        gaps=lengths,
    )
    cell = _closed_cell(at_points.section, quadrature, twist=1)
    strains = _wall_strains(cell, quadrature)
    mass = flat.areal_mass * perimeter
    contour = Contour(
        points=quadrature.points, layups=wall.broadcast(_TUBE_POINTS), strains=strains, panel_widths=jnp.zeros(0)
    )
    polar_inertia = mass * (middle**2 + t**2 / 4)
    return BeamSection(
        stiffness=cell.stiffness,
        shear_centre=jnp.zeros(2),
        mass=mass,
        centre=jnp.zeros(2),
        polar_inertia=polar_inertia,
        area=jnp.pi * inner**2,
        fuel_centre=jnp.zeros(2),
        fuel_inertia=inner**2 / 2,
        contour=contour,
    )


def box_section(
    aft: ArrayLike, lower: ArrayLike, upper: ArrayLike, skins: tuple[Layup, Layup], spars: tuple[Layup, Layup]
) -> BeamSection:
    """A thin-walled box with two spars, whose skins are straight between given points. Walls that meet give NaN.

    The walls' axes are those of a `BoxWing`: x runs outboard, a skin's z axis points up and a spar's forward. So equal
    positive angles in both skins give wash-out.

    Args:
        aft: two or more distances aft of the axis, from the front spar's mid-surface to the rear spar's, m.
        lower, upper: the height of each skin's mid-surface above the axis at those points, m.
        skins: the lower and the upper.
        spars: the front and the rear.
    """
    aft = jnp.asarray(aft, float)
    lower = jnp.asarray(lower, float)
    upper = jnp.asarray(upper, float)
    count = len(aft) - 1
    below = jnp.stack([aft, lower], axis=1)
    above = jnp.stack([aft, upper], axis=1)
    starts = jnp.concatenate([below[:-1], above[:-1], below[::count]])
    steps = jnp.concatenate([below[1:], above[1:], above[::count]]) - starts
    walls = np.repeat(np.arange(4), [count, count, 1, 1])
    layups = Layup.stack([*skins, *spars])
    t_lower, t_upper, t_front, t_rear = layups.thickness
    width = aft[-1] - aft[0]
    walls_apart = jnp.all(upper - lower > (t_lower + t_upper) / 2) & (width > (t_front + t_rear) / 2)
    sides = jnp.where(walls_apart, jnp.sqrt(jnp.sum(steps**2, axis=1)), jnp.nan)

    # Simpson's rule is exact along a straight wall, and has points at the corners, where the strains peak.
    side = np.repeat(np.arange(len(walls)), 3)
    points = starts[side] + np.tile([0, 0.5, 1], len(walls))[:, None] * steps[side]
    lengths = sides[side] * np.tile([1 / 6, 2 / 3, 1 / 6], len(walls))
    normals = (jnp.stack([-steps[:, 1], steps[:, 0]], axis=1) / sides[:, None])[side]
    outward = np.array([-1.0, 1, 1, -1])[walls[side]]
    own = layups.at(walls[side])
    on_lower, on_upper, on_front, on_rear = [np.flatnonzero(walls[side] == wall) for wall in range(4)]
    order = np.r_[on_lower, on_rear, on_upper[::-1], on_front[::-1]]
    gaps = sides[side[order]] * np.tile([0, 0.5, 0.5], len(walls))
    quadrature = _Quadrature(points=points, normals=normals, outward=outward, lengths=lengths, order=order, gaps=gaps)
    cell = _closed_cell(own.section, quadrature, twist=2)
    warping = _warping(cell, quadrature)
    # Trefftz's condition: about the shear centre, the stresses of bending do no work on the warping.
    shear_centre = -warping.shape @ warping.tensions
    strains = _wall_strains(cell, quadrature._replace(points=points - shear_centre[None]))

    masses = own.section.areal_mass * lengths
    squares = jnp.sum(points**2, axis=1)
    sector_areas = quadrature.sector_areas
    area = sector_areas.sum() - lengths @ own.thickness / 2 + (t_lower + t_upper) * (t_front + t_rear) / 4
    panel_widths = jnp.concatenate([jnp.full(6 * count, width), jnp.repeat(sides[-2:], 3)])
    contour = Contour(points=points, layups=own, strains=strains, panel_widths=panel_widths)
    centre = masses @ points / masses.sum()
    fuel_centre = 2 * sector_areas @ points / (3 * sector_areas.sum())
    fuel_inertia = sector_areas @ squares / (2 * sector_areas.sum())
    return BeamSection(
        stiffness=cell.stiffness,
        shear_centre=shear_centre,
        mass=masses.sum(),
        centre=centre,
        polar_inertia=masses @ squares,
        area=area,
        fuel_centre=fuel_centre,
        fuel_inertia=fuel_inertia,
        contour=contour,
        warping=warping,
    )


def _closed_cell(walls: ShellSection, quadrature: _Quadrature, twist: int) -> _Cell:
    """A wall's twisting curvature is `twist` times the beam's rate of twist: 2 if it is flat, and 1 round a circle."""
    abd = jnp.block([[walls.a, walls.b], [walls.b, walls.d]])
    aft, up = quadrature.points.T
    tilt_aft, tilt_up = quadrature.normals.T
    zero = jnp.zeros_like(aft)
    one = jnp.ones_like(aft)
    imposed = jnp.array([[one, zero, -up, aft], [zero, zero, -tilt_up, tilt_aft], [zero, -twist * one, zero, zero]])
    imposed = jnp.moveaxis(imposed, 2, 0)

    compliance = jax.vmap(unpivoted_inverse)(abd[:, _FREE[:, None], _FREE])
    relaxed = -compliance @ abd[:, _FREE[:, None], _IMPOSED] @ imposed
    # Compatibility, as in Bredt's theory, sets the shear flow: the shear strain round the cell is twice its area
    # times the rate of twist.
    gap = -2 * quadrature.sector_areas.sum() * np.eye(4)[1] - (quadrature.outward * quadrature.lengths) @ relaxed[:, 0]
    in_place = np.argsort(np.r_[_IMPOSED, _FREE])
    by_flow = jnp.pad(compliance[:, :, :1] * quadrature.outward[:, None, None], ((0, 0), (3, 0), (0, 0)))[:, in_place]
    flow = gap / (quadrature.lengths @ compliance[:, 0, 0])
    strains = jnp.concatenate([imposed, relaxed], axis=1)[:, in_place] + by_flow * flow[None, None]
    resultants = abd @ strains
    stiffness = jnp.einsum("p,pia,pib->ab", quadrature.lengths, strains, resultants)
    return _Cell(stiffness=stiffness, strains=strains, resultants=resultants, by_flow=by_flow)


def _wall_strains(cell: _Cell, quadrature: _Quadrature) -> Array:
    """`Contour.strains`, from a quadrature whose origin is the shear centre."""
    # A change of tension along the beam is fed by a change of flow round the cell, which must add no torque.
    flows = -quadrature.running_integral(cell.resultants[:, 0])
    flows -= quadrature.sector_areas[None] @ flows / quadrature.sector_areas.sum()
    return jnp.concatenate([cell.strains, cell.by_flow * flows[:, None]], axis=2)


def _warping(cell: _Cell, quadrature: _Quadrature) -> Warping:
    flexibility = unpivoted_inverse(cell.stiffness)
    # The loads are a torque that gives a unit rate of twist, and the two unit bending moments.
    loaded = jnp.column_stack([flexibility[:, 1] / flexibility[1, 1], flexibility[:, 2:]])
    strains = cell.strains @ loaded
    forces = quadrature.lengths[:, None, None] * cell.resultants @ loaded
    shape = quadrature.running_integral((quadrature.outward * strains[:, 2, 0] + quadrature.arms)[:, None])[:, 0]
    tensions = forces[:, 0, 1:]

    # Tension along a sloping line has a torque about the axis, which the shear flow need not carry.
    aft, up = quadrature.points.T
    by_arm = jnp.stack([-up, aft], axis=1)[:, :, None] * tensions[:, None]
    # Within the wall, that slope turns tension into shear, and twice the shear into tension across the wall.
    turned = jnp.stack([2 * forces[:, 2], forces[:, 0]], axis=1)
    work = jnp.sum(strains[:, 1:3, :1] * turned[:, :, 1:] + strains[:, 1:3, 1:] * turned[:, :, :1], axis=1)
    tilt_aft, tilt_up = quadrature.normals.T
    by_turning = jnp.stack([-tilt_up, tilt_aft], axis=1)[:, :, None] * work[:, None]
    return Warping(
        points=quadrature.points, shape=shape, tensions=tensions, by_slope=by_arm + by_turning, flexibility=flexibility
    )
