"""The stability chain: from modes and generalised aerodynamic forces to flutter, divergence, margins and V-g curves.

The Goland problem, wing files and `diffaero.flutter` all go through `StabilityAnalysis`. Each brings a structure and
an `Aerodynamics` on the same coordinates, which are those that move the lattice.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.aggregates import ks
from diffaero.numerics.dense import determinant, inverse
from diffaero.numerics.roots import zero_with_derivative
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic import divergence as static_stability
from diffaero.physics.aeroelastic.divergence import Divergence
from diffaero.physics.aeroelastic.gaf import (
    MACHS,
    Air,
    Knots,
    QuasiSteadyGAF,
    UnsteadyGAF,
    doublet_lattice_gaf,
    harmonic_gaf,
    strip_gaf,
)
from diffaero.physics.aeroelastic.pk import PKSystem
from diffaero.physics.aeroelastic.quasi_steady import QuasiSteadySystem
from diffaero.physics.aeroelastic.system import NEUTRAL_GROWTH, STEPS, Flutter, System, growth

DOUBLET_LATTICE = "doublet-lattice"
STRIPS = "strips"
QUASI_STEADY = "quasi-steady"
METHODS = {
    DOUBLET_LATTICE: "the doublet lattice and p-k",
    STRIPS: "strip theory and p-k",
    QUASI_STEADY: "quasi-steady aerodynamics",
}
"""Each aerodynamic method by its name, and in words."""

# A reduced frequency. Here Theodorsen's function, which a quasi-steady method takes for 1, is 0.83 - 0.17 i.
_QUASI_STEADY_LIMIT = 0.1
# With ten modes the aggregate is above the largest growth by 0.003 at most.
_KS_WEIGHT = 2000.0
# The margins look at these fractions of the critical speed. docs/wing.md says how their sizes were chosen.
_SPEED_FRACTIONS = np.concatenate([[0.15, 0.3, 0.42], np.linspace(0.5, 0.93, 10)])
_LEAST_DAMPING = 0.025
_DAMPING_KEPT = 0.3
_LEAST_STIFFNESS = 0.25


class Aerodynamics(eqx.Module):
    """An aerodynamic method on some coordinates. A GAF that is given is used, and any other comes from the lattice."""

    method: str = eqx.field(static=True)
    """One of `METHODS`."""
    lattice: Lattice | None = None
    motion: Motion | None = None
    semichord: ArrayLike | None = None
    """Of the reduced frequency, m."""
    machs: Knots = eqx.field(static=True, default=MACHS)
    """The knots of the doublet lattice's table. A single one holds at every speed."""
    quasi_steady: QuasiSteadyGAF | None = None
    unsteady: UnsteadyGAF | None = None

    def quasi_steady_gaf(self) -> QuasiSteadyGAF:
        """By the vortex lattice."""
        if self.quasi_steady is not None:
            return self.quasi_steady
        assert self.lattice is not None
        assert self.motion is not None
        return QuasiSteadyGAF.from_lattice(self.lattice, self.motion)

    def unsteady_gaf(self, shapes: Array | None = None) -> UnsteadyGAF:
        """By the method, which is not the quasi-steady one. With `shapes`, on those modes."""
        if self.unsteady is not None:
            return self.unsteady if shapes is None else self.unsteady.project(shapes)
        assert self.lattice is not None
        assert self.motion is not None
        assert self.semichord is not None
        motion = self.motion if shapes is None else self.motion.project(shapes)
        if self.method == STRIPS:
            return strip_gaf(self.lattice, motion, self.semichord)
        return doublet_lattice_gaf(self.lattice, motion, self.semichord, self.machs)

    def without_lattice(self) -> "Aerodynamics":
        """With only the GAF that are given, so that lattices of all sizes share a compiled search."""
        return dataclasses.replace(self, lattice=None, motion=None)


class ElasticStructure(Protocol):
    """What the chain needs of a structure. It asks for each only when a result depends on it."""

    @property
    def frequencies(self) -> Array:
        """Of the natural modes and any residual vectors, rad/s."""

    @property
    def shapes(self) -> Array | None:
        """Shape (coordinates, modes), of unit modal mass. None if the coordinates are the modes themselves."""

    @property
    def flexibility(self) -> Array | None:
        """Among the coordinates. Without it, divergence is sought among the modes, which is less exact."""


class ModalStructure(NamedTuple):
    """An `ElasticStructure` of plain arrays."""

    frequencies: Array
    shapes: Array | None = None
    flexibility: Array | None = None


class Margins(NamedTuple):
    """How narrowly a wing escapes flutter or divergence below its critical speed. Each is met at or below zero.

    An optimiser finds hump modes, whose damping dips almost to zero and recovers, and the like in stiffness. On a
    slightly different model, such as a finer mesh, the dip passes zero and the critical speed falls by a third.
    """

    damping: Array
    stiffness: Array


MARGIN_TOLERANCES = {"g_damping": 0.5, "g_stiffness": 0.5}
"""The margins are there to absorb a change of model, so a verification may use up half of each."""


class RootLocus(NamedTuple):
    """What the V-g and V-f diagrams and the picture of the flutter mode are drawn from."""

    speeds: ArrayLike
    """m/s."""
    roots: Array
    """Shape (speeds, modes)."""
    flutter_mode: Array
    """The complex amplitude of each natural mode. It means nothing unless flutter was found."""


@dataclasses.dataclass(frozen=True)
class StabilityAnalysis:
    """Flutter and divergence of one wing. Each result is worked out on first use, so make and use one in one trace."""

    structure: ElasticStructure
    aerodynamics: Aerodynamics
    air: Air
    damping_ratio: ArrayLike
    """The structure's: one number, or one for each mode."""
    max_speed: Array | None = None
    """Where the searches end, m/s. By default, and always for quasi-steady flutter, that is `MAX_MACH`."""
    counts_divergence: bool = True
    """If false, the critical speed is that of flutter."""

    @cached_property
    def system(self) -> System:
        """The flutter equation."""
        frequencies = self.structure.frequencies
        if self.aerodynamics.method != QUASI_STEADY:
            return PKSystem(frequencies, self.damping_ratio, self.air, self._unsteady_gaf)
        shapes = self.structure.shapes
        gaf = self._quasi_steady_gaf if shapes is None else self._quasi_steady_gaf.project(shapes)
        return QuasiSteadySystem(frequencies, self.damping_ratio, self.air, gaf)

    @cached_property
    def flutter(self) -> Flutter:
        """The lowest speed at which an oscillation grows, or else `max_speed`."""
        found = self.system.flutter(self.max_speed)
        # A search that meets NaN finds no instability, which must not read as the best of speeds.
        has_modes = jnp.isfinite(self.structure.frequencies).all()
        return found._replace(speed=jnp.where(has_modes, found.speed, jnp.nan))

    @property
    def flutter_in_range(self) -> Array:
        """Whether the method holds at the flutter's reduced frequency."""
        if self.aerodynamics.method == QUASI_STEADY:
            semichord = self.aerodynamics.semichord
            highest = _QUASI_STEADY_LIMIT
        else:
            semichord = self._unsteady_gaf.semichord
            highest = self._unsteady_gaf.reduced_frequencies[-1]
        assert semichord is not None
        return self.flutter.frequency * semichord <= highest * self.flutter.speed

    @cached_property
    def divergence(self) -> Divergence:
        """The lowest speed at which the wing has no static stiffness left, or else `max_speed`."""
        flexibility = self.structure.flexibility
        if flexibility is not None:
            return static_stability.divergence(flexibility, self._steady_gaf, self.air, self.max_speed)
        max_speed = self.air.sweep()[-1] if self.max_speed is None else self.max_speed
        return static_stability.modal_divergence(self.system, max_speed)

    @cached_property
    def critical_speed(self) -> Array:
        """The lower of the two speeds."""
        if not self.counts_divergence:
            return self.flutter.speed
        return jnp.minimum(self.flutter.speed, self.divergence.speed)

    @cached_property
    def margins(self) -> Margins:
        """Below the critical speed."""
        return self.margins_below(self.critical_speed)

    def margins_below(self, speed: Array) -> Margins:
        """Below a critical speed that is known already."""
        system = self.system
        if isinstance(system, QuasiSteadySystem):
            # The margins follow each mode up from rest, as only the p-k method does.
            assert self.aerodynamics.semichord is not None
            gaf = harmonic_gaf(system.gaf, self.aerodynamics.semichord)
            system = PKSystem(system.frequencies, self.damping_ratio, self.air, gaf)
        assert isinstance(system, PKSystem)
        return Margins(damping=damping_shortfall(system, speed), stiffness=stiffness_shortfall(system, speed))

    def flutter_constraint(self, required_speed: ArrayLike) -> Array:
        """See `largest_growth`."""
        return largest_growth(self.system, required_speed)

    def divergence_constraint(self, required_speed: Array) -> Array:
        """The dynamic pressure over that of divergence, less 1: at most 0 if the wing does not diverge there."""
        flexibility = self.structure.flexibility
        if flexibility is None:
            return static_stability.modal_pressure_ratio(self.system, required_speed) - 1
        return static_stability.pressure_ratio(flexibility, self._steady_gaf, self.air, required_speed) - 1

    def curves(self, speeds: Array) -> tuple[Array, Array]:
        """The V-g and V-f curves at rising speeds: damping ratios, and frequencies in Hz, of shape (speeds, modes)."""
        roots = self.system.roots(speeds)
        return -growth(roots), roots.imag / (2 * np.pi)

    def root_locus(self, speeds: Array, flutter_speed: Array, flutter_frequency: Array) -> RootLocus:
        """At rising speeds. The flutter point is given, in m/s and rad/s, so that its search is not compiled again."""
        return RootLocus(speeds, self.system.roots(speeds), self.system.flutter_mode(flutter_speed, flutter_frequency))

    @cached_property
    def _unsteady_gaf(self) -> UnsteadyGAF:
        """On the modes."""
        return self.aerodynamics.unsteady_gaf(self.structure.shapes)

    @cached_property
    def _quasi_steady_gaf(self) -> QuasiSteadyGAF:
        """On the coordinates."""
        return self.aerodynamics.quasi_steady_gaf()

    @cached_property
    def _steady_gaf(self) -> Array:
        """The aerodynamic stiffness on the coordinates, as a series for `at_mach`."""
        if self.aerodynamics.method == STRIPS or len(self.aerodynamics.machs) == 1:
            return self.aerodynamics.unsteady_gaf().table[:, 0, 0]
        # At zero frequency the doublet lattice is the vortex lattice.
        return self._quasi_steady_gaf.stiffness


def largest_growth(system: System, speed: ArrayLike) -> Array:
    """A smooth upper bound on minus the damping ratio of all roots up to a speed: at most 0 if none flutters."""
    return ks(growth(system.roots(speed * jnp.arange(1.0, STEPS + 1) / STEPS)), _KS_WEIGHT)


def damping_shortfall(system: PKSystem, critical_speed: Array) -> Array:
    """At most 0 if every mode keeps a damping ratio of 0.025, or else 30 % of the most that it has had."""
    damping = -growth(system.roots(critical_speed * _SPEED_FRACTIONS, steps=6))
    is_slower = np.tri(len(damping), dtype=bool)[..., None]
    most_so_far = jnp.max(jnp.where(is_slower, damping[None], -1), axis=1)
    shortfalls = jnp.minimum(_LEAST_DAMPING, _DAMPING_KEPT * most_so_far) - damping
    is_neutral = jnp.all(jnp.abs(damping) < NEUTRAL_GROWTH, axis=0, keepdims=True)
    return jnp.max(jnp.where(is_neutral, -_LEAST_DAMPING, shortfalls)) / _LEAST_DAMPING


def stiffness_shortfall(system: PKSystem, critical_speed: Array) -> Array:
    """At most 0 if the determinant of the static stiffness keeps a quarter of its value at rest.

    Near the critical speed less is asked, so that a wing may diverge there.
    """

    def kept(speed: Array) -> Array:
        matrix = system.matrices(jnp.zeros(1, complex), speed)[0].real / system.frequencies[:, None] ** 2
        # By Jacobi's formula, the relative change of a determinant is the trace of A⁻¹ dA.
        relative_change = zero_with_derivative(jnp.sum(inverse(lax.stop_gradient(matrix)).T * matrix))
        return determinant(matrix) * (1 + relative_change)

    required = np.minimum(_LEAST_STIFFNESS, (1 - _SPEED_FRACTIONS**2) / 2)
    return jnp.max(required - jax.vmap(kept)(critical_speed * _SPEED_FRACTIONS)) / _LEAST_STIFFNESS
