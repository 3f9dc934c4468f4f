"""One design as a wing with no variables."""

from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from diffaero.io.toml import Table, convert
from diffaero.wing.checks import check_wing
from diffaero.wing.geometry import along, section_ends
from diffaero.wing.parameters import Parametrization, PlainDesign
from diffaero.wing.schema import GivenWing, Wing
from diffaero.wing.structures import model_of
from diffaero.wing.structures.walls import Zone

# Where the 24 control points of a cubic B-spline act: the means of each three neighbouring knots.
_CONTROL_FRACTIONS = np.convolve(np.pad(np.linspace(0, 1, 22), 2, mode="edge"), np.ones(3) / 3, "valid")
_WHOLE_SPAN = Zone("", 0, 1)

_Table = TypeVar("_Table", bound=Table)


def fixed_wing(wing: Wing, x: np.ndarray) -> Wing:
    """The wing with a design's values in place of its variables."""
    parametrization = Parametrization(wing)
    design = _on_its_own_span(parametrization.plain_at(x), parametrization.middle)
    values = msgspec.to_builtins(design, enc_hook=lambda value: value.tolist())
    fixed = convert(_filled(msgspec.to_builtins(wing), values) | {"variables": {}}, GivenWing)
    check_wing(Parametrization(fixed))  # The bounds may allow designs that cannot be built.
    return fixed


def _on_its_own_span(design: PlainDesign, middle: PlainDesign) -> PlainDesign:
    """The design with its places and curves given as fractions of its own semispan and zones.

    While spans and the ends of zones vary, those are fractions of the `middle` design, which move with their sections.
    """
    old = section_ends(middle)
    new = section_ends(design)

    def moved(fractions: Any) -> Any:
        return fractions if np.array_equal(old, new) else np.interp(fractions, old, new)

    def refitted(table: _Table, keys: tuple[str, ...], was: Zone, now: Zone) -> _Table:
        if was == now and np.array_equal(old, new):
            return table
        fractions = was.fractions(np.interp(now.start + _CONTROL_FRACTIONS * (now.end - now.start), new, old))
        curves = {}
        for key in keys:
            points = getattr(table, key)
            if points is not None and np.ptp(points) > 0:
                curves[key] = along(points, fractions)
        return replace(table, **curves)

    model = model_of(middle)
    moved_walls = {name: replace(wall, to=moved(wall.to)) for name, wall in design.walls.items()}
    moved_layout = model_of(replace(design, walls=moved_walls)).walls
    walls = {}
    for name, wall in moved_walls.items():
        part = model.walls.parts_of(name)[0]
        was = next(zone for zone in model.walls.zones(part) if zone.name == name)
        now = next(zone for zone in moved_layout.zones(part) if zone.name == name)
        plies = tuple(refitted(ply, ("thickness", "angle"), was, now) for ply in wall.plies)
        walls[name] = replace(refitted(wall, ("thickness",), was, now), plies=plies)
    return replace(
        design,
        planform=refitted(design.planform, ("thickness_ratio", "twist", "camber"), _WHOLE_SPAN, _WHOLE_SPAN),
        structure=refitted(design.structure, model.span_curves, _WHOLE_SPAN, _WHOLE_SPAN),
        walls=walls,
        masses=tuple(replace(body, span=moved(body.span)) for body in design.masses),
        fuel=design.fuel and replace(design.fuel, tank=moved(design.fuel.tank)),
    )


def _filled(given: Any, values: Any) -> Any:
    """The `values` under the keys that were `given`, so that defaults stay unsaid. A series of one is a number."""
    if isinstance(values, dict):
        return {key: _filled(item, values.get(key, item)) for key, item in given.items()}
    if isinstance(values, tuple):
        return [_filled(*pair) for pair in zip(given, values, strict=True)]
    return values[0] if isinstance(values, list) and len(values) == 1 else values
