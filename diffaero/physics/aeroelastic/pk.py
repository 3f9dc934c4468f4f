"""Flutter by the p-k method (Hassig 1971) at matched Mach number, with implicit derivatives.

A root p solves det T = 0, where T = p² I + 2 i omega zeta W + W² - q A(omega) and omega = Im p.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.aggregates import ks
from diffaero.numerics.dense import null_vectors, unpivoted_inverse
from diffaero.numerics.roots import derivative_only
from diffaero.numerics.trees import select
from diffaero.physics.aeroelastic.gaf import Air, UnsteadyGAF
from diffaero.physics.aeroelastic.quasi_steady import Flutter, Onset

STEPS = 26
"""The longest step of a sweep is its top speed over this."""

_SHORTEST_STEP = 1 / 16
# Growth below this is rounding, on an undamped mode that the air does not touch.
_NEUTRAL = 1e-7
# With ten modes the aggregate is above the largest growth by 0.003 at most.
_KS_WEIGHT = 2000.0


class PKSystem(eqx.Module):
    """A wing in the air, in the coordinates of its natural modes of unit modal mass."""

    frequencies: Array
    """Shape (modes,), rad/s, all positive."""
    damping_ratio: ArrayLike
    loads: UnsteadyGAF
    """Projected on the mode shapes."""
    air: Air

    def matrices(self, roots: Array, speed: Array) -> Array:
        """T at each of a vector of roots and at one speed in m/s, shape (roots, modes, modes)."""
        p, omega, own = roots[:, None], roots.imag[:, None], self.frequencies[None]
        diagonal = p**2 + 2j * omega * (self.damping_ratio * self.frequencies)[None] + own**2
        forces = self.loads.at(speed / self.air.speed_of_sound, roots.imag * self.loads.semichord / speed)
        return diagonal[:, :, None] * jnp.eye(own.size)[None] - self.air.dynamic_pressure(speed) * forces

    def roots(self, speeds: Array, steps: int = STEPS) -> Array:
        """One root for each mode at each of the rising, positive `speeds`: shape (speeds, modes)."""
        frozen, targets = jax.tree.map(lax.stop_gradient, (self, speeds))

        def reach(last: Roots, speed: Array) -> tuple[Roots, Array]:
            def advance(last: Roots) -> Roots:
                step = 1.001 * frozen._range(last.speed, targets[-1]) / steps
                return frozen._follow(last, jnp.minimum(speed, last.speed + step), slack=0.003)

            reached = lax.while_loop(lambda last: last.speed < speed, advance, last)
            return reached, reached.values

        def change(roots: Array, speed: Array) -> Array:
            here = Linearization.near(frozen.matrices, roots, lax.stop_gradient(speed))
            return here.root_step(here.change(self.matrices, speed))

        roots = lax.scan(reach, frozen._at_rest(), targets)[1]
        return roots + derivative_only(jax.vmap(change)(roots, speeds))

    def instability(self, required_speed: ArrayLike) -> Array:
        """A smooth upper bound on minus the damping ratio of all roots up to a speed: at most 0 if none flutters."""
        return ks(growth(self.roots(required_speed * jnp.arange(1.0, STEPS + 1) / STEPS)), _KS_WEIGHT)

    def damping_margin(self) -> Array:
        """The lowest damping ratio of any root at any speed of the air's sweep."""
        return -jnp.max(growth(self.roots(self.air.sweep())))

    def flutter(self, max_speed: ArrayLike | None = None, steps: int = STEPS) -> Flutter:
        """Search up to `max_speed`, or the air's cap, without derivatives; then differentiate at the solution."""
        max_speed = self.air.sweep()[-1] if max_speed is None else jnp.asarray(max_speed, float)
        frozen, cap = jax.tree.map(lax.stop_gradient, (self, max_speed))
        below, above = frozen._bracket(cap, steps)
        unstable, mode = jnp.isfinite(above.speed), jnp.argmax(_excess(above))
        seen = jnp.where(unstable, above.speed, cap), above.values[mode].imag

        root, rate = below.values[mode], below.rates[mode]
        ahead = jnp.clip(-root.real / jnp.maximum(rate.real, 1e-300), 0, seen[0] - below.speed)
        guess = below.speed + ahead, (root + ahead * rate).imag
        longest = frozen._range(below.speed, cap) / steps
        speed, frequency, found = neutral_point(frozen.matrices, *guess, longest, active=unstable)
        crossing = unstable & found & (speed > 0) & (speed <= above.speed * (1 + 1e-6))
        speed, frequency = select(crossing, (speed, frequency), seen)
        here = Linearization.near(frozen.matrices, 1j * frequency[None], speed)
        change = jnp.where(crossing, here.change(self.matrices, speed), 0)
        faster, higher = (derivative_only(step) for step in here.neutral_step(frozen.matrices, change))

        onset = jnp.select(
            [~unstable, crossing, below.speed == 0], [Onset.NONE, Onset.CROSSING, Onset.FIRST_SPEED], Onset.UNRESOLVED
        )
        speed = jnp.where(jnp.isfinite(below.values).all(), speed + faster, jnp.nan)
        return Flutter(speed, jnp.where(unstable, frequency + higher, 0), onset)

    def flutter_mode(self, speed: Array, frequency: Array) -> Array:
        """The complex amplitude of each mode at a flutter point. No derivatives."""
        return null_vectors(self.matrices(1j * frequency[None], speed)[0])[1]

    def _at_rest(self) -> Roots:
        """Near the roots in a vacuum, and apart even where frequencies are repeated."""
        count = len(self.frequencies)
        roots = self.frequencies * (1j - self.damping_ratio - 1e-3 * jnp.arange(1.0, count + 1) / count)
        return Roots(jnp.zeros(()), roots, jnp.zeros_like(roots), jnp.ones(count, bool))

    def _range(self, speed: Array, top: Array) -> Array:
        """The speed to which steps are in proportion: `top`, unless the air matches the wing's stiffness far below."""
        softness = jnp.linalg.norm(self.loads.table[0, 0, 0] / jnp.outer(self.frequencies, self.frequencies))
        return jnp.minimum(top, jnp.maximum(6 * jnp.sqrt(2 / self.air.density / softness), 3 * speed))

    def _follow(self, last: Roots, speed: Array, slack: float) -> Roots:
        at_speed = dataclasses.replace(self, loads=self.loads.at_mach(speed / self.air.speed_of_sound))
        return follow(self.matrices, at_speed.matrices, last, speed, self.frequencies, slack)

    def _bracket(self, cap: Array, steps: int) -> tuple[Roots, Roots]:
        """The roots just below and above the first speed at which one grows. If none does, the latter is infinite."""

        def unfinished(state: tuple[Roots, Roots, Array]) -> Array:
            below, above, _ = state
            wide = above.speed - below.speed > 2 * _SHORTEST_STEP * self._range(below.speed, cap) / steps
            return (below.speed < cap) & wide & jnp.isfinite(below.values).all()

        def advance(state: tuple[Roots, Roots, Array]) -> tuple[Roots, Roots, Array]:
            below, above, trusted = state
            longest = self._range(below.speed, cap) / steps
            shortest = _SHORTEST_STEP * longest
            step = jnp.stack([longest, trusted, _clear_run(below) + shortest, (above.speed - below.speed) / 2]).min()
            trial = self._follow(below, jnp.minimum(below.speed + step, cap), slack=0.05)
            unstable = jnp.any(_excess(trial) > 0)
            retry = ~unstable & (step > shortest) & (below.speed > 0) & _may_have_crossed(below, trial)
            trusted = jnp.where(retry, step / 2, 2 * jnp.minimum(trusted, longest))
            return select(unstable | retry, below, trial), select(unstable, trial, above), trusted

        rest = self._at_rest()
        return lax.while_loop(unfinished, advance, (rest, rest._replace(speed=jnp.full((), jnp.inf)), cap))[:2]


def growth(roots: Array) -> Array:
    """Re p / |p|: minus the damping ratio."""
    return roots.real / jnp.abs(roots)


def _excess(roots: Roots) -> Array:
    """Positive for a root that grows."""
    return jnp.where(roots.converged, roots.values.real - _NEUTRAL * jnp.abs(roots.values), -jnp.inf)


def _clear_run(roots: Roots) -> Array:
    """How much faster, at present rates, a root reaches the axis or could meet another.

    A hump lies below its tangents, so this never passes one; and a narrow hump arises only where two roots meet.
    """
    to_axis = jnp.where(roots.rates.real > 0, -_excess(roots) / roots.rates.real, jnp.inf)
    gaps, closing = (jnp.abs(a[:, None] - a[None]) for a in (roots.values, roots.rates))
    to_meet = jnp.where(jnp.tri(len(gaps), k=-1, dtype=bool) & (closing > 0), gaps / closing, jnp.inf)
    return jnp.minimum(to_axis.min(), to_meet.min())


def _may_have_crossed(before: Roots, after: Roots) -> Array:
    """Whether some root strayed from its tangents by more than its distance from the axis."""
    moves, step = (after.values - before.values).real, after.speed - before.speed
    strayed = jnp.abs(moves - step * before.rates.real) + jnp.abs(moves - step * after.rates.real)
    distance = 1e-4 * jnp.abs(after.values) - jnp.maximum(before.values.real, after.values.real)
    return jnp.any(~after.converged | (strayed > distance))


Matrices = Callable[[Array, Array], Array]
"""T at a vector of roots and one speed, shape (roots, n, n). Apart from p² I, it depends on Im p alone."""

_ITERATIONS, _TOLERANCE = 40, 1e-6
# At a fold of the p-k equation Newton's step is infinite. With this floor a root slides on to the next branch.
_LEAST_FEEDBACK = 0.1


class Roots(NamedTuple):
    """One root for each mode at one speed."""

    speed: Array
    values: Array
    rates: Array
    """Their derivatives with respect to speed."""
    converged: Array


class Linearization(NamedTuple):
    """The derivatives of ln det T at a vector of points, each at or near a root."""

    points: Array
    speed: Array
    inverses: Array
    by_root: Array
    """With the frequency in the air loads held."""
    by_frequency: Array
    """Through the air loads and the damping alone."""

    @classmethod
    def near(cls, matrices: Matrices, roots: Array, speed: Array) -> "Linearization":
        """Just beside `roots`, since T has no inverse at one."""
        points = roots * (1 + 1e-10)
        values, slopes = jax.jvp(lambda p: matrices(p, speed), (points,), (jnp.full_like(points, 1j),))
        inverses = jax.vmap(unpivoted_inverse)(values)
        by_root = 2 * points * jnp.trace(inverses, axis1=1, axis2=2)
        return cls(points, speed, inverses, by_root, _traces(inverses, slopes) - 1j * by_root)

    def by_speed(self, matrices: Matrices) -> Array:
        """The derivative with respect to speed."""
        return jax.jvp(lambda speed: self.change(matrices, speed), (self.speed,), (jnp.ones_like(self.speed),))[1]

    def change(self, matrices: Matrices, speed: Array) -> Array:
        """ln det T of a nearby system at a nearby speed, to first order and up to a constant."""
        return _traces(self.inverses, matrices(self.points, speed))

    def root_step(self, change: Array | float, least_feedback: float = -jnp.inf) -> Array:
        """The move of each root that undoes a change of ln det T. For a change of 1 it is Newton's step."""
        direct, feedback = -change / self.by_root, self.by_frequency / self.by_root
        return direct - feedback * direct.imag / jnp.maximum(1 + feedback.imag, least_feedback)

    def neutral_step(self, matrices: Matrices, change: Array | float) -> tuple[Array, Array]:
        """The moves of speed and frequency that undo it, for a single root that is to stay on the imaginary axis."""
        by_speed, along_axis = self.by_speed(matrices), 1j * self.by_root + self.by_frequency
        determinant = (by_speed * along_axis.conj()).imag
        determinant = jnp.where(determinant == 0, jnp.inf, determinant)  # A root that the air does not move.
        return (-(change * along_axis.conj()).imag / determinant)[0], ((change * by_speed.conj()).imag / determinant)[0]


def follow(matrices: Matrices, at_speed: Matrices, last: Roots, speed: Array, scales: Array, slack: float) -> Roots:
    """The roots at `speed`, from those at a speed nearby. `at_speed` is a cheaper `matrices` for that speed only.

    All are iterated at once and repel each other (Aberth 1973), so that no two end on the same root where modes
    cross. `scales` are the natural frequencies. A root may be off by `slack` times its distance from the axis.
    """

    def moved(roots: Array, step: Array) -> Array:
        step /= jnp.maximum(1, jnp.abs(step) / (0.3 * jnp.abs(roots) + 0.03 * scales))
        # The loads are known for positive frequencies. A root that stops oscillating rests just above zero.
        return lax.complex(roots.real + step.real, jnp.maximum(roots.imag + step.imag, 1e-3 * scales))

    def improve(state: tuple[Array, Linearization, Array, Array]) -> tuple[Array, Linearization, Array, Array]:
        count, _, roots, _ = state
        here = Linearization.near(at_speed, roots, speed)
        gaps = (here.points[:, None] - roots[None]) * (here.points[:, None] + roots[None])
        repulsion = 2 * here.points * jnp.sum(jnp.where(jnp.eye(len(roots), dtype=bool), 0, 1 / gaps), axis=1)
        new = moved(here.points, here._replace(by_root=here.by_root - repulsion).root_step(1, _LEAST_FEEDBACK))
        allowed = jnp.maximum(_TOLERANCE * jnp.abs(new), slack * jnp.abs(new.real))
        return count + 1, here, new, jnp.abs(new - here.points) <= allowed

    guess = moved(last.values, last.rates * (speed - last.speed))
    blank = Linearization(guess, speed, jnp.zeros((len(guess),) * 3, complex), guess, guess)
    start = jnp.asarray(0), blank, guess, jnp.zeros(len(guess), bool)
    _, here, roots, converged = lax.while_loop(lambda s: (s[0] < _ITERATIONS) & ~s[3].all(), improve, start)
    rates = here.root_step(here.by_speed(matrices), _LEAST_FEEDBACK)
    return Roots(speed, roots, jnp.where(converged, rates, 0), converged)


def neutral_point(
    matrices: Matrices, speed: Array, frequency: Array, longest: Array, *, active: Array
) -> tuple[Array, Array, Array]:
    """The nearest speed and frequency at which a root is on the axis, by steps up to `longest`; and whether found."""

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, speed, frequency, _ = state
        here = Linearization.near(matrices, 1j * frequency[None], speed)
        faster, higher = here.neutral_step(matrices, 1)
        share = 1 / jnp.maximum(1, jnp.maximum(jnp.abs(faster) / longest, 5 * jnp.abs(higher) / frequency))
        converged = jnp.abs(faster / speed) + jnp.abs(higher / frequency) < _TOLERANCE
        return count + 1, speed + share * faster, here.points[0].imag + share * higher, converged

    start: tuple[Array, ...] = jnp.asarray(0), speed, frequency, jnp.asarray(False)
    _, speed, frequency, found = lax.while_loop(lambda s: active & (s[0] < _ITERATIONS) & ~s[3], improve, start)
    return speed, frequency, found


def _traces(inverses: Array, changes: Array) -> Array:
    return jnp.sum(inverses.mT * changes, axis=(1, 2))
