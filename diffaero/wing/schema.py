"""The tables of a wing file, which are also the classes that build a wing in Python. docs/wing-file.md has every key.

A `Number` is a number, a `Free` variable, or text that names entries of `Wing.variables`, such as "90 - angle". A
`Series` is one of those or a list of them. Where it runs along the span, it holds the control points of a B-spline.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import msgspec
from msgspec import Meta
from msgspec.structs import replace as replace

from diffaero.io.toml import Table

FORMAT = 1
MAX_SERIES, MAX_WALLS, MAX_BEAM_ELEMENTS = 200, 100, 1000


class Quantity(NamedTuple):
    """The unit of a number, and the values that make sense for it."""

    unit: str = ""
    lowest: float = -math.inf
    highest: float = math.inf
    exclusive: bool = False
    """Whether `lowest` and `highest` themselves are ruled out."""


def _positive(unit: str = "", below: float = math.inf) -> Quantity:
    return Quantity(unit, 0, below, exclusive=True)


class Free(Table, frozen=True, omit_defaults=True):
    """A variable between `lower` and `upper`, or among `values` such as gauges. `count` makes a list of them."""

    lower: float | None = None
    upper: float | None = None
    values: Annotated[tuple[float, ...], Meta(min_length=1, max_length=1000)] | None = None
    count: Annotated[int, Meta(ge=1, le=MAX_SERIES)] = 1


_NUMBER = "a number, a variable such as { lower = 1, upper = 2 }, or the name of one in quotes"
Number: TypeAlias = Annotated[float | str | Free, Meta(description=_NUMBER)]
Series: TypeAlias = Annotated[
    Number | Annotated[tuple[Number, ...], Meta(min_length=1, max_length=MAX_SERIES)],
    Meta(description=f"{_NUMBER}; or a list of up to {MAX_SERIES} of those"),
]
Design: TypeAlias = Any
"""A `Wing`, or a table of one, with a value for each `Number` and a vector for each `Series`. They may be traced."""

_SHARE = Quantity("", 0, 1)
_Angle: TypeAlias = Annotated[Number, Quantity("deg", -80, 80)]
_Mass: TypeAlias = Annotated[Number, Quantity("kg", 0)]
_Stress: TypeAlias = Annotated[Number, _positive("Pa")]
_Gauge: TypeAlias = Annotated[Series, _positive("mm")]
_Fibres: TypeAlias = Annotated[Series, Quantity("deg", -360, 360)]
_Parameters: TypeAlias = Annotated[Series, Quantity("", -1, 1)]
_Depth: TypeAlias = Annotated[Series, Quantity("", 0.001, 1)]
_Pitch: TypeAlias = Annotated[Number, _positive("m")]
_Elements: TypeAlias = Annotated[int, Meta(ge=1, le=12)]


class Section(Table, frozen=True, omit_defaults=True):
    """A straight-edged part of the planform. `span` is along y, and `sweep` is that of the quarter chord."""

    span: Annotated[Number, _positive("m")]
    taper: Annotated[Number, _positive()] = 1.0
    sweep: _Angle = 0.0
    dihedral: _Angle = 0.0
    twist: _Angle = 0.0


class Planform(Table, frozen=True, omit_defaults=True):
    """The right wing, from the centre line to the tip. The left one is its mirror image."""

    root_chord: Annotated[Number, _positive("m")]
    sections: Annotated[tuple[Section, ...], Meta(min_length=1, max_length=50)]
    thickness_ratio: Annotated[Series, _positive(below=1)] = 0.12
    twist: Annotated[Series, Quantity("deg", -80, 80)] = 0.0
    camber: Annotated[Series, Quantity("", -0.2, 0.2)] = 0.0


class _Structure(Table, frozen=True, omit_defaults=True, kw_only=True, tag_field="kind"):
    safety_factor: Annotated[Number, _positive()] = 1.5
    mass_factor: Annotated[Number, _positive()] = 1.0


class Tube(_Structure, frozen=True, tag="tube"):
    """A beam that is a round tube at the chord share `axis`. Its `diameter` is a share of the wing's thickness."""

    axis: Annotated[Number, _SHARE] = 0.35
    diameter: _Depth = 1.0


class Box(_Structure, frozen=True, tag="box"):
    """A beam that is a box between two `spars`, given as shares of the chord. Its ribs have no mass."""

    spars: Annotated[Series, _SHARE] = (0.15, 0.6)
    depth: _Depth = 0.9
    rib_pitch: _Pitch = 0.5
    stringer_pitch: _Pitch | None = None


class Shell(_Structure, frozen=True, tag="shell"):
    """A box of shell elements: two skins, two or more `spars`, and streamwise `ribs`, root and tip included."""

    spars: Annotated[Series, _SHARE] = (0.15, 0.6)
    depth: _Depth = 0.9
    ribs: Annotated[int, Meta(ge=2, le=200)] = 11
    stringer_pitch: _Pitch | None = None


class Material(Table, frozen=True, omit_defaults=True):
    """Isotropic with `modulus`, or a ply with `e1`, `e2` and `g12`, whose axis 1 is along its fibres."""

    density: Annotated[Number, _positive("kg/m³")]
    poisson: Annotated[Number, Quantity("", 0, 0.5)] = 0.3
    modulus: _Stress | None = None
    strength: _Stress | None = None
    e1: _Stress | None = None
    e2: _Stress | None = None
    g12: _Stress | None = None
    g23: _Stress | None = None
    tension_1: _Stress | None = None
    compression_1: _Stress | None = None
    tension_2: _Stress | None = None
    compression_2: _Stress | None = None
    shear: _Stress | None = None


class Ply(Table, frozen=True, omit_defaults=True):
    """A layer whose fibres are turned by `angle` from the span toward the leading edge."""

    angle: _Fibres
    thickness: _Gauge


class Wall(Table, frozen=True, omit_defaults=True):
    """The layup of some `parts`, from where the walls before it end `to` a share of the semispan.

    It has `plies`, or a `thickness`: alone, shared among equal plies at `angles`, or with the lamination parameters
    `in_plane` and `bending`.
    """

    material: str
    parts: tuple[str, ...] = ()
    to: Annotated[Number, _SHARE] = 1.0
    thickness: _Gauge | None = None
    angles: _Fibres | None = None
    plies: Annotated[tuple[Ply, ...], Meta(max_length=MAX_SERIES)] = ()
    symmetric: bool = False
    in_plane: _Parameters | None = None
    bending: _Parameters | None = None
    criterion: Literal["von-mises", "tsai-wu", "max-strain"] | None = None
    strain_limit: Annotated[Number, _positive(below=0.2)] | None = None


class PointMass(Table, frozen=True, omit_defaults=True):
    """A body on each wing, at shares of the semispan and of the local chord, and `height` m above it."""

    mass: _Mass
    span: Annotated[Number, _SHARE]
    chord: Annotated[Number, Quantity()] = 0.25
    height: Annotated[Number, Quantity("m")] = 0.0
    pitch_inertia: Annotated[Number, Quantity("kg m²", 0)] = 0.0


class Aircraft(Table, frozen=True, omit_defaults=True):
    """All but the wings, their point masses and the fuel. The drags add, and `drag_coefficient` is on the wing area."""

    mass: _Mass = 0.0
    drag_area: Annotated[Number, Quantity("m²", 0)] = 0.0
    drag_coefficient: Annotated[Number, Quantity("", 0)] = 0.0


class Fuel(Table, frozen=True, omit_defaults=True):
    """The fuel that is burnt in flight `case`: its `mass`, or the `range` that it must give."""

    mass: _Mass | None = None
    range: Annotated[Number, _positive("m")] | None = None
    consumption: Annotated[Number, _positive("kg/(N s)", below=1e-3)] | None = None
    case: str | None = None
    reserve: _Mass = 0.0
    density: Annotated[Number, _positive("kg/m³")] = 803.0
    tank: Annotated[Series, _SHARE] = (0.0, 1.0)
    in_wing: bool = True


class _Air(Table, frozen=True, omit_defaults=True, kw_only=True):
    altitude: Annotated[Number, Quantity("m", -2000, 32000)] = 0.0
    density: Annotated[Number, _positive("kg/m³")] | None = None
    speed_of_sound: Annotated[Number, _positive("m/s")] | None = None
    fuel: Annotated[Number, _SHARE] = 1.0


class Case(_Air, frozen=True):
    """Steady flight at a `mach` or a true `speed`, with the share `fuel` still to burn.

    The lift is the weight times `load_factor`, unless the `angle_of_attack` or the `lift_coefficient` is given.
    """

    mach: Annotated[Number, _positive(below=0.95)] | None = None
    speed: Annotated[Number, _positive("m/s")] | None = None
    load_factor: Annotated[Number, Quantity("", -100, 100)] = 1.0
    angle_of_attack: _Angle | None = None
    lift_coefficient: Annotated[Number, Quantity("", -10, 10)] | None = None
    viscosity: Annotated[Number, _positive("Pa s")] | None = None
    inertia_relief: bool = True
    rigid: bool = False


class Aero(Table, frozen=True, omit_defaults=True):
    """Choices for the lift and drag of the flight cases."""

    laminar_share: Annotated[Number, _SHARE] = 0.05
    thickest_at: Annotated[Number, _positive(below=1)] = 0.3
    korn_factor: Annotated[Number, _positive(below=1.1)] | None = None
    induced_drag: Literal["trefftz", "near-field"] = "trefftz"
    compressible: bool = True


class Flutter(_Air, frozen=True):
    """The search for flutter and divergence, in true airspeed up to `max_speed` or Mach 0.9."""

    aero: Literal["doublet-lattice", "quasi-steady"] = "doublet-lattice"
    modes: Annotated[int, Meta(ge=1, le=40)] = 8
    damping_ratio: Annotated[Number, Quantity("", 0, 0.3)] = 0.01
    max_speed: Annotated[Number, _positive("m/s")] | None = None
    required_speed: Annotated[Number, _positive("m/s")] | None = None


class Mesh(Table, frozen=True, omit_defaults=True):
    """The lattice's `strips` and the `boxes` in each; a beam's `elements`; a shell box's `shells` in each cell.

    A strip moves with a beam's own shapes, or by the `spline` "rigid" with rigid links to the nodes beside it.
    """

    strips: Annotated[int, Meta(ge=1, le=200)] = 16
    boxes: Annotated[int, Meta(ge=1, le=32)] = 4
    elements: Annotated[int, Meta(ge=1, le=MAX_BEAM_ELEMENTS)] = 16
    shells: Annotated[
        tuple[_Elements, _Elements, _Elements],
        Meta(description="three whole numbers up to 12: elements between spars, between ribs, and through the depth"),
    ] = (1, 1, 1)
    strength_at: Literal["ends", "middles"] = "ends"
    spline: Literal["beam", "rigid"] = "beam"


class Limit(Table, frozen=True, omit_defaults=True):
    """Bounds on an output. A violation is measured in units of `scale`, by default the size of the bound."""

    at_least: Annotated[Number, Quantity()] | None = None
    at_most: Annotated[Number, Quantity()] | None = None
    scale: Annotated[Number, _positive()] | None = None


class Wing(Table, frozen=True, omit_defaults=True):
    """A wing, what may change in it, and what is wanted of it. Without `objectives` its mass is minimised."""

    planform: Planform
    structure: Tube | Box | Shell
    walls: Annotated[dict[str, Wall], Meta(min_length=1, max_length=MAX_WALLS)]
    materials: Annotated[dict[str, Material], Meta(max_length=100)] = msgspec.field(default_factory=dict)
    masses: Annotated[tuple[PointMass, ...], Meta(max_length=100)] = ()
    aircraft: Aircraft = Aircraft()
    fuel: Fuel | None = None
    cases: Annotated[dict[str, Case], Meta(max_length=16)] = msgspec.field(default_factory=dict)
    aero: Aero = Aero()
    flutter: Flutter | None = None
    mesh: Mesh = Mesh()
    variables: Annotated[dict[str, Free], Meta(max_length=2000)] = msgspec.field(default_factory=dict)
    objectives: Annotated[dict[str, Literal["minimize", "maximize"]], Meta(max_length=16)] = msgspec.field(
        default_factory=dict
    )
    constraints: Annotated[
        dict[str, Annotated[Limit, Meta(description="a table such as { at_most = 1 }")]], Meta(max_length=500)
    ] = msgspec.field(default_factory=dict)

    def __hash__(self) -> int:
        # A problem holds its wing as static data, and the tables of names have no hash of their own.
        return hash(msgspec.json.encode(self))
