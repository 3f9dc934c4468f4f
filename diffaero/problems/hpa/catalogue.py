"""The twenty types of problem, and the objectives and constraints that they choose from."""

from typing import NamedTuple

from diffaero.core.description import Objective

GOALS = {
    1: (Objective("power", "W"), 10.0),
    2: (Objective("drag", "N"), 1.0),
    3: (Objective("speed", "m/s", maximize=True), 1.0),
    4: (Objective("deflection", "m"), 0.5),
    5: (Objective("twist", "deg"), 0.1),
    6: (Objective("span_efficiency", maximize=True), 0.1),
    7: (Objective("empty_mass", "kg"), 1.0),
    8: (Objective("span", "m"), 1.0),
    9: (Objective("root_incidence", "deg"), 1.0),
    10: (Objective("wire_tension", "N"), 200.0),
    11: (Objective("payload", "kg", maximize=True), 10.0),
}
"""By the paper's numbers: the objective, and the factor on its penalty in an unconstrained twin."""

LIMITS = {
    1: ("g_strain", 10.0),
    2: ("g_tip_rise", 2.0),
    3: ("g_clearance", 2.0),
    4: ("g_power", 0.1),
    5: ("g_speed", 10.0),
}
"""By the paper's numbers: the constraint, and its weight in the penalty."""


class Airframe(NamedTuple):
    """What a type of problem leaves to the designer, beside the wing's shape and plies."""

    plies: int = 20
    """Flange plies in each segment."""
    wire: bool = False
    dihedral: float | None = None
    """Degrees, or None where it is a variable."""
    payload: bool = False


class Kind(NamedTuple):
    """A problem, before its level and number of segments are chosen."""

    name: str
    goals: tuple[int, ...]
    limits: tuple[int, ...]
    """In the order of the author's program, which puts the third before the second."""
    airframe: Airframe
    penalized: bool = False
    """The unconstrained twin: the limits are a penalty on every objective."""


_FREE = Airframe()
_FLAT = Airframe(dihedral=0.0)
_LIGHT = Airframe(10, wire=True)
_BRACED = Airframe(wire=True)
_LOADED = Airframe(wire=True, payload=True)
_TYPES = [
    Kind("hpa131", (2,), (1, 3, 2), Airframe(10, wire=True, dihedral=4.0)),
    Kind("hpa142", (1,), (1, 3, 2, 5), _FREE),
    Kind("hpa143", (3,), (1, 3, 2, 4), _FREE),
    Kind("hpa241", (1, 3), (1, 3, 2, 4), _LIGHT),
    Kind("hpa222", (1, 4), (1, 5), _FLAT),
    Kind("hpa233", (2, 11), (1, 3, 2), _LOADED),
    Kind("hpa244", (3, 5), (1, 3, 2, 4), _BRACED),
    Kind("hpa245", (3, 10), (1, 3, 2, 4), _BRACED),
    Kind("hpa341", (1, 3, 6), (1, 3, 2, 4), _LIGHT),
    Kind("hpa322", (1, 4, 5), (1, 5), _FLAT),
    Kind("hpa333", (2, 9, 11), (1, 3, 2), _LOADED),
    Kind("hpa344", (2, 3, 5), (1, 3, 2, 4), _BRACED),
    Kind("hpa345", (1, 3, 10), (1, 3, 2, 4), _BRACED),
    Kind("hpa441", (2, 3, 5, 7), (1, 3, 2, 4), _BRACED),
    Kind("hpa422", (1, 4, 5, 8), (1, 5), _FLAT),
    Kind("hpa443", (3, 6, 7, 10), (1, 3, 2, 4), _BRACED),
    Kind("hpa541", (2, 3, 5, 6, 7), (1, 3, 2, 4), _BRACED),
    Kind("hpa542", (1, 3, 9, 10, 11), (1, 3, 2, 4), _LOADED),
    Kind("hpa641", (1, 3, 5, 6, 7, 8), (1, 3, 2, 4), _BRACED),
    Kind("hpa941", (1, 3, 5, 6, 7, 8, 9, 10, 11), (1, 3, 2, 4), _LOADED),
]
# A name's digits are the number of objectives, the number of constraints, and an index.
_TWINS = [kind._replace(name=f"{kind.name[:4]}0{kind.name[5]}", penalized=True) for kind in _TYPES]

KINDS = {kind.name: kind for kind in sorted(_TYPES + _TWINS)}
