"""The subsonic doublet-lattice method (DLM), with the quartic kernel of Rodden, Taylor and McIntosh (1998).

The steady part is the vortex lattice. The oscillatory increment of Landahl's (1967) kernel is sampled at five points
on each panel's quarter-chord line, and a quartic through the samples is integrated against the singular denominator.
Those integrals depend on neither the frequency nor the Mach number, and are the same for all panels of two strips.

The lattice is one surface: a strip must not lie in the wake of another.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.xla.trigonometry import cos_sin
from diffaero.physics.aero import vortex_lattice
from diffaero.physics.aero.lattice import Lattice

# Desmarais's (1982) approximation D12.1: 1 - u / sqrt(1 + u²) is the sum of amplitude * exp(-rate * u), to 3e-5.
_RATES = 0.009054814793 * 2.0 ** np.arange(1, 13)
_AMPLITUDES = np.ravel(
    [
        [0.000319759140, -0.000055461471, 0.002726074362, 0.005749551566, 0.031455895072, 0.106031126212],
        [0.406838011567, 0.798112357155, -0.417749229098, 0.077480713894, -0.012677284771, 0.001787032960],
    ]
)

# Places on a quarter-chord line run from -1 to 1. The matrix takes integrals of their powers to weights of samples.
_SAMPLES = np.linspace(-1, 1, 5)
_TO_WEIGHTS = np.linalg.inv(np.vander(_SAMPLES, increasing=True))
_OWN_STRIP = np.array([[-2, 0, 2, 0, 2 / 3]]) @ _TO_WEIGHTS  # Hadamard's finite parts.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Samples(NamedTuple):
    """Where a receiving strip lies from the samples of every sending strip and image: each (samples, strips)."""

    distances: Array
    """Across the stream."""
    planar: Array
    """The weights of the kernel's K1."""
    nonplanar: Array
    """The weights of its K2."""


def downwash(lattice: Lattice, mach: ArrayLike, wavenumbers: Array) -> Array:
    """The normalwash factors: the incidence at each control point for a unit pressure jump coefficient on each panel.

    Their inverse is the matrix of aerodynamic influence coefficients (AIC). Incidence and pressure vary as
    exp(i omega t). `wavenumbers` are omega / V in 1/m, and `mach` is below 1. The result is complex, of shape
    (wavenumbers, panels, panels).
    """
    strips, chordwise = lattice.shape
    sides = lattice.side_points(0.25)[None, :, :, 0]
    doublets = sides[:, :-1] + (1 + _SAMPLES[:, None, None]) / 2 * jnp.diff(sides, axis=1)
    doublets = jnp.tile(doublets, (len(lattice.images()[1]), 1, 1))

    # One receiving strip at a time stays in the processor's cache. A derivative computes it again, for the same reason.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def rows(strip: tuple[Array, _Samples]) -> list[Array]:
        controls, samples = strip
        behind = (controls[None, None, :, None] - doublets[:, :, None]).reshape(len(doublets), strips, 1, -1)
        r = samples.distances[..., None, None]
        w1 = samples.planar[..., None, None]
        w2 = samples.nonplanar[..., None, None]
        parts = _kernel_increment(behind, r, w1, w2, mach, wavenumbers[None, None, :, None])
        # XLA's own sum takes longer than the kernel.
        return [jnp.ones(len(part)) @ part.reshape(len(part), -1) for part in parts]

    control_points = lattice.points(0.75)[:, 0].reshape(lattice.shape)
    real, imaginary = lax.map(rows, (control_points, _samples(lattice)))
    added = lax.complex(real, imaginary).reshape(strips, strips, -1, chordwise, chordwise).transpose(2, 0, 3, 1, 4)
    steady = vortex_lattice.downwash(lattice, mach)
    return steady[None] - added.reshape(-1, *steady.shape) * lattice.chords[None, None] / (8 * np.pi)


def _samples(lattice: Lattice) -> _Samples:
    """For every receiving strip, along a first axis."""
    strips, chordwise = lattice.shape
    centres = lattice.points(0.5)[::chordwise, 1:]
    normals = lattice.normals[::chordwise, 1:]
    half_widths = lattice.widths[::chordwise] / 2
    frames = jnp.stack([normals[:, ::-1] * np.array([[1, -1]]), normals])

    def strip(centre: Array, normal: Array, own: Array, sign: Array) -> _Samples:
        # In each sending strip's plane and out of it, in its half-widths.
        y, z = jnp.sum(frames * (centre[None] - centres)[None], axis=2)[:, :, None] / half_widths[None, :, None]
        sine, cosine = (frames @ normal)[:, :, None]
        first, second = _quartic_weights(jnp.where(own[:, None], 2, y), z)
        along = y - _SAMPLES[None]
        scale = sign / half_widths[:, None]
        planar = jnp.where(own[:, None], _OWN_STRIP, cosine * first)
        nonplanar = jnp.where(own[:, None], 0, z * (z * cosine + along * sine) * second)
        # Straight behind a doublet the kernel has a limit, which a tiny distance gives.
        distances = half_widths[:, None] * jnp.sqrt(along**2 + z**2 + 1e-18)
        return _Samples(distances=distances.T, planar=(scale * planar).T, nonplanar=(scale * nonplanar).T)

    def row(centre: Array, normal: Array, own: Array) -> _Samples:
        reflections, signs = lattice.images()
        in_plane = reflections[:, 1:]
        # A strip's image is never the strip itself.
        own = own[None] & (reflections[:, 1:2] > 0)
        by_image = jax.vmap(strip)(centre[None] * in_plane, normal[None] * in_plane, own, signs)
        return jax.tree.map(jnp.vstack, by_image)

    return jax.vmap(row)(centres, normals, jnp.eye(strips, dtype=bool))


def _quartic_weights(y: Array, z: Array) -> Array:
    """The weights of five samples in the integrals of their quartic over r² and over r⁴, r being from (y, z).

    The paper's closed forms lose their digits far from the strip and need cases near its plane. Gauss's rule does
    not, once its points are drawn toward the nearest place. `y` and `z` are columns; the result is (2, rows, 5).
    """
    nearest = jnp.clip(y, -1, 1)
    nearest, gap = lax.stop_gradient((nearest, jnp.sqrt((y - nearest) ** 2 + z**2)))
    low, high = jnp.arcsinh((np.array([-1, 1])[:, None, None] - nearest[None]) / gap[None])
    growth = jnp.exp(low + (high - low) * (1 + _GAUSS_POINTS[None]) / 2)
    places = nearest + gap * (growth - 1 / growth) / 2
    steps = gap * (growth + 1 / growth) * (high - low) * _GAUSS_WEIGHTS[None] / 4
    basis = jnp.stack([steps * places**power for power in range(5)], axis=2) @ _TO_WEIGHTS
    closeness = 1 / ((y - places) ** 2 + z**2)
    return jnp.einsum("irp,rpj->irj", jnp.stack([closeness, closeness**2]), basis)


def _kernel_increment(
    x: Array, r: Array, w1: Array, w2: Array, mach: ArrayLike, wavenumbers: Array
) -> tuple[Array, Array]:
    """The real and imaginary parts of (w1 K1 + w2 K2) exp(-i omega x / V), less its steady value.

    The point lies `x` behind the doublet and `r` to its side. The axes are (samples, strips, wavenumbers, pairs of
    panels), so that the sums of exponentials in the integrals I1 and I2 are products of matrices.
    """
    beta2 = 1 - jnp.square(mach)
    radius = jnp.sqrt(x**2 + beta2 * r**2)
    # These are r u and r sqrt(1 + u²), where u is the lower limit of the integrals.
    limit = (mach * radius - x) / beta2
    path = (radius - mach * x) / beta2
    side = jnp.where(limit < 0, -1.0, 1.0)
    sine = limit / path
    cosine = r / path
    m = mach * r / radius
    narrow = beta2 * (r / radius) ** 2
    closed_form = w1 * (side - sine + m * cosine)
    closed_form -= w2 * (2 * (side - sine) + cosine * (m * narrow + cosine * (2 * m * cosine + (m**2 - 1) * sine)))
    steady = w1 * (1 + x / radius) - w2 * (2 + x / radius * (2 + narrow))

    k1 = wavenumbers * r
    rates = _RATES[None, None, None]
    terms = (w1 * _AMPLITUDES[None, None, None] - w2 * _second_amplitudes()[None, None, None]) * k1 / (rates**2 + k1**2)
    decays = jnp.exp(-rates.mT * (side * limit / r))
    in_phase = closed_form - side * ((terms * k1) @ decays)
    lagging = (terms * rates) @ decays + wavenumbers * (w2 * r * m**2 * cosine)
    # From a negative limit, the integral is that over the whole line less a mirror image.
    wake = (1 - side) * (w1 - 2 * w2 - jnp.sum(terms * k1, axis=3, keepdims=True))

    cos, sin = cos_sin(wavenumbers * (mach * path))
    wake_cos, wake_sin = cos_sin(wavenumbers * x)
    real = in_phase * cos - lagging * sin + wake * wake_cos - steady
    imaginary = -lagging * cos - in_phase * sin - wake * wake_sin
    return real, imaginary


@functools.cache
def _second_amplitudes() -> np.ndarray:
    """The same exponentials fitted to 3 I2 at zero frequency, to 3e-3, so that one sum serves K1 and K2."""
    u = np.geomspace(1e-3, 1e3, 400)
    sine = u / np.sqrt(1 + u**2)
    return np.linalg.lstsq(np.exp(-np.outer(u, _RATES)), 2 - 3 * sine + sine**3)[0]
