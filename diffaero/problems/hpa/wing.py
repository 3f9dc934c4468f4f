"""All of an aircraft that its flanges do not change: planform, air loads, pipe radii, wire and fittings."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.interpolation import fractional_index, lookup, midway
from diffaero.numerics.xla.rounding import pairwise_sum, product, quotient, running_sum
from diffaero.physics.aero.lifting_line import Loading, lifting_line, stations
from diffaero.problems.hpa.design import MAX_TENSION, Design
from diffaero.problems.hpa.grid import Grid

# DAE-11, -21, -31 and -41, which are airfoils 0 to 3. The figures, here and below, are Namura's.
LIFT_SLOPE = np.array([6.257, 6.176, 6.063, 5.609])
ZERO_LIFT_ANGLE = np.array([-6.153, -6.353, -6.9, -3.869])
THICKNESS_RATIO = np.array([0.11, 0.0962, 0.0939, 0.1])

WIRE_DROP = 1.85
"""How far below the wing's root the wire is tied, m."""
_WIRE_AREA = 2e-6
"""At the highest tension, m²."""
_FEW_SEGMENTS = 8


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
        return Sections(jnp.asarray(position), *(lookup(values, index) for values in self[1:]))


class Wire(NamedTuple):
    """The flying wire. Without one, its tension is None and it has no thickness."""

    tension: Array | None
    position: Array
    node: Array
    share: Array
    """The share of its pull that each cell takes."""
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
        return midway(self.nodes.chord)

    def in_cells(self, values: Array) -> Array:
        """For each cell, the value of its segment."""
        if len(values) > _FEW_SEGMENTS:
            return values[self.segment]
        # Choices vectorise, and their derivatives are sums where those of an index are scatters.
        cells = jnp.full(self.grid.cells, values[0])
        for number in range(1, len(values)):
            cells = lax.select(self.segment == number, jnp.full(self.grid.cells, values[number]), cells)
        return cells


def build_wing(design: Design, fine: bool) -> Wing:
    """The wing of a design. The fine mode has about four times as many stations and cells."""
    n = len(design.length)
    n_stations = max(200, 10 * n) if fine else max(50, 5 * n)
    grid, half_span = Grid(6 * n_stations), pairwise_sum(design.length)
    joints = _from_zero(jnp.minimum(1, quotient(running_sum(design.length), half_span)))
    incidence = design.incidence + _from_zero(running_sum(design.twist_step))
    at_stations, at_nodes = stations(n_stations), np.linspace(0, 1, grid.cells + 1)
    aero = Sections(joints, design.chord, incidence, design.airfoil).at(
        fractional_index(joints, at_stations), at_stations
    )
    # The beam's sections come from the lifting line's, so they cut the corner at a joint.
    among_stations = np.interp(at_nodes, at_stations, np.arange(n_stations + 1))
    nodes = aero.at(among_stations, at_nodes)
    angle = jnp.radians(aero.incidence - lookup(ZERO_LIFT_ANGLE, aero.airfoil))
    loading = lifting_line(2 * half_span, aero.chord, lookup(LIFT_SLOPE, aero.airfoil), angle)

    step, first_nodes = half_span / grid.cells, grid.first_from(joints)
    diameter = design.diameter_factor * _least_thickness(design)
    wire, wire_mass = _wire(design.tension, grid, joints, half_span)
    fittings = jnp.append(1.1465 * diameter[1:] + 0.03373, wire_mass)
    fitting_cells = jnp.append(first_nodes[1:-1] - 1, wire.node)
    return Wing(
        grid=grid,
        half_span=half_span,
        area=2 * half_span * jnp.sum(midway(design.chord) * jnp.diff(joints)),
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
        fixed_mass=0.195 * step * midway(nodes.chord) + grid.place(fitting_cells, fittings),
        dihedral=jnp.radians(design.dihedral),
        payload=design.payload,
    )


def wire_diameter(tension: Array) -> Array:
    """The diameter of a wire sized for this tension, m. At no tension its slope, which is infinite, is given as 0."""
    slack = tension == 0
    return jnp.where(slack, 0, 2 * jnp.sqrt(_WIRE_AREA / np.pi * jnp.where(slack, 1, tension / MAX_TENSION)))


def _wire(tension: Array | None, grid: Grid, joints: Array, half_span: Array) -> tuple[Wire, Array]:
    """The wire, and its mass with its fitting."""
    n = len(joints) - 1
    position = product(0.95, joints[n // 2]) if n > 1 else jnp.array(0.5)
    node, length = grid.nearest(position), jnp.sqrt((position * half_span) ** 2 + WIRE_DROP**2)
    pull = jnp.zeros(()) if tension is None else tension
    mass = 0.017 * length * pull / MAX_TENSION + 0.25 * (pull / MAX_TENSION) ** 1.5
    return Wire(tension, position, node, (grid.inner_nodes == node).astype(float), length, wire_diameter(pull)), mass


def _least_thickness(design: Design) -> Array:
    """Of each segment, among 100 sections."""
    along = np.linspace(0, 1, 100)[None]
    chord, airfoil = (v[:-1, None] + jnp.diff(v)[:, None] * along for v in (design.chord, design.airfoil))
    return jnp.min(chord * lookup(THICKNESS_RATIO, airfoil), axis=1)


def _from_zero(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros(1), values])
