"""All of an aircraft that its flanges do not change: planform, beam grid, air loads, pipe radii, wire and fittings.

Positions are fractions of the half span. Joints and ply ends often lie on a node, so the last bit decides their
side of it: positions round as in the author's program.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.interpolation import fractional_index, lookup, midpoints
from diffaero.numerics.xla.rounding import pairwise_sum, product, quotient, running_sum
from diffaero.physics.aero.lifting_line import Loading, lifting_line, stations
from diffaero.problems.hpa.design import MAX_TENSION, Design

# DAE-11, -21, -31 and -41, which are airfoils 0 to 3. The figures, here and below, are Namura's.
LIFT_SLOPE = np.array([6.257, 6.176, 6.063, 5.609])
ZERO_LIFT_ANGLE = np.array([-6.153, -6.353, -6.9, -3.869])
THICKNESS_RATIO = np.array([0.11, 0.0962, 0.0939, 0.1])

WIRE_DROP = 1.85
"""How far below the wing's root the wire is tied, m."""
_WIRE_AREA = 2e-6
"""At the highest tension, m²."""
_FEW_SEGMENTS = 8


@jax.tree_util.register_static
@dataclass(frozen=True)
class Grid:
    """The beam's equal cells, with nodes 0 to `cells`. Cell k runs from node k to the next."""

    cells: int

    @property
    def inner_nodes(self) -> Array:
        """The number of each cell's inner node."""
        return jnp.arange(self.cells, dtype=jnp.int32)

    def position(self, node: Array) -> Array:
        """Where nodes are."""
        return jnp.where(node == self.cells, 1.0, product(node.astype(float), 1 / self.cells))

    def first_from(self, position: Array) -> Array:
        """The first node at or beyond each position."""
        node = self._node(jnp.round(position * self.cells))
        return node + (self.position(node) < position)

    def first_past(self, position: Array) -> Array:
        """The first node strictly beyond each position."""
        node = self._node(jnp.round(position * self.cells))
        return node + (self.position(node) <= position)

    def nearest(self, position: Array) -> Array:
        """The nearest node, the inner one on a tie."""
        node = self.cell(position)
        return node + (self.position(node + 1) - position < position - self.position(node))

    def cell(self, position: Array) -> Array:
        """The cell that holds each position."""
        return jnp.minimum(self._node(position * self.cells), self.cells - 1)

    def place(self, cells: Array, values: Array) -> Array:
        """For each cell, the sum of the values put in it. Values beyond the last cell are dropped."""
        return (
            jnp.zeros((self.cells, *values.shape[cells.ndim :]))
            .at[cells]
            .add(values, mode="drop", wrap_negative_indices=False)
        )

    def spread(self, first: Array, stop: Array, values: Array) -> Array:
        """For each cell, the sum of the values whose range of cells, from `first` to before `stop`, holds it."""
        values = jnp.broadcast_to(values, first.shape + values.shape[first.ndim :])
        return running_sum(self.place(jnp.stack([first, stop]), jnp.stack([values, -values])))

    def _node(self, number: Array) -> Array:
        return lax.stop_gradient(number).astype(jnp.int32)


class Sections(NamedTuple):
    """The wing's sections at some positions."""

    position: Array
    """Fractions of the half span."""
    chord: Array
    incidence: Array
    """Degrees."""
    airfoil: Array

    def at(self, index: Array | np.ndarray, position: np.ndarray) -> "Sections":
        """The sections between these, at fractional indices."""
        return Sections(
            position=jnp.asarray(position),
            chord=lookup(self.chord, index),
            incidence=lookup(self.incidence, index),
            airfoil=lookup(self.airfoil, index),
        )


class Wire(NamedTuple):
    """The flying wire. Without one, its tension is None and it has no thickness."""

    tension: Array | None
    position: Array
    node: Array
    pull_fraction: Array
    """The fraction of its pull that each cell takes."""
    length: Array
    diameter: Array


class Wing(NamedTuple):
    """A half wing. Lengths are in m."""

    grid: Grid
    half_span: Array
    area: Array
    """Of both halves."""
    joints: Array
    """The positions of the root, of the joints between segments and of the tip."""
    first_nodes: Array
    """The first node of each segment, then the tip's."""
    segment: Array
    """The segment of each cell."""
    radius: Array
    """Of each segment's pipe."""
    stations: Sections
    """Those of the lifting line."""
    nodes: Sections
    loading: Loading
    node_cl: Array
    wire: Wire
    fitting_masses: Array
    """Of each joint, then of the wire, kg."""
    fixed_mass: Array
    """Of ribs, skin and fittings in each cell, kg."""
    dihedral: Array
    """Radians."""
    payload: Array

    @property
    def step(self) -> Array:
        """The length of a cell."""
        return self.half_span / self.grid.cells

    @property
    def cell_chord(self) -> Array:
        """The mean chord of each cell."""
        return midpoints(self.nodes.chord)

    def in_cells(self, values: Array) -> Array:
        """For each cell, the value of its segment."""
        if len(values) > _FEW_SEGMENTS:
            return values[self.segment]
        # Selections vectorise, and their derivatives are sums where those of an index are scatters.
        cells = jnp.full(self.grid.cells, values[0])
        for number in range(1, len(values)):
            cells = lax.select(self.segment == number, jnp.full(self.grid.cells, values[number]), cells)
        return cells


def build_wing(design: Design, fine: bool) -> Wing:
    """The wing of a design. The fine mode has about four times as many stations and cells."""
    n = len(design.length)
    n_stations = max(200, 10 * n) if fine else max(50, 5 * n)
    grid = Grid(6 * n_stations)
    half_span = pairwise_sum(design.length)
    joints = _from_zero(jnp.minimum(1, quotient(running_sum(design.length), half_span)))
    incidence = design.incidence + _from_zero(running_sum(design.twist_step))
    at_stations = stations(n_stations)
    at_nodes = np.linspace(0, 1, grid.cells + 1)
    at_joints = Sections(position=joints, chord=design.chord, incidence=incidence, airfoil=design.airfoil)
    aero = at_joints.at(fractional_index(joints, at_stations), at_stations)
    # The beam's sections come from the lifting line's, so they cut the corner at a joint.
    among_stations = np.interp(at_nodes, at_stations, np.arange(n_stations + 1))
    nodes = aero.at(among_stations, at_nodes)
    angle = jnp.radians(aero.incidence - lookup(ZERO_LIFT_ANGLE, aero.airfoil))
    loading = lifting_line(2 * half_span, aero.chord, lookup(LIFT_SLOPE, aero.airfoil), angle)

    step = half_span / grid.cells
    first_nodes = grid.first_from(joints)
    diameter = design.diameter_factor * _min_thickness(design)
    wire, wire_mass = _wire(design.tension, grid, joints, half_span)
    fittings = jnp.append(1.1465 * diameter[1:] + 0.03373, wire_mass)
    fitting_cells = jnp.append(first_nodes[1:-1] - 1, wire.node)
    return Wing(
        grid=grid,
        half_span=half_span,
        area=2 * half_span * jnp.sum(midpoints(design.chord) * jnp.diff(joints)),
        joints=joints,
        first_nodes=first_nodes,
        segment=jnp.searchsorted(first_nodes[1:-1], grid.inner_nodes, side="right", method="compare_all"),
        radius=diameter / 2,
        stations=aero,
        nodes=nodes,
        loading=loading,
        node_cl=lookup(loading.section_lift, among_stations),
        wire=wire,
        fitting_masses=fittings,
        fixed_mass=0.195 * step * midpoints(nodes.chord) + grid.place(fitting_cells, fittings),
        dihedral=jnp.radians(design.dihedral),
        payload=design.payload,
    )


def span_position(inner: Array, outer: Array, fraction: Array) -> Array:
    """The position of a fraction of the way from a segment's inner joint to its outer."""
    return jnp.where(fraction == 1, outer, product(fraction, outer - inner) + inner)


def wire_diameter(tension: Array) -> Array:
    """The diameter of a wire sized for this tension, m. At no tension its infinite derivative is given as 0."""
    slack = tension == 0
    return jnp.where(slack, 0, 2 * jnp.sqrt(_WIRE_AREA / np.pi * jnp.where(slack, 1, tension / MAX_TENSION)))


def _wire(tension: Array | None, grid: Grid, joints: Array, half_span: Array) -> tuple[Wire, Array]:
    """The wire, and its mass with its fitting."""
    n = len(joints) - 1
    position = product(0.95, joints[n // 2]) if n > 1 else jnp.array(0.5)
    node = grid.nearest(position)
    length = jnp.sqrt((position * half_span) ** 2 + WIRE_DROP**2)
    pull = jnp.zeros(()) if tension is None else tension
    mass = 0.017 * length * pull / MAX_TENSION + 0.25 * (pull / MAX_TENSION) ** 1.5
    wire = Wire(
        tension=tension,
        position=position,
        node=node,
        pull_fraction=(grid.inner_nodes == node).astype(float),
        length=length,
        diameter=wire_diameter(pull),
    )
    return wire, mass


def _min_thickness(design: Design) -> Array:
    """Of each segment, among 100 sections."""
    along = np.linspace(0, 1, 100)[None]

    def between(ends: Array) -> Array:
        return ends[:-1, None] + jnp.diff(ends)[:, None] * along

    return jnp.min(between(design.chord) * lookup(THICKNESS_RATIO, between(design.airfoil)), axis=1)


def _from_zero(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros(1), values])
