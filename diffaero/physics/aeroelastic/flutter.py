"""Quasi-steady flutter at matched Mach number, with implicit derivatives."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.dense import null_vectors, unpivoted_inverse
from diffaero.numerics.roots import Sample, close_bracket, derivative_only, implicit_root
from diffaero.numerics.state_space import characteristic_polynomials, count_unstable, nearby_roots
from diffaero.numerics.trees import select
from diffaero.numerics.xla.deadlocks import in_turn
from diffaero.numerics.xla.kernels import in_few_kernels
from diffaero.physics.aeroelastic.air_loads import Air, AirLoads, at_mach

# A bracket that closes with more growth than this has closed on a jump, not on a crossing.
_JUMP = 1e-4
_NEWTON_STEPS, _TOLERANCE = 6, 1e-6
# The sweep takes this many speeds at a time, which fill a CPU's vectors.
_GROUP = 8
# From the four lowest frequencies times this, Newton's method found the growing root of 999 Goland wings in 1,000.
_TOWARD_FLUTTER = 0.2 + 0.8j


class Onset(IntEnum):
    """How the first growing oscillation appears."""

    NONE = 0
    """There is none below the cap. The speed is the cap, with zero derivatives, and the frequency is zero."""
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


class ModalSystem(eqx.Module):
    """A wing in the air, in the coordinates of its natural modes of unit modal mass."""

    frequencies: Array
    """Shape (modes,), rad/s."""
    damping_ratio: float
    loads: AirLoads
    """Projected on the mode shapes."""
    air: Air

    def matrices(self, speed: Array) -> tuple[Array, Array, Array]:
        """M, C and K of `M z'' + C z' + K z = 0` at a speed in m/s."""
        series = jnp.stack([self.loads.inertia, self.loads.damping, self.loads.stiffness], axis=1)
        inertia, damping, stiffness = self.air.density / 2 * at_mach(series, speed / self.air.speed_of_sound)
        return (
            jnp.eye(len(self.frequencies)) - inertia,
            jnp.diag(2 * self.damping_ratio * self.frequencies) - speed * damping,
            jnp.diag(self.frequencies**2) - speed**2 * stiffness,
        )

    def state_matrix(self, speed: Array) -> Array:
        """The first-order form. Its state is (frequencies * z, z'), which balances the entries."""
        mass, damping, stiffness = self.matrices(speed)
        lower = -unpivoted_inverse(mass) @ jnp.concatenate([stiffness / self.frequencies[None], damping], axis=1)
        return jnp.block([[jnp.zeros_like(mass), jnp.diag(self.frequencies)], [lower]])

    def roots(self, speeds: Array) -> Array:
        """The exponents p of the motions exp(p t), shape (speeds, 2 modes), in no order. No derivatives."""
        return jax.vmap(self._eigenvalues)(speeds)

    def damping_margin(self) -> Array:
        """The lowest damping ratio of any oscillation at any speed of the sweep."""
        swept = jax.vmap(self._least_damped)(self.air.sweep())
        speed, growth, root = jax.tree.map(lambda a: a[jnp.argmax(swept.value)], swept)
        moved = root + derivative_only(self._linearize(speed, root, simple=growth > -1)(self, speed))
        return -_growth(moved)

    def flutter(self) -> Flutter:
        """Search up to the cap without derivatives, then differentiate at the solution."""
        frozen = jax.tree.map(lax.stop_gradient, self)
        speed, root, onset = frozen._search()
        crossing, merger = onset == Onset.CROSSING, onset == Onset.MERGER
        root_change = frozen._linearize(speed, root, simple=crossing)
        speed = implicit_root(lambda v: root_change(self, v).real, speed, crossing | merger)
        frequency = root.imag + derivative_only(jnp.where(crossing, root_change(self, speed).imag, 0))
        return Flutter(speed, frequency, onset)

    def flutter_mode(self, speed: Array, frequency: Array) -> Array:
        """The complex amplitude of each mode at a flutter point. No derivatives."""
        return null_vectors(self._dynamic_stiffness(1j * frequency, speed))[1]

    def _dynamic_stiffness(self, root: Array, speed: Array) -> Array:
        return _at_root(root, *self.matrices(speed))

    def _linearize(self, speed: Array, root: Array, simple: Array) -> Callable[["ModalSystem", Array], Array]:
        """How far from `root`, to first order, the root of a nearby system at a nearby speed lies.

        With T(p) = p² M + p C + K singular and u, v its null vectors, that is -u T v / (u T'(p) v). At a root
        that is not `simple` the denominator vanishes and is left out: the condition of a merger is u T v = 0.
        """
        left, right = null_vectors(self._dynamic_stiffness(root, speed))
        mass, damping, _ = self.matrices(speed)
        denominator = lax.stop_gradient(jnp.where(simple, left @ (2 * root * mass + damping) @ right, 1))
        return lambda system, speed: -(left @ system._dynamic_stiffness(root, speed) @ right) / denominator

    @in_few_kernels
    def _follow_to_axis(self, start: Sample, active: Array) -> tuple[Sample, Array]:
        """Where the root of `start` crosses, and whether that was found, by Newton's method on ln det T."""

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            count, speed, root, _ = state
            root *= 1 + 1e-10  # T has no inverse at the root itself.
            matrices, rates = jax.jvp(self.matrices, (speed,), (jnp.ones_like(speed),))
            weights = unpivoted_inverse(_at_root(root, *matrices)).T
            by_root = jnp.sum(weights * (2 * root * matrices[0] + matrices[1]))
            change, slope = -1 / by_root, -jnp.sum(weights * _at_root(root, *rates)) / by_root
            move = -(root + change).real / slope.real
            converged = jnp.abs(move / speed) + jnp.abs(change / root) < _TOLERANCE
            return count + 1, speed + move, root + change + move * slope, converged

        first: tuple[Array, ...] = jnp.asarray(0), start.x, start.extra, jnp.asarray(False)
        _, speed, root, converged = lax.while_loop(lambda s: active & (s[0] < _NEWTON_STEPS) & ~s[3], step, first)
        return Sample(speed, jnp.zeros_like(speed), root), converged & (root.imag > 1e-6 * jnp.abs(start.extra))

    def _eigenvalues(self, speed: Array) -> Array:
        return in_turn(jnp.linalg.eigvals)(self.state_matrix(speed))

    def _least_damped(self, speed: Array) -> Sample:
        return _fastest_growing(speed, self._eigenvalues(speed))

    @in_few_kernels
    def _count_unstable(self, speeds: Array) -> tuple[Array, Array]:
        """An upper bound on the unstable roots at each speed, and the characteristic polynomials."""
        polynomials = characteristic_polynomials(jax.vmap(self.state_matrix)(speeds))
        return count_unstable(polynomials), polynomials

    @in_few_kernels
    def _likely_least_damped(self, speed: Array, polynomial: Array) -> Sample:
        return _fastest_growing(speed, nearby_roots(polynomial, _TOWARD_FLUTTER * self.frequencies[:4]))

    def _first_growing(self, speeds: Array) -> Sample:
        """The least damped root at the first of `speeds` where it grows; if there is none, a stable sample."""

        def search_group(state: tuple[Array, Sample]) -> tuple[Array, Sample]:
            places = state[0] + jnp.arange(_GROUP)
            group = jnp.take(speeds, places, mode="clip")
            counts, polynomials = self._count_unstable(group)

            def examine(state: tuple[Array, Sample]) -> tuple[Array, Sample]:
                index = jnp.argmax(suspects := state[0])
                guess = self._likely_least_damped(group[index], polynomials[:, index])
                # With fewer than four unstable roots, one that clearly grows and oscillates is the only such.
                sure = (counts[index] < 4) & (guess.value > 1e-8) & (guess.value < 0.99)
                sample = lax.cond(sure, lambda: guess, lambda: self._least_damped(guess.x))
                return suspects.at[index].set(False), sample

            # A growing oscillation is two unstable roots. Counting those is cheap, and rules out most speeds.
            first = (counts >= 2) & (places < len(speeds)), state[1]
            return state[0] + _GROUP, lax.while_loop(lambda s: s[0].any() & (s[1].value <= 0), examine, first)[1]

        start = jnp.asarray(0), _stable(speeds[-1])
        return lax.while_loop(lambda s: (s[0] < len(speeds)) & (s[1].value <= 0), search_group, start)[1]

    def _search(self) -> tuple[Array, Array, Array]:
        """The speed, the root there and the `Onset`."""
        speeds = self.air.sweep()
        above = self._first_growing(speeds)
        # Only the sign is known at the speed before, and that is all a bracket needs.
        below = _stable(above.x - speeds[0])
        unstable = above.value > 0
        bracketed = unstable & (below.x > speeds[0] / 2)
        followed, converged = self._follow_to_axis(above, bracketed)
        # Another root may have crossed sooner.
        is_first = self._count_unstable((1 - _TOLERANCE) * followed.x[None])[0][0] < 2
        settled = converged & is_first & (followed.x >= below.x) & (followed.x <= above.x)
        closed = close_bracket(
            self._least_damped,
            above,
            below,
            guess=followed.x,
            active=bracketed & ~settled,
            width=1e-7,
            residual=1e-11,
        )
        speed, growth, root = select(settled, followed, closed)

        onset = jnp.select(
            [~unstable, ~bracketed, growth > _JUMP],
            [Onset.NONE, Onset.FIRST_SPEED, Onset.MERGER],
            Onset.CROSSING,
        )
        root = jnp.where(onset == Onset.MERGER, root.real, root)
        return jnp.where(unstable, speed, speeds[-1]), jnp.where(unstable, root, 0), onset


def _at_root(root: Array, mass: Array, damping: Array, stiffness: Array) -> Array:
    return root**2 * mass + root * damping + stiffness


def _stable(speed: Array) -> Sample:
    return Sample(speed, -jnp.ones_like(speed), 0j * speed)


def _fastest_growing(speed: Array, roots: Array) -> Sample:
    growth = _growth(roots)
    return Sample(speed, jnp.max(growth), roots[jnp.argmax(growth)])


def _growth(roots: Array) -> Array:
    """Re p / |p|, minus the damping ratio, of the roots with a positive frequency; -1 for the others."""
    oscillating = roots.imag > 0
    return jnp.where(oscillating, roots.real / jnp.abs(jnp.where(oscillating, roots, 1)), -1)
