"""The tables of a wing file, which are also the classes that build a wing in Python. docs/wing-file.md has every key.

A `Number` is given as a number, a `Free` variable, or text that names entries of `Wing.variables`, such as
"90 - angle". A `Series` is one of those or a list of them. Where it runs along the span, it holds the control points of
a B-spline. The tables are generic in the two, so that the same classes hold a design: see `parameters.Design`.
"""

# A default is a value as it is given, which a design's tables do not hold.
# mypy: disable-error-code="assignment"

import math
from typing import Annotated, Generic, Literal, NamedTuple, TypeAlias

import msgspec
from msgspec import Meta
from msgspec.structs import replace as replace
from typing_extensions import TypeVar

from diffaero.errors import InputError
from diffaero.io.toml import Table

FORMAT = 1
MAX_SERIES = 200
MAX_WALLS = 100
MAX_BEAM_ELEMENTS = 1000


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
GivenNumber: TypeAlias = Annotated[float | str | Free, Meta(description=_NUMBER)]
GivenSeries: TypeAlias = Annotated[
    GivenNumber | Annotated[tuple[GivenNumber, ...], Meta(min_length=1, max_length=MAX_SERIES)],
    Meta(description=f"{_NUMBER}; or a list of up to {MAX_SERIES} of those"),
]
Number = TypeVar("Number", covariant=True, default=GivenNumber)
Series = TypeVar("Series", covariant=True, default=GivenSeries)

_FRACTION = Quantity("", 0, 1)
_Angle: TypeAlias = Annotated[Number, Quantity("deg", -80, 80)]
_Mass: TypeAlias = Annotated[Number, Quantity("kg", 0)]
_Stress: TypeAlias = Annotated[Number, _positive("Pa")]
_Gauge: TypeAlias = Annotated[Series, _positive("mm")]
_Fibres: TypeAlias = Annotated[Series, Quantity("deg", -360, 360)]
_Parameters: TypeAlias = Annotated[Series, Quantity("", -1, 1)]
_Depth: TypeAlias = Annotated[Series, Quantity("", 0.001, 1)]
_Pitch: TypeAlias = Annotated[Number, _positive("m")]
_Elements: TypeAlias = Annotated[int, Meta(ge=1, le=12)]


class Section(Table, Generic[Number], frozen=True, omit_defaults=True):
    """A straight-edged part of the planform. `span` is along y, and `sweep` is that of the quarter chord."""

    span: Annotated[Number, _positive("m")]
    taper: Annotated[Number, _positive()] = 1.0
    sweep: _Angle[Number] = 0.0
    dihedral: _Angle[Number] = 0.0
    twist: _Angle[Number] = 0.0


class Planform(Table, Generic[Number, Series], frozen=True, omit_defaults=True):
    """The right wing, from the centre line to the tip. The left one is its mirror image."""

    root_chord: Annotated[Number, _positive("m")]
    sections: Annotated[tuple[Section[Number], ...], Meta(min_length=1, max_length=50)]
    thickness_ratio: Annotated[Series, _positive(below=1)] = 0.12
    twist: Annotated[Series, Quantity("deg", -80, 80)] = 0.0
    camber: Annotated[Series, Quantity("", -0.2, 0.2)] = 0.0


class _Structure(Table, Generic[Number], frozen=True, omit_defaults=True, kw_only=True, tag_field="kind"):
    safety_factor: Annotated[Number, _positive()] = 1.5
    mass_factor: Annotated[Number, _positive()] = 1.0


class Tube(_Structure[Number], Generic[Number, Series], frozen=True, tag="tube"):
    """A round tube at the chord fraction `axis`. Its `diameter` is a fraction of the wing's thickness."""

    axis: Annotated[Number, _FRACTION] = 0.35
    diameter: _Depth[Series] = 1.0


class Box(_Structure[Number], Generic[Number, Series], frozen=True, tag="box"):
    """A beam that is a box between two `spars`, given as fractions of the chord. Its ribs have no mass."""

    spars: Annotated[Series, _FRACTION] = (0.15, 0.6)
    depth: _Depth[Series] = 0.9
    rib_pitch: _Pitch[Number] = 0.5
    stringer_pitch: _Pitch[Number] | None = None


class Shell(_Structure[Number], Generic[Number, Series], frozen=True, tag="shell"):
    """A box of shell elements: two skins, two or more `spars`, and streamwise `ribs`, root and tip included."""

    spars: Annotated[Series, _FRACTION] = (0.15, 0.6)
    depth: _Depth[Series] = 0.9
    ribs: Annotated[int, Meta(ge=2, le=200)] = 11
    stringer_pitch: _Pitch[Number] | None = None


class Material(Table, Generic[Number], frozen=True, omit_defaults=True):
    """Isotropic with `modulus`, or a ply with `e1`, `e2` and `g12`, whose axis 1 is along its fibres."""

    density: Annotated[Number, _positive("kg/m³")]
    poisson: Annotated[Number, Quantity("", 0, 0.5)] = 0.3
    modulus: _Stress[Number] | None = None
    strength: _Stress[Number] | None = None
    e1: _Stress[Number] | None = None
    e2: _Stress[Number] | None = None
    g12: _Stress[Number] | None = None
    g23: _Stress[Number] | None = None
    tension_1: _Stress[Number] | None = None
    compression_1: _Stress[Number] | None = None
    tension_2: _Stress[Number] | None = None
    compression_2: _Stress[Number] | None = None
    shear: _Stress[Number] | None = None


class Ply(Table, Generic[Series], frozen=True, omit_defaults=True):
    """A layer whose fibres are turned by `angle` from the span toward the leading edge."""

    angle: _Fibres[Series]
    thickness: _Gauge[Series]


class Wall(Table, Generic[Number, Series], frozen=True, omit_defaults=True):
    """The layup of some `parts`, from where the walls before it end `to` a fraction of the semispan.

    It has `plies`, or a `thickness`: alone, shared among equal plies at `angles`, or with the lamination parameters
    `in_plane` and `bending`.
    """

    material: str
    parts: tuple[str, ...] = ()
    to: Annotated[Number, _FRACTION] = 1.0
    thickness: _Gauge[Series] | None = None
    angles: _Fibres[Series] | None = None
    plies: Annotated[tuple[Ply[Series], ...], Meta(max_length=MAX_SERIES)] = ()
    symmetric: bool = False
    in_plane: _Parameters[Series] | None = None
    bending: _Parameters[Series] | None = None
    criterion: Literal["von-mises", "tsai-wu", "max-strain"] | None = None
    strain_limit: Annotated[Number, _positive(below=0.2)] | None = None


class PointMass(Table, Generic[Number], frozen=True, omit_defaults=True):
    """A body on each wing, at fractions of the semispan and of the local chord, and `height` m above it."""

    mass: _Mass[Number]
    span: Annotated[Number, _FRACTION]
    chord: Annotated[Number, Quantity()] = 0.25
    height: Annotated[Number, Quantity("m")] = 0.0
    pitch_inertia: Annotated[Number, Quantity("kg m²", 0)] = 0.0


class Aircraft(Table, Generic[Number], frozen=True, omit_defaults=True):
    """All but the wings, their point masses and the fuel. The drags add, and `drag_coefficient` is on the wing area."""

    mass: _Mass[Number] = 0.0
    drag_area: Annotated[Number, Quantity("m²", 0)] = 0.0
    drag_coefficient: Annotated[Number, Quantity("", 0)] = 0.0


class Fuel(Table, Generic[Number, Series], frozen=True, omit_defaults=True):
    """The fuel that is burnt in flight `case`: its `mass`, or the `range` that it must give."""

    mass: _Mass[Number] | None = None
    range: Annotated[Number, _positive("m")] | None = None
    consumption: Annotated[Number, _positive("kg/(N s)", below=1e-3)] | None = None
    case: str | None = None
    reserve: _Mass[Number] = 0.0
    density: Annotated[Number, _positive("kg/m³")] = 803.0
    tank: Annotated[Series, _FRACTION] = (0.0, 1.0)
    in_wing: bool = True


class _Air(Table, Generic[Number], frozen=True, omit_defaults=True, kw_only=True):
    altitude: Annotated[Number, Quantity("m", -2000, 32000)] = 0.0
    density: Annotated[Number, _positive("kg/m³")] | None = None
    speed_of_sound: Annotated[Number, _positive("m/s")] | None = None
    fuel: Annotated[Number, _FRACTION] = 1.0


class Case(_Air[Number], frozen=True):
    """Steady flight at a `mach` or a true `speed`, with the fraction `fuel` still to burn.

    The lift is the weight times `load_factor`, unless the `angle_of_attack` or the `lift_coefficient` is given.
    """

    mach: Annotated[Number, _positive(below=0.95)] | None = None
    speed: Annotated[Number, _positive("m/s")] | None = None
    load_factor: Annotated[Number, Quantity("", -100, 100)] = 1.0
    angle_of_attack: _Angle[Number] | None = None
    lift_coefficient: Annotated[Number, Quantity("", -10, 10)] | None = None
    viscosity: Annotated[Number, _positive("Pa s")] | None = None
    inertia_relief: bool = True
    rigid: bool = False


class Aero(Table, Generic[Number], frozen=True, omit_defaults=True):
    """Choices for the lift and drag of the flight cases. The `method` "strips" has no tip loss or compressibility."""

    laminar_share: Annotated[Number, _FRACTION] = 0.05
    thickest_at: Annotated[Number, _positive(below=1)] = 0.3
    korn_factor: Annotated[Number, _positive(below=1.1)] | None = None
    induced_drag: Literal["trefftz", "near-field"] = "trefftz"
    compressible: bool = True
    method: Literal["vortex-lattice", "strips"] = "vortex-lattice"


class Flutter(_Air[Number], frozen=True):
    """The search for flutter and divergence, in true airspeed up to `max_speed` or Mach 0.9.

    It is made on the lowest natural modes and on residual vectors, or else on just the lowest `modes`.
    `margins` adds constraints against hump modes, and against a near loss of stiffness, below the critical speed.
    """

    aero: Literal["doublet-lattice", "quasi-steady", "strips"] = "doublet-lattice"
    modes: Annotated[int, Meta(ge=1, le=40)] | None = None
    damping_ratio: Annotated[Number, Quantity("", 0, 0.3)] = 0.01
    max_speed: Annotated[Number, _positive("m/s")] | None = None
    required_speed: Annotated[Number, _positive("m/s")] | None = None
    margins: bool = False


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


class Limit(Table, Generic[Number], frozen=True, omit_defaults=True):
    """Bounds on an output. A violation is measured in units of `scale`, by default the size of the bound."""

    at_least: Annotated[Number, Quantity()] | None = None
    at_most: Annotated[Number, Quantity()] | None = None
    scale: Annotated[Number, _positive()] | None = None


class Wing(Table, Generic[Number, Series], frozen=True, omit_defaults=True):
    """A wing, what may change in it, and what is wanted of it. Without `objectives` its mass is minimised."""

    planform: Planform[Number, Series]
    structure: Tube[Number, Series] | Box[Number, Series] | Shell[Number, Series]
    walls: Annotated[dict[str, Wall[Number, Series]], Meta(min_length=1, max_length=MAX_WALLS)]
    materials: Annotated[dict[str, Material[Number]], Meta(max_length=100)] = msgspec.field(default_factory=dict)
    masses: Annotated[tuple[PointMass[Number], ...], Meta(max_length=100)] = ()
    aircraft: Aircraft[Number] = Aircraft()
    fuel: Fuel[Number, Series] | None = None
    cases: Annotated[dict[str, Case[Number]], Meta(max_length=16)] = msgspec.field(default_factory=dict)
    aero: Aero[Number] = Aero()
    flutter: Flutter[Number] | None = None
    mesh: Mesh = Mesh()
    variables: Annotated[dict[str, Free], Meta(max_length=2000)] = msgspec.field(default_factory=dict)
    objectives: Annotated[dict[str, Literal["minimize", "maximize"]], Meta(max_length=16)] = msgspec.field(
        default_factory=dict
    )
    constraints: Annotated[
        dict[str, Annotated[Limit[Number], Meta(description="a table such as { at_most = 1 }")]], Meta(max_length=500)
    ] = msgspec.field(default_factory=dict)

    def __hash__(self) -> int:
        # A problem holds its wing as static data, and the tables of names have no hash of their own.
        return hash(msgspec.json.encode(self))


GivenWing: TypeAlias = Wing[GivenNumber, GivenSeries]
"""The type that a file's content is checked against."""


def given_keys(table: Table, *keys: str) -> list[str]:
    """Those of the `keys` that the table has a value for."""
    values = {key: getattr(table, key) for key in keys}
    return [key for key, value in values.items() if value is not None and not (type(value) is tuple and not value)]


def require_one(table: Table, *keys: str, optional: bool = False) -> None:
    """Refuse a table that has several of these keys, or none unless they are `optional`."""
    given = given_keys(table, *keys)
    if len(given) > 1 or not (given or optional):
        found = f"It has {' and '.join(given)}" if given else f"It has no {' or '.join(keys)}"
        raise InputError(f"{found}. Give just one of: {', '.join(keys)}.")


def require_all_or_none(table: Table, *keys: str) -> None:
    """Refuse a table that has only some of these keys."""
    given = given_keys(table, *keys)
    if 0 < len(given) < len(keys):
        raise InputError(f"It has {given[0]}, but not all that goes with it. Give each of: {', '.join(keys)}.")
