"""Symmetric laminates by their lamination parameters (Tsai and Hahn 1980), and their feasible region.

A set of four parameters holds the means of (cos 2θ, sin 2θ, cos 4θ, sin 4θ) over the fibre angles θ, which run from the
x axis toward the y axis. The in-plane set weighs all plies alike, and the bending set by the square of their height.
All zeros is quasi-isotropic; the two sines are zero in a balanced laminate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.physics.structures.laminate import Material, ShellSection, laminate

ROUNDING = 0.05
"""How widely the kink of an absolute value is rounded. It moves no boundary."""
SHARPNESS = 500.0
"""Of the smooth maximum over the relations between the two sets."""


class LaminationParameters(NamedTuple):
    """The eight numbers, each from -1 to 1, that fix a symmetric laminate's stiffness but for its thickness."""

    in_plane: Array
    """(4,)."""
    bending: Array
    """(4,)."""

    def section(self, material: Material, thickness: ArrayLike) -> ShellSection:
        """The section of a laminate with these parameters. Thickness in m."""
        # A ply's stiffness has five Fourier terms in its angle. So five evenly spread plies, some perhaps of negative
        # thickness, have the stiffness of any set of parameters.
        angles = np.arange(5) * np.pi / 5

        def equivalent(xi: Array) -> ShellSection:
            return laminate(material, thickness * (1 + 2 * harmonics(angles) @ xi) / 5, angles)

        membrane = equivalent(self.in_plane)
        flexural = equivalent(self.bending)
        return membrane._replace(b=jnp.zeros((3, 3)), d=flexural.a * thickness**2 / 12)

    def infeasibility(self) -> Array:
        """Three smooth constraints, at most zero for every real laminate: in-plane, bending, and between the two.

        The first two are exact: a laminate has that set of four if its constraint holds. The third is necessary but
        not sufficient, as no closed form of the region of all eight is known.
        """
        in_plane, bending = self
        return jnp.stack([_violation(in_plane), _violation(bending), _incompatibility(in_plane, bending)])


def harmonics(angles: ArrayLike) -> Array:
    """The parameters of single plies, (..., 4), at `angles` in radians."""
    twice = 2 * jnp.asarray(angles)
    return jnp.stack([jnp.cos(twice), jnp.sin(twice), jnp.cos(2 * twice), jnp.sin(2 * twice)], axis=-1)


def _violation(xi: Array) -> Array:
    """The feasible region of one set (Hammer, Bendsøe, Lipton and Pedersen 1997), as a single inequality.

    The covariance of cos 2θ and sin 2θ cannot be negative. With p and q the means of exp(2iθ) and exp(4iθ), that is
    |q - p²| <= 1 - |p|². Both sides pass through one rising function that is flat at zero.
    """
    cos2, sin2, cos4, sin4 = xi
    squared = (cos4 - cos2**2 + sin2**2) ** 2 + (sin4 - 2 * cos2 * sin2) ** 2
    room = 1 - cos2**2 - sin2**2
    return squared / jnp.sqrt(squared + ROUNDING**2) - room * jnp.abs(room) / jnp.sqrt(room**2 + ROUNDING**2)


def _incompatibility(in_plane: Array, bending: Array) -> Array:
    """The relations between the sets (Grenestedt and Gudmundson 1993; Bloomfield, Diaconu and Weaver 2009).

    Take a function of the angle that runs from 0 to 1 and has the in-plane mean a. Its bending mean is least, a³, when
    all of it lies at the mid-surface. With (1 + cos 2θ) / 2 and the like, that is ξ_D >= (ξ_A + 1)³ / 4 - 1.
    """
    offsets, slopes = _unit_functions()
    excess = (offsets + slopes @ in_plane) ** 3 - (offsets + slopes @ bending)
    # Unlike a Kreisselmeier-Steinhauser sum, this mean never exceeds the maximum, so it refuses no real laminate.
    return jax.nn.softmax(SHARPNESS * excess) @ excess


def _unit_functions() -> tuple[np.ndarray, np.ndarray]:
    """Mixtures of cos 2(θ - φ) and cos 4(θ - φ), scaled to run from 0 to 1: `offsets + slopes @ harmonics(θ)`."""
    turns, mixes = np.meshgrid(np.arange(24) * np.pi / 12, np.arange(-4, 5) * np.pi / 8)
    turn = turns.ravel()
    mix = mixes.ravel()
    first = np.cos(mix)
    second = np.sin(mix)
    slopes = np.stack(
        [first * np.cos(turn), first * np.sin(turn), second * np.cos(2 * turn), second * np.sin(2 * turn)]
    )
    # In u = cos 2(θ - φ) a mixture is a parabola, with its extremes at the ends or the vertex.
    vertex = np.clip(-first / np.where(second == 0, 1, 4 * second), -1, 1)
    extremes = [first * u + second * (2 * u**2 - 1) for u in (-1, 1, vertex)]
    span = np.ptp(extremes, axis=0)
    return -np.min(extremes, axis=0) / span, (slopes / span).T
