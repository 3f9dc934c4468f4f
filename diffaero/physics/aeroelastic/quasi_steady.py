"""Quasi-steady flutter by the p method, at matched Mach number, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.dense import null_vectors, unpivoted_inverse
from diffaero.numerics.roots import Sample, close_bracket, implicit_root, zero_with_derivative
from diffaero.numerics.state_space import characteristic_polynomials, count_unstable, nearby_roots
from diffaero.numerics.trees import select
from diffaero.numerics.xla.deadlocks import sequential_on_cpu
from diffaero.numerics.xla.kernels import in_few_kernels
from diffaero.physics.aeroelastic.gaf import QuasiSteadyGAF, at_mach
from diffaero.physics.aeroelastic.system import Flutter, Onset, System

# A bracket that closes with more growth than this has closed on a jump, not on a crossing.
_JUMP = 1e-4
_NEWTON_STEPS = 6
_TOLERANCE = 1e-6
# The sweep takes this many speeds at a time, which fill a CPU's vectors.
_GROUP = 8
# From the four lowest frequencies times this, Newton's method found the growing root of 999 Goland wings in 1,000.
_TOWARD_FLUTTER = 0.2 + 0.8j


class QuasiSteadySystem(System):
    """The flutter equation with quasi-steady aerodynamics, which is an eigenproblem at each speed."""

    gaf: QuasiSteadyGAF
    """On the modes."""

    def matrices(self, speed: Array) -> tuple[Array, Array, Array]:
        """M, C and K of `M z'' + C z' + K z = 0` at a speed in m/s."""
        series = jnp.stack([self.gaf.inertia, self.gaf.damping, self.gaf.stiffness], axis=1)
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

    def eigenvalues(self, speed: Array) -> Array:
        """All the exponents p of the motions exp(p t), shape (2 modes,), in no order. No derivatives."""
        return sequential_on_cpu(jnp.linalg.eigvals)(self.state_matrix(speed))

    def roots(self, speeds: Array) -> Array:
        """In the order of their frequencies at each speed. Of the roots that do not oscillate, the least stable."""

        def at(speed: Array) -> Array:
            eigenvalues = self.eigenvalues(speed)
            roots = eigenvalues[jnp.lexsort([eigenvalues.real, eigenvalues.imag])][len(self.frequencies) :]
            changes = jax.vmap(lambda root: self._linearize(speed, root, simple=jnp.array(True))(self, speed))(roots)
            return roots + zero_with_derivative(changes)

        # JAX cannot differentiate `null_vectors` under two `vmap`s.
        return lax.map(at, speeds)

    def damping_margin(self) -> Array:
        swept = jax.vmap(self._least_damped)(self.air.sweep())
        speed, growth, root = jax.tree.map(lambda a: a[jnp.argmax(swept.value)], swept)
        moved = root + zero_with_derivative(self._linearize(speed, root, simple=growth > -1)(self, speed))
        return -_oscillation_growth(moved)

    def flutter(self, max_speed: ArrayLike | None = None) -> Flutter:
        """This search always covers the air's whole sweep."""
        frozen = jax.tree.map(lax.stop_gradient, self)
        speed, root, onset = frozen._search()
        crossing = onset == Onset.CROSSING
        merger = onset == Onset.MERGER
        root_change = frozen._linearize(speed, root, simple=crossing)
        speed = implicit_root(lambda v: root_change(self, v).real, speed, crossing | merger)
        frequency = root.imag + zero_with_derivative(jnp.where(crossing, root_change(self, speed).imag, 0))
        return Flutter(speed, frequency, onset)

    def flutter_mode(self, speed: Array, frequency: Array) -> Array:
        return null_vectors(self._dynamic_stiffness(1j * frequency, speed))[1]

    def steady_gaf(self, speed: Array) -> Array:
        return at_mach(self.gaf.stiffness, speed / self.air.speed_of_sound)

    def _dynamic_stiffness(self, root: Array, speed: Array) -> Array:
        return _at_root(root, *self.matrices(speed))

    def _linearize(self, speed: Array, root: Array, simple: Array) -> Callable[["QuasiSteadySystem", Array], Array]:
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
            change = -1 / by_root
            slope = -jnp.sum(weights * _at_root(root, *rates)) / by_root
            move = -(root + change).real / slope.real
            converged = jnp.abs(move / speed) + jnp.abs(change / root) < _TOLERANCE
            return count + 1, speed + move, root + change + move * slope, converged

        first: tuple[Array, ...] = jnp.asarray(0), start.x, start.extra, jnp.asarray(False)
        _, speed, root, converged = lax.while_loop(lambda s: active & (s[0] < _NEWTON_STEPS) & ~s[3], step, first)
        return Sample(speed, jnp.zeros_like(speed), root), converged & (root.imag > 1e-6 * jnp.abs(start.extra))

    def _least_damped(self, speed: Array) -> Sample:
        return _fastest_growing(speed, self.eigenvalues(speed))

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
                suspects = state[0]
                index = jnp.argmax(suspects)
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
    growth = _oscillation_growth(roots)
    return Sample(speed, jnp.max(growth), roots[jnp.argmax(growth)])


def _oscillation_growth(roots: Array) -> Array:
    """Re p / |p|, minus the damping ratio, of the roots with a positive frequency; -1 for the others."""
    oscillating = roots.imag > 0
    return jnp.where(oscillating, roots.real / jnp.abs(jnp.where(oscillating, roots, 1)), -1)
