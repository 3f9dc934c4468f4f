"""One design as a wing with no variables, and that as a file."""

from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from diffaero.io.toml import convert
from diffaero.wing.checks import check_wing
from diffaero.wing.geometry import along, section_ends
from diffaero.wing.parameters import Numbers
from diffaero.wing.schema import FORMAT, Design, Tube, Wing
from diffaero.wing.structures.walls import Zone, parts_of, zones_of

# Where the 24 control points of a cubic B-spline act: the means of each three neighbouring knots.
_CONTROL_SHARES = np.convolve(np.pad(np.linspace(0, 1, 22), 2, mode="edge"), np.ones(3) / 3, "valid")


def fixed_wing(wing: Wing, x: np.ndarray) -> Wing:
    """The wing with a design's values in place of its variables."""
    numbers = Numbers(wing)
    design = _on_its_own_span(numbers.at(x), numbers.middle)
    values = msgspec.to_builtins(design, enc_hook=lambda value: value.tolist())
    fixed = convert(_filled(msgspec.to_builtins(wing), values) | {"variables": {}}, Wing)
    check_wing(Numbers(fixed))  # The bounds may allow designs that cannot be built.
    return fixed


def wing_text(wing: Wing) -> str:
    """The text of a wing file, which holds every number in full."""
    import tomlkit

    return tomlkit.dumps({"format": FORMAT} | msgspec.json.decode(msgspec.json.encode(wing)))


def _on_its_own_span(design: Design, middle: Design) -> Design:
    """The design with its places and curves given as shares of its own semispan and zones.

    While spans and the ends of zones vary, those are shares of the `middle` design, which move with their sections.
    """
    old, new = section_ends(middle), section_ends(design)

    def moved(shares: Any) -> Any:
        return shares if np.array_equal(old, new) else np.interp(shares, old, new)

    def redrawn(table: Design, keys: tuple[str, ...], was: Zone, now: Zone) -> Design:
        if was == now and np.array_equal(old, new):
            return table
        shares = was.shares(np.interp(now.start + _CONTROL_SHARES * (now.end - now.start), new, old))
        curves = {key: points for key in keys if (points := getattr(table, key)) is not None and np.ptp(points) > 0}
        return replace(table, **{key: along(points, shares) for key, points in curves.items()})

    walls = {name: replace(wall, to=moved(wall.to)) for name, wall in design.walls.items()}
    placed, whole = replace(design, walls=dict(walls)), Zone("", 0, 1)
    for name, wall in walls.items():
        part = parts_of(design.structure)[(wall.parts or [name])[0]][0]
        zones = [next(zone for zone in zones_of(own, part) if zone.name == name) for own in (middle, placed)]
        plies = tuple(redrawn(ply, ("thickness", "angle"), *zones) for ply in wall.plies)
        walls[name] = replace(redrawn(wall, ("thickness",), *zones), plies=plies)
    return replace(
        design,
        planform=redrawn(design.planform, ("thickness_ratio", "twist", "camber"), whole, whole),
        structure=redrawn(design.structure, ("diameter",) * isinstance(design.structure, Tube), whole, whole),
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
