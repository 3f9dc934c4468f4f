"""An O-mesh round a section, differentiable in its points, and its warping as the wall moves.

A Karman-Trefftz map takes the section to a near-circle. Rays at equal angles from its centre are mapped back, and the
nodes are placed along them by arc length. Points in the plane are complex numbers here.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

# In chords. So far away, a point vortex would change the lift by about 0.1 %, and none is used.
FAR_FIELD = 500.0
# A thinner base is closed.
_THINNEST_BASE = 1e-4
_POINTS_PER_SIDE = 1024
# The distances along the surface, in chords, over which the nose and the tail are measured.
_NOSE_REACH = 0.01
_TAIL_REACH = 0.02
# The ratio of each cell's height to the one before, against the distance from the wall, on a mesh of about 48 layers.
_DISTANCES = (1e-5, 1e-2, 1e-1, 1e2)
_GROWTH = (1.45, 1.25, 1.25, 2.0)
# In warping, how far from the wall a ray follows its own wall node, and how far any node moves, in chords.
_WARP_NEAR = 0.03
_WARP_FAR = 3.0


def o_mesh(x: ArrayLike, y: ArrayLike, reynolds: ArrayLike | None, cells: tuple[int, int]) -> Array:
    """Nodes of shape (layers + 1, around, 2) for `cells` = (around, layers). Row 0 is the wall, in Selig order.

    The first height suits the Reynolds number, or for None inviscid flow, in which a blunt base is closed. A section
    whose image is not star-shaped gets NaN.
    """
    return _nodes(*_outline(x, y), reynolds, cells)


def warp_matrix(nodes: np.ndarray) -> np.ndarray:
    """Shape (layers + 1, around, around). Times the wall's displacements, (around, 2), it gives those of `nodes`.

    This is inverse distance weighting: each node blends its own ray's displacement with the mean of them all,
    weighted by the inverse cube of the distance.
    """
    wall = nodes[0]
    distances = np.linalg.norm(nodes[:, :, None] - wall[None, None], axis=-1)
    nearest = distances.min(axis=-1, keepdims=True)
    weights = (distances + 1e-12) ** -3
    own = np.exp(-((nearest / _WARP_NEAR) ** 2))
    blend = own * np.eye(len(wall))[None] + (1 - own) * weights / weights.sum(axis=-1, keepdims=True)
    return blend * np.exp(-((nearest / _WARP_FAR) ** 2))


@jax.jit
def _outline(x: Array, y: Array) -> tuple[Array, Array]:
    """Arc lengths and dense points on the cubic spline through the section, closest at the nose and the tail."""
    points = x + 1j * y
    lengths = jnp.sqrt(jnp.diff(x) ** 2 + jnp.diff(y) ** 2)
    knots = jnp.append(0.0, jnp.cumsum(lengths))
    slopes = _spline_slopes(lengths, jnp.diff(points) / lengths)

    nose = knots[jnp.argmin(x)]
    fraction = (1 - np.cos(np.linspace(0, np.pi, _POINTS_PER_SIDE))) / 2
    arc = jnp.append(nose * fraction, nose + (knots[-1] - nose) * fraction[1:])
    ends = _interval(arc, knots)[None] + np.arange(2)[:, None]
    return arc, _hermite(arc, knots[ends], points[ends], slopes[ends])


def _spline_slopes(lengths: Array, secants: Array) -> Array:
    """The slopes at the knots of the cubic spline whose end pieces are parabolas."""
    before = lengths[:-1]
    after = lengths[1:]
    weight = after / (before + after)
    rhs = jnp.hstack([2 * secants[0], 3 * (weight * secants[:-1] + (1 - weight) * secants[1:]), 2 * secants[-1]])
    lower = jnp.hstack([0, weight, 1])
    diagonal = np.r_[1, np.full(len(weight), 2.0), 1]
    upper = jnp.hstack([1, 1 - weight, 0])
    slopes = lax.linalg.tridiagonal_solve(lower, diagonal, upper, jnp.stack([rhs.real, rhs.imag], axis=1))
    return slopes[:, 0] + 1j * slopes[:, 1]


@partial(jax.jit, static_argnums=3)
def _nodes(arc: Array, outline: Array, reynolds: Array | None, cells: tuple[int, int]) -> Array:
    """The mesh on what `_outline` gives."""
    around, layers = cells
    gap = outline[0] - outline[-1]
    # Inviscid flow would expand to a vacuum round the corners of a base.
    blunt = (jnp.abs(gap) > _THINNEST_BASE) & (reynolds is not None)
    outline = jnp.where(blunt, outline, _closed(arc, outline))
    inset = jnp.where(blunt, jnp.abs(jnp.where(blunt, gap, 1)) / 2, 1e-9)
    tail, nose, power = _singular_points(arc, outline, inset)

    def to_circle(log_ratio: Array) -> Array:
        w = jnp.exp(log_ratio / power)
        return (1 + w) / (1 - w)

    def from_circle(image: Array) -> Array:
        ratio = jnp.exp(power * jnp.log((image - 1) / (image + 1)))
        return (tail - nose * ratio) / (1 - ratio)

    # The branch of the logarithm follows the surface from the nose, since camber takes it past the principal one.
    log_ratio = jnp.log((outline - tail) / (outline - nose))
    image = to_circle(log_ratio.real + 1j * _unwrapped(log_ratio.imag))
    image = jnp.where(blunt | ((arc > 0) & (arc < arc[-1])), image, 1.0)

    # The centroid of the near-circle, and the polar angle of each point about it.
    swept = (image[:-1].conj() * image[1:]).imag
    centre = jnp.sum(swept * (image[:-1] + image[1:])) / (3 * jnp.sum(swept))
    angle = _unwrapped(jnp.angle(centre - image)) + np.pi
    rising = lax.cummax(angle) + np.linspace(-1e-10, 1e-10, len(angle))

    # A base gets whole faces, so that both its corners are nodes.
    span = rising[-1] - rising[0]
    on_base = jnp.where(blunt, jnp.ceil(around * (1 - span / (2 * np.pi))).clip(1, around // 4), 0)
    index = np.arange(around)
    fraction = index / (around - on_base)
    base = outline[-1] + gap * (index - around + on_base).clip(0) / on_base.clip(1)
    on_surface = partial(_catmull_rom, rising[0] + span * jnp.where(fraction <= 1, fraction, 1), rising)
    wall = jnp.where(fraction <= 1, on_surface(outline), base)
    wall_image = jnp.where(fraction <= 1, on_surface(image), to_circle(jnp.log((base - tail) / (base - nose))))

    # Far from the wall the rays come to equal angles.
    spokes = (wall_image - centre)[:, None]
    equal = (rising[0] + rising[-1]) / 2 + 2 * np.pi * (index - (around - on_base) / 2) / around
    turn = jnp.angle(jnp.exp(1j * equal)[:, None] / spokes)

    def on_rays(log_offset: Array | np.ndarray) -> Array:
        offset = jnp.exp(log_offset)
        return from_circle(centre + spokes * (1 + offset) * jnp.exp(1j * turn * offset / (0.3 + offset)))

    # Each ray is sampled densely, to find where along it the layers' distances from the wall fall.
    samples = np.linspace(np.log(1e-10), np.log(20 * FAR_FIELD), 160)
    rays = on_rays(samples[None])
    steps = jnp.diff(rays, axis=1)
    travelled = jnp.cumsum(jnp.sqrt(steps.real**2 + steps.imag**2 + 1e-30), axis=1)
    offsets = jax.vmap(jnp.interp, (None, 0, None))(_log_distances(reynolds, layers), jnp.log(travelled), samples[1:])
    nodes = jnp.vstack([wall, (on_rays(offsets) - rays[:, :1] + wall[:, None]).T])
    star_shaped = jnp.max(rising - angle) < 0.05
    return jnp.where(star_shaped, jnp.stack([nodes.real, nodes.imag], axis=-1), jnp.nan)


def _closed(arc: Array, outline: Array) -> Array:
    """The outline with its surfaces drawn together, over a tenth of the chord and ten heights of the base."""
    gap = outline[0] - outline[-1]
    reach = jnp.minimum(0.1 + 10 * jnp.abs(gap.imag), 0.9)
    from_lower_end = arc[-1] - arc
    upper = (1 - arc / reach).clip(0) ** 2
    lower = (1 - from_lower_end / reach).clip(0) ** 2
    return outline - gap / 2 * (upper - lower)


def _catmull_rom(at: Array, knots: Array, values: Array) -> Array:
    """A smooth interpolant, since the corners of a polygon would roughen the derivatives of the forces."""
    near = jnp.clip(_interval(at, knots)[None] + np.arange(-1, 3)[:, None], 0, len(knots) - 1)
    x = knots[near]
    y = values[near]
    return _hermite(at, x[1:3], y[1:3], (y[2:] - y[:2]) / (x[2:] - x[:2]))


def _interval(at: Array, knots: Array) -> Array:
    return jnp.clip(jnp.searchsorted(knots, at) - 1, 0, len(knots) - 2)


def _hermite(at: Array, x: Array, y: Array, slopes: Array) -> Array:
    """Hermite's cubic. Axis 0 of the last three arguments holds the two ends."""
    length = x[1] - x[0]
    rise = y[1] - y[0]
    t = (at - x[0]) / length
    return y[0] + t * (rise + (1 - t) * ((1 - t) * (length * slopes[0] - rise) - t * (length * slopes[1] - rise)))


def _singular_points(arc: Array, outline: Array, inset: Array) -> tuple[Array, Array, Array]:
    """The map's singular points, `inset` inside the tail and half a nose radius inside the nose, and its power."""
    end = (outline[0] + outline[-1]) / 2
    # A soft maximum finds the nose, so that the mesh moves smoothly with the points.
    reach = (outline - end).real ** 2 + (outline - end).imag ** 2
    tip = jnp.sum(jax.nn.softmax(reach / 1e-4 + jnp.log(jnp.asarray(jnp.gradient(arc)))) * arc)
    stations = jnp.stack([_TAIL_REACH, arc[-1] - _TAIL_REACH, tip - _NOSE_REACH, tip + _NOSE_REACH, tip])
    points = _catmull_rom(stations, arc, outline)
    edges = points[:4] - jnp.stack([outline[0], outline[-1], points[4], points[4]])
    upper, lower, above, below = edges / jnp.abs(edges)

    inward = (above - below) / jnp.abs(above - below) / 1j
    cosine = (above / inward).real.clip(0.05)
    radius = _NOSE_REACH * (1 - cosine**2) / (2 * cosine)
    wedge = jnp.angle(lower / upper).clip(0, np.pi / 2)
    tail = end + inset * (upper + lower) / jnp.abs(upper + lower)
    return tail, points[4] + inward * radius / 2, 2 - wedge / np.pi


def _unwrapped(angles: Array) -> Array:
    """The angles without jumps, keeping the one at the nose."""
    turns = jnp.cumsum(jnp.round(jnp.diff(angles, prepend=angles[:1]) / (2 * np.pi)))
    return angles - 2 * np.pi * (turns - turns[_POINTS_PER_SIDE - 1])


def _log_distances(reynolds: Array | None, layers: int) -> Array:
    """The logarithm of each layer's distance from the wall. More layers refine the same distribution evenly."""
    # With 48 layers, the first centres lie near y+ = 0.75.
    first = 2e-3 if reynolds is None else 7e-6 * (5.5e6 / reynolds) ** 0.9
    origin = first / 0.45
    logs = jnp.linspace(jnp.log(origin), jnp.log(origin + FAR_FIELD), 256)
    density = 1 / jnp.interp(logs, np.log(_DISTANCES), np.log(_GROWTH))
    count = jnp.cumsum(density) - (density + density[0]) / 2
    return jnp.log(jnp.exp(jnp.interp(np.arange(1, layers + 1) / layers, count / count[-1], logs)) - origin)
