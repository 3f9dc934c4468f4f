"""The spar: a pipe of four base plies in each segment, and flange plies over parts of it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.interpolation import midpoints
from diffaero.numerics.xla.rounding import product, quotient, running_sum
from diffaero.physics.structures.laminate import Material, laminate
from diffaero.physics.structures.pipe import Pipe, Wall, flange_pair, tube
from diffaero.problems.hpa.design import Drawing
from diffaero.problems.hpa.wing import Wing, span_position

WIDEST = 179.0
"""The angle that a flange may cover, degrees."""
NARROWEST_STEP = 0.002
"""How much wider a ply is than the one below, at least, m."""
_PLY_THICKNESS = 0.125e-3
# Namura rounds the minor Poisson ratio to 0.01, which scales both moduli by this. His density carries a fifth
# more for the rear spar.
_ROUNDING = (1 - 0.28**2 * 6 / 170) / (1 - 0.28 * 0.01)
_CARBON = Material(170e9 * _ROUNDING, 6e9 * _ROUNDING, 3.3e9, 3.3e9, 3.3e9, 0.28, 1.2 * 1350)


class Flanges(NamedTuple):
    """The flange plies. Arrays end in the shape (segments, plies), from the innermost ply."""

    angle: Array
    """That each strip covers, degrees."""
    start: Array
    """Where its mass starts, as a fraction of the segment."""
    end: Array
    first: Array
    """With `stop`: ranges of nodes, along a leading axis, that it stiffens. Sizing can leave a second range."""
    stop: Array


class PlyShapes(NamedTuple):
    """What level 2 makes of its steps."""

    length: Array
    """As a fraction of the segment."""
    anchor: Array
    angle: Array


class Spar(NamedTuple):
    """The properties of each cell."""

    radius: Array
    bending: Array
    """EI, from which the strains follow."""
    axial: Array
    compliance: Array
    """1 / EI, from which the moments and deflections follow."""
    twist_compliance: Array
    mass: Array
    """kg."""


def base_pipe(wing: Wing) -> Pipe:
    """Each segment without its flanges. The one outboard of the wire has 30° plies, and the others 45°."""
    n = len(wing.radius)
    walls = jax.tree.map(
        lambda a, b: np.where(np.arange(n) == n // 2, a, b), _wall(90, 30, -30, 90), _wall(90, 45, -45, 90)
    )
    return tube(walls, wing.radius)


def flange_plies(radius: Array, angle: Array) -> Pipe:
    """What each ply adds to its segment. `radius` broadcasts against `angle`, which is in degrees."""
    return flange_pair(_wall(0), radius, jnp.radians(angle))


def flange_angles(wing: Wing, extra_width: Array) -> Array:
    """The angles of plies that are this much wider than the narrowest, m."""
    return jnp.minimum(WIDEST, 30 + jnp.degrees(extra_width / wing.radius[:, None]))


def ply_shapes(wing: Wing, drawing: Drawing) -> PlyShapes:
    """The plies that level 2 draws."""
    anchor = 1 / (1 + jnp.exp(-50 * (drawing.anchor - 0.5)))
    return PlyShapes(
        length=1 - jnp.minimum(1, running_sum(drawing.shortening.T).T),
        anchor=quotient(jnp.round(anchor * 1e4), 1e4)[:, None],
        angle=flange_angles(wing, running_sum(drawing.widening.T).T - NARROWEST_STEP),
    )


def lay(wing: Wing, shapes: PlyShapes) -> Flanges:
    """Flanges of these shapes."""
    length, anchor, angle = shapes
    start = product(anchor, 1 - length)
    end = anchor + product(length, 1 - anchor)
    lowest = wing.first_nodes[:-1, None]
    highest = wing.first_nodes[1:, None]
    first = jnp.clip(wing.grid.first_from(ply_position(wing, start)), lowest, highest)
    stop = jnp.clip(wing.grid.first_from(ply_position(wing, end)), lowest, highest)
    return Flanges(angle=angle, start=start, end=end, first=first[None], stop=stop[None])


def ply_position(wing: Wing, fraction: Array) -> Array:
    """The span positions of fractions of each segment, shape (segments, plies)."""
    return span_position(wing.joints[:-1, None], wing.joints[1:, None], fraction)


def whole_spar(wing: Wing, angle: Array) -> Spar:
    """The spar whose plies have these angles and run the whole of their segments."""
    base = base_pipe(wing)
    plies = flange_plies(wing.radius[:, None], angle)
    pipe = jax.tree.map(lambda own, added: own + added.sum(axis=1), base, plies)
    radius = wing.in_cells(wing.radius)
    cells = jax.tree.map(wing.in_cells, pipe)
    # A node on a joint has the mass of both segments.
    on_joint = wing.grid.position(wing.grid.inner_nodes) == wing.in_cells(wing.joints[:-1])
    inner = wing.in_cells(jnp.append(0, (pipe.mass / wing.radius)[:-1]))
    return _spar(
        radius, cells.bending, cells.axial, cells.torsional, wing.step * (cells.mass + on_joint * inner * radius)
    )


@jax.jit
def build_spar(wing: Wing, flanges: Flanges) -> Spar:
    """The spar with these flanges."""
    grid = wing.grid
    base = base_pipe(wing)
    plies = flange_plies(wing.radius[:, None], flanges.angle)
    radius = wing.in_cells(wing.radius)
    torsional = wing.in_cells(base.torsional)
    added = grid.spread(flanges.first, flanges.stop, jnp.stack([plies.bending, plies.axial], axis=-1)[None])
    bending = wing.in_cells(base.bending) + added[:, 0]
    axial = wing.in_cells(base.axial) + added[:, 1]

    # A ply has mass at both its ends, even if it has no length, and at the radius of the cell that an end falls in.
    starts = jnp.hstack([wing.joints[:-1, None], ply_position(wing, flanges.start)])
    ends = jnp.hstack([wing.joints[1:, None], ply_position(wing, flanges.end)])
    per_radius = jnp.hstack([base.mass[:, None], plies.mass]) / wing.radius[:, None]
    mass = wing.step * radius * grid.spread(grid.first_from(starts), grid.first_past(ends), per_radius)
    return _spar(radius, bending, axial, torsional, mass)


def _spar(radius: Array, bending: Array, axial: Array, torsional: Array, mass: Array) -> Spar:
    return Spar(
        radius=radius,
        bending=bending,
        axial=axial,
        compliance=1 / bending,
        twist_compliance=1 / midpoints(jnp.append(torsional, torsional[-1])),
        mass=mass,
    )


@functools.cache
def _wall(*angles: float) -> Wall:
    """Plies at these angles, in degrees, as constants."""
    with jax.core.eval_context():
        plies = np.full(len(angles), _PLY_THICKNESS), np.radians(angles)
        return jax.device_get(jax.jit(lambda: Wall.of(laminate(_CARBON, *plies)))())
