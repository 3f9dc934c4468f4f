"""Strip theory: each streamwise strip is a rigid aerofoil in incompressible flow (Theodorsen 1935)."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.interpolation import midpoints
from diffaero.physics.aero.lattice import Lattice, Motion

# Here compressibility, which strips leave out, adds 5 % to the lift by Prandtl and Glauert's rule.
_HIGHEST_MACH = 0.3


def forces(lattice: Lattice, motion: Motion, wavenumbers: Array) -> Array:
    """The forces on the coordinates, over dynamic pressure, at each omega / V in 1/m: complex, (wavenumbers, n, n).

    A strip that bends along its chord counts as the nearest straight one. Sweep scales a strip's loads by the
    cosine of its quarter-chord line's, which is exact for an endless wing. Strips do not feel the wing's image.
    """
    leading = lattice.corners[:, 0, 0]
    trailing = lattice.corners[:, -1, 0]
    mid_chords = midpoints(trailing + leading) / 2
    b = midpoints(trailing - leading)[None] / 2
    spans = _normal_widths(lattice)

    # For a unit of heave, up in semichords, and of pitch, nose up about mid-chord.
    k = wavenumbers[:, None] * b
    by_heave = -1j * k * theodorsen(k)
    by_pitch = (1 + 0.5j * k) * theodorsen(k)
    lifts = [2 * by_heave + k**2, 2 * by_pitch + 1j * k]
    moments = [by_heave, by_pitch - 0.5j * k + k**2 / 8]
    sections = jnp.array([lifts, moments]) * (2 * np.pi * b**2 * spans[None])[None, None]

    heave, pitch = _straighten(lattice, motion, mid_chords)
    rigid = jnp.stack([heave / b.T, pitch])
    return jnp.einsum("isa,ijks,jsb->kab", rigid, sections, rigid)


def influence(lattice: Lattice) -> Array:
    """The steady pressure coefficients for a radian of incidence at each box, shape (boxes, boxes), on equal boxes.

    Each strip is a row of lumped vortices in two dimensions, whose lift slope is 2π times the cosine of its sweep.
    """
    chordwise = lattice.shape[1]
    # From each box's vortex to each control point, in box chords.
    distances = np.subtract.outer(np.arange(chordwise), np.arange(chordwise)) + 0.5
    section = np.linalg.inv(1 / (4 * np.pi * distances))
    return jnp.kron(jnp.diag(_normal_widths(lattice) / lattice.widths[::chordwise]), section)


def ideal_drag(lattice: Lattice) -> Array:
    """As `drag.trefftz_drag`, for the same lift spread elliptically. Strips have no induced drag of their own."""
    lifts = lattice.areas * lattice.normals[:, 2]
    semispan = lattice.corners[-1, 0, 1]
    return jnp.outer(lifts, lifts) / (2 * np.pi * semispan**2)


def compressibility_warnings(subject: str, mach: float, remedy: str) -> list[str]:
    """One warning if the speed of `subject` is too high for strips, and else none."""
    if not mach > _HIGHEST_MACH:
        return []
    return [
        f"Compressibility: {subject} is at Mach {mach:.2f}. "
        f"Strips are incompressible, which holds to Mach {_HIGHEST_MACH:g}. {remedy}"
    ]


def theodorsen(k: Array) -> Array:
    """Theodorsen's function C(k) to 1e-10, for reduced frequencies from 0 up. It is differentiable."""
    rates, weights = _lags()
    k = k[..., None]
    return 1 - (1j * k / (jnp.expand_dims(rates, tuple(range(k.ndim - 1))) + 1j * k)) @ weights


@functools.cache
def _lags() -> tuple[np.ndarray, np.ndarray]:
    """Wagner's function is an integral of decaying exponentials (Sears 1940): the trapezium rule in their log rate."""
    from scipy.special import i0, i1, k0, k1

    step = 0.25
    x = np.exp(np.arange(-26, 3, step))
    return x, step / (x * ((k0(x) - k1(x)) ** 2 + np.pi**2 * (i0(x) + i1(x)) ** 2))


def _normal_widths(lattice: Lattice) -> Array:
    """Each strip's width times the cosine of its quarter-chord line's sweep, m."""
    widths = lattice.widths[:: lattice.shape[1]]
    quarter_chords = 0.75 * lattice.corners[:, 0, 0] + 0.25 * lattice.corners[:, -1, 0]
    return widths**2 / jnp.sqrt(widths**2 + jnp.diff(quarter_chords) ** 2)


def _straighten(lattice: Lattice, motion: Motion, middle: Array) -> tuple[Array, Array]:
    """Each strip's heave at x = `middle` and its pitch, by least squares: shape (strips, coordinates)."""
    x = jnp.hstack([lattice.points(fraction)[:, 0].reshape(lattice.shape) for fraction in (0.25, 0.75)])
    heights = jnp.hstack([matrix.reshape(*lattice.shape, -1) for matrix in (motion.at_load, motion.at_control)])
    centre = jnp.mean(x, axis=1, keepdims=True)
    pitch = jnp.einsum("sp,spa->sa", centre - x, heights) / jnp.sum((centre - x) ** 2, axis=1, keepdims=True)
    return jnp.mean(heights, axis=1) + (centre - middle[:, None]) * pitch, pitch
