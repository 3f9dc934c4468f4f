"""What the two forms of the flutter equation share. `pk` has the unsteady one, and `quasi_steady` the other."""

import abc
from enum import IntEnum
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.physics.aeroelastic.gaf import Air

STEPS = 26
"""The longest step of a sweep is its top speed over this."""
NEUTRAL_GROWTH = 1e-7
"""Growth or damping below this is rounding, on an undamped mode that the air does not touch."""


class Onset(IntEnum):
    """How the first growing oscillation appears."""

    NONE = 0
    """There is none in the search. The speed is the highest searched, with zero derivatives, and the frequency zero."""
    CROSSING = 1
    """A root crosses the imaginary axis: flutter proper."""
    MERGER = 2
    """Past divergence, two growing real roots merge into a pair. The frequency is zero."""
    FIRST_SPEED = 3
    """The wing is already unstable at the first speed of the sweep, which is returned with zero derivatives."""
    UNRESOLVED = 4
    """A p-k root grows whose crossing was not found. The speed is the lowest at which it did, with zero derivatives."""


class Flutter(NamedTuple):
    """The lowest speed at which an oscillation grows."""

    speed: Array
    """m/s."""
    frequency: Array
    """rad/s."""
    onset: Array
    """An `Onset`."""


class System(eqx.Module):
    """A wing in the air, in the coordinates of its natural modes of unit modal mass. Speeds are in m/s."""

    frequencies: Array
    """Shape (modes,), rad/s, all positive."""
    damping_ratio: ArrayLike
    """The structure's: one number, or one for each mode."""
    air: Air

    @abc.abstractmethod
    def roots(self, speeds: Array) -> Array:
        """An exponent p of a motion exp(p t) for each mode, at rising, positive speeds: shape (speeds, modes)."""

    @abc.abstractmethod
    def flutter(self, max_speed: ArrayLike | None = None) -> Flutter:
        """Search up to `max_speed`, or to the end of the air's sweep. Derivatives are taken at the solution."""

    @abc.abstractmethod
    def flutter_mode(self, speed: Array, frequency: Array) -> Array:
        """The complex amplitude of each mode at a flutter point. No derivatives."""

    @abc.abstractmethod
    def damping_margin(self) -> Array:
        """The lowest damping ratio of any oscillation at any speed of the air's sweep."""

    @abc.abstractmethod
    def steady_gaf(self, speed: Array) -> Array:
        """The aerodynamic stiffness over the dynamic pressure, at this speed's Mach number: shape (modes, modes)."""


def growth(roots: Array) -> Array:
    """Re p / |p|: minus the damping ratio."""
    return roots.real / jnp.abs(roots)
