"""A half wing as flutter needs it, from a beam, a plate or given modes. docs/flutter.md gives the conventions."""

import abc
import logging
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from diffaero.errors import InputError, whole_number
from diffaero.flutter.cache import tabulated
from diffaero.numerics.interpolation import midpoints
from diffaero.numerics.trees import is_traced
from diffaero.physics.aero.lattice import Lattice, Mirror, Motion
from diffaero.physics.aero.limits import check_box_count
from diffaero.physics.aeroelastic.gaf import Knots
from diffaero.physics.aeroelastic.spline import spline_motion
from diffaero.physics.aeroelastic.stability import QUASI_STEADY, Aerodynamics, ModalStructure
from diffaero.physics.arguments import counts, finite, positive, required, series, within
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_section import BeamSection
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.flutter_basis import held_twist
from diffaero.physics.structures.laminate import Material
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.plate_wing import PlateWing
from diffaero.physics.structures.structure import Structure

_MAX_MODES = 40
_MAX_POINTS = 4000
_MAX_PLIES = 1000
_MAX_BAYS = 500
_MAX_PLATE_CHORDWISE = 48
_MAX_PLATE_ELEMENTS = 4000
_STEEPEST = 1.4
_LONGEST_CHORD = 40.0
# Foams have more than this. A modulus in MPa or GPa, or a density in g/cm³, has less.
_LEAST = {"e1": (1e6, "Pa"), "density": (10.0, "kg/m³")}
_log = logging.getLogger("diffaero")


class Discretization(NamedTuple):
    """The checked arguments of `analyze` on which the GAF depend."""

    method: str
    boxes: tuple[int, int]
    mirror: Mirror
    machs: Knots
    has_own_range: bool
    """Whether `max_speed` and `speed_of_sound` are among the wing's own `arguments`."""


class Wing(eqx.Module):
    """A planform and its natural modes. `beam_wing`, `plate_wing`, `modal_wing` and `WingProblem.design` make one."""

    planform: Planform
    frequencies: Array
    """Shape (modes,), Hz."""

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `analyze` that this wing brings, in place of the defaults."""
        return {}

    @property
    def held_twist(self) -> Array | float:
        """The fraction of the structure's flexibility in twist that the modes hold; 1 if that is not known."""
        return 1.0

    @abc.abstractmethod
    def discretized(self, asked: Discretization) -> tuple[ModalStructure, Aerodynamics]:
        """The two halves of the stability chain."""


class ModalWing(Wing):
    """A wing that is known only by its modes."""

    motion: Partial
    """From a `Lattice` to its `Motion` in each mode of unit modal mass."""
    twist_fraction: Array | float = 1.0
    """How much of the structure's flexibility in twist the modes hold, if that is known."""

    @property
    def held_twist(self) -> Array | float:
        return self.twist_fraction

    def discretized(self, asked: Discretization) -> tuple[ModalStructure, Aerodynamics]:
        chordwise, spanwise = asked.boxes
        check_box_count(chordwise, spanwise * (len(self.planform.chords) - 1))
        lattice, motion, semichord = _moving_lattice(self, chordwise, spanwise, asked.mirror)
        aerodynamics = tabulated(Aerodynamics(asked.method, lattice, motion, semichord, asked.machs))
        if asked.method != QUASI_STEADY:
            aerodynamics = aerodynamics.without_lattice()
        return ModalStructure(2 * np.pi * self.frequencies), aerodynamics


def trapezoid(
    root_chord: ArrayLike, tip_chord: ArrayLike, semispan: ArrayLike, sweep: ArrayLike = 0.0, dihedral: ArrayLike = 0.0
) -> Planform:
    """One straight panel from the origin. Lengths are in m; the leading edge's sweep and the dihedral in radians."""
    return Planform.trapezoid(
        positive("root_chord", root_chord),
        positive("tip_chord", tip_chord),
        positive("semispan", semispan),
        within("sweep", sweep, -_STEEPEST, _STEEPEST, "in radians"),
        within("dihedral", dihedral, -_STEEPEST, _STEEPEST, "in radians"),
    )


def beam_wing(
    planform: Planform,
    *,
    axis: ArrayLike,
    centre_of_mass: ArrayLike,
    mass: ArrayLike,
    inertia: ArrayLike,
    bending: ArrayLike,
    torsion: ArrayLike,
    coupling: ArrayLike = 0.0,
    elements: int = 20,
    modes: int = 6,
) -> Wing:
    """A beam clamped at the root, with rigid chords. Each property but `axis` is one number, or one for each element.

    Args:
        planform: the half wing.
        axis: the elastic axis, as a fraction of the chord.
        centre_of_mass: likewise.
        mass: kg for each metre of the axis.
        inertia: about the axis, kg m.
        bending: EI, N m².
        torsion: GJ, N m².
        coupling: of bending and twist, N m². Where it is positive, bending up twists the nose down.
        elements: from each section of the planform to the next.
        modes: how many of the lowest to keep.
    """
    planform = _checked(planform)
    modes = whole_number("modes", modes, 1, _MAX_MODES)
    each = (_count_bays(planform, elements),)
    axis = within("axis", axis, 0, 1, "as a fraction of the chord")
    behind = within("centre_of_mass", centre_of_mass, -1, 2, "as a fraction of the chord", each) - axis
    mass = positive("mass", mass, each)
    inertia = positive("inertia", inertia, each)
    bending = positive("bending", bending, each)
    torsion = positive("torsion", torsion, each)
    coupling = finite("coupling", coupling, each)
    coupling = required(coupling, coupling**2 < bending * torsion, "coupling² must be below bending * torsion.")
    stations = _stations(planform, *each)
    offsets = behind * _normal_chords(stations, axis)
    message = "inertia is about the axis, so it must exceed mass * (distance from the axis to the centre of mass)²."
    inertia = required(inertia, inertia > mass * offsets**2, message)
    return _beam(planform, stations, axis, (bending, torsion, mass, inertia, offsets, coupling), modes)


def plate_wing(
    planform: Planform,
    material: Material,
    thickness: ArrayLike,
    angles: ArrayLike = 0.0,
    *,
    scale: ArrayLike = 1.0,
    elements: tuple[int, int] = (12, 20),
    modes: int = 6,
) -> Wing:
    """An isotropic or laminated plate of shell elements, clamped along its root.

    Args:
        planform: the half wing.
        material: of every ply.
        thickness: of each ply, m: one number, or one for each of `angles`.
        angles: of the plies from the lowest up, in radians from the mid-chord line toward the leading edge.
        scale: a factor on the thickness of each element, which broadcasts to (along the span, along the chord).
        elements: along the chord, and from each section of the planform to the next.
        modes: how many of the lowest to keep.
    """
    planform = _checked(planform)
    modes = whole_number("modes", modes, 1, _MAX_MODES)
    chordwise, spanwise = chordwise_and_spanwise("elements", elements)
    bays = _count_bays(planform, spanwise)
    if chordwise > _MAX_PLATE_CHORDWISE or chordwise * bays > _MAX_PLATE_ELEMENTS:
        limits = f"{_MAX_PLATE_CHORDWISE} along the chord and {_MAX_PLATE_ELEMENTS:,} in all"
        raise InputError(f"A plate of {chordwise:,} by {bays:,} elements is too large. Use at most {limits}.")
    angles = series("angles", within("angles", angles, -np.pi, np.pi, "in radians", None).ravel(), _MAX_PLIES)
    thickness = positive("thickness", thickness, angles.shape)
    scale = positive("scale", scale, (bays, chordwise))
    thin = thickness.sum() * scale.max() < planform.chords.max()
    thickness = required(thickness, thin, "The plate is thicker than its chord is long. Give thickness in m.")
    wall = _checked_material(material), thickness, angles
    return _plate(planform, _stations(planform, bays), wall, scale, modes)


def modal_wing(
    planform: Planform, points: ArrayLike, shapes: ArrayLike, frequencies: ArrayLike, masses: ArrayLike = 1.0
) -> Wing:
    """Natural modes from a test or from another program, joined to the air by a plate spline.

    Args:
        planform: the half wing.
        points: x and y of distinct points, not all on one line: shape (points, 2), m.
        shapes: each mode's displacements there, upward and normal to the wing: shape (modes, points).
        frequencies: shape (modes,), Hz.
        masses: the half wing's modal mass for each shape as it is given, kg.
    """
    planform = _checked(planform)
    points = _checked_points(points)
    frequencies = series("frequencies", positive("frequencies", frequencies, None), _MAX_MODES)
    shapes = finite("shapes", shapes, None)
    wanted = len(frequencies), len(points)
    if shapes.shape != wanted:
        raise InputError(
            f"shapes has shape {shapes.shape}. Give a row for each mode, a column for each point: {wanted}."
        )
    shapes = required(shapes, shapes.any(), "shapes are all zero. Give the displacements normal to the wing.")
    if not is_traced((planform, points)):
        _warn_if_apart(planform, points)
    shapes = shapes.T / positive("masses", masses, frequencies.shape)[None] ** 0.5
    return ModalWing(planform, frequencies, Partial(_spline_motion, points, shapes))


def chordwise_and_spanwise(name: str, value: object) -> tuple[int, int]:
    """Two counts, whose limits the caller knows."""
    return counts(name, value, "two whole numbers: along the chord, and along the span", (1, 10**6), (1, 10**6))


@partial(jax.jit, static_argnums=(1, 2, 3))
def _moving_lattice(wing: ModalWing, chordwise: int, spanwise: int, mirror: Mirror) -> tuple[Lattice, Motion, Array]:
    """With the mean semichord."""
    lattice = Lattice.on(wing.planform, chordwise, spanwise, mirror)
    return lattice, wing.motion(lattice), lattice.areas.sum() / wing.planform.widths.sum() / 2


@partial(jax.jit, static_argnames="modes")
def _beam(planform: Planform, stations: Planform, axis: Array, properties: tuple, modes: int) -> Wing:
    return _in_modes(planform, BeamWing(stations, axis, jax.vmap(BeamSection.of)(*properties)), modes)


@partial(jax.jit, static_argnames="modes")
def _plate(planform: Planform, stations: Planform, wall: tuple, scale: Array, modes: int) -> Wing:
    return _in_modes(planform, PlateWing(stations, scale.shape[1], Layup.of_plies(*wall), scale), modes)


def _in_modes(planform: Planform, structure: Structure, count: int) -> Wing:
    modes = structure.modes(count)
    return ModalWing(
        planform=planform,
        frequencies=modes.frequencies / (2 * np.pi),
        motion=Partial(_structure_motion, structure, structure.surface(modes.shapes)),
        twist_fraction=held_twist(structure, modes),
    )


def _structure_motion(structure: Structure, shapes: Array, lattice: Lattice) -> Motion:
    return structure.motion(lattice).project(shapes)


def _spline_motion(points: Array, shapes: Array, lattice: Lattice) -> Motion:
    return spline_motion(lattice, points).project(shapes)


def _count_bays(planform: Planform, elements: int) -> int:
    panels = len(planform.chords) - 1
    return panels * whole_number("The number of elements along a panel", elements, 1, _MAX_BAYS // panels)


def _stations(planform: Planform, bays: int) -> Planform:
    return jax.jit(Planform.at)(planform, np.arange(bays + 1) / (bays // (len(planform.chords) - 1)))


@jax.jit
def _normal_chords(stations: Planform, axis: Array) -> Array:
    """Each element's mean chord, seen normal to its axis."""
    lengths = jnp.linalg.norm(jnp.diff(stations.points(axis), axis=0), axis=1)
    return midpoints(stations.chords) * stations.widths / lengths


def _checked(planform: object) -> Planform:
    if not isinstance(planform, Planform):
        raise InputError("planform is not a Planform. Make one with `trapezoid`, or `Planform(leading_edges, chords)`.")
    edges = finite("leading_edges", planform.leading_edges, None)
    chords = positive("Every chord", planform.chords, None)
    if chords.ndim != 1 or not 2 <= len(chords) <= _MAX_BAYS or edges.shape != (len(chords), 3):
        raise InputError(
            f"The planform has leading edges of shape {edges.shape} and chords of shape {chords.shape}. "
            f"Give x, y and z, and a chord, for each of 2 to {_MAX_BAYS} sections."
        )
    if not is_traced(chords) and chords.max() > _LONGEST_CHORD:
        _log.warning("The planform has a chord of %g m. Check that its lengths are in metres.", chords.max())
    outward = (edges[0, 1] >= 0) & (edges[1:, 1] > edges[:-1, 1])
    return Planform(required(edges, outward, "Give the right half wing: y must rise from a root at y >= 0."), chords)


def _checked_material(material: object) -> Material:
    if not isinstance(material, Material):
        raise InputError("material is not a Material. Make one with `Material(...)` or `Material.isotropic(...)`.")
    values = {
        name: (finite if name == "nu12" else positive)(f"The material's {name}", value)
        for name, value in material._asdict().items()
    }
    for name, (least, unit) in _LEAST.items():
        message = f"The material's {name} is below {least:,.0f}. Give it in {unit}."
        values[name] = required(values[name], values[name] >= least, message)
    possible = values["nu12"] ** 2 < values["e1"] / values["e2"]
    return Material(**values | {"nu12": required(values["nu12"], possible, "nu12² must be below e1 / e2.")})


def _checked_points(given: object) -> Any:
    from scipy.spatial import KDTree

    points = finite("points", given, None)
    if points.shape[1:] != (2,) or not 3 <= len(points) <= _MAX_POINTS:
        raise InputError(
            f"points has shape {points.shape}. Give x and y of 3 to {_MAX_POINTS:,} points, a row for each."
        )
    if not is_traced(points):
        length, breadth = np.linalg.svd(points - points.mean(axis=0, keepdims=True), compute_uv=False)
        if breadth <= 1e-4 * length:
            raise InputError(
                "The points lie on one line, which cannot show twist. Add points ahead of it or behind it."
            )
        distances, nearest = KDTree(points).query(points, k=2)
        repeats = nearest[distances[:, 1] <= 1e-6 * np.ptp(points, axis=0).max()]
        if len(repeats):
            first, second = sorted(repeats[0])
            raise InputError(f"Points {first} and {second} have the same x and y. Keep one of them.")
    return points


def _warn_if_apart(planform: Planform, points: np.ndarray) -> None:
    edges, chords = map(np.asarray, planform)
    outlines = np.append(edges[:, 0], edges[:, 0] + chords), edges[:, 1]
    for axis, outline, along in zip("xy", outlines, points.T, strict=True):
        own = np.sort(outline)[[0, -1]]
        given = np.sort(along)[[0, -1]]
        # A box covers only part of the chord, so along x only points beyond the wing count.
        gaps = np.abs(given - own) if axis == "y" else (given - own) * [-1, 1]
        if gaps.max() > (own[1] - own[0]) / 2:
            _log.warning(
                "The points run from %s = %.3g to %.3g, and the planform from %.3g to %.3g m. "
                "Check their units and axes.",
                *(axis, *given, *own),
            )
