"""Flutter by the p-k method (Hassig 1971) at matched Mach number, with implicit derivatives.

A root p solves det T = 0, where T = p² I + 2 i omega zeta W + W² - q A(omega) and omega = Im p.

Roots are found by Newton's method on ln det T, whose change is trace(T⁻¹ dT). That needs only inverses of small
matrices, which vectorise on any device, and no eigenvalue solver.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.dense import null_vectors, unpivoted_inverse
from diffaero.numerics.roots import zero_with_derivative
from diffaero.numerics.trees import select
from diffaero.physics.aeroelastic.gaf import UnsteadyGAF
from diffaero.physics.aeroelastic.system import NEUTRAL_GROWTH, STEPS, Flutter, Onset, System, growth

Matrices = Callable[[Array, Array], Array]
"""T at a vector of roots and one speed, shape (roots, n, n). Apart from p² I, it depends on Im p alone."""

_SHORTEST_STEP = 1 / 16
_ITERATIONS = 40
_TOLERANCE = 1e-6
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
    """With the frequency in the GAF held."""
    by_frequency: Array
    """Through the GAF and the damping alone."""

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
        direct = -change / self.by_root
        feedback = self.by_frequency / self.by_root
        return direct - feedback * direct.imag / jnp.maximum(1 + feedback.imag, least_feedback)

    def neutral_step(self, matrices: Matrices, change: Array | float) -> tuple[Array, Array]:
        """The moves of speed and frequency that undo it, for a single root that is to stay on the imaginary axis."""
        by_speed = self.by_speed(matrices)
        along_axis = 1j * self.by_root + self.by_frequency
        determinant = (by_speed * along_axis.conj()).imag
        determinant = jnp.where(determinant == 0, jnp.inf, determinant)  # A root that the air does not move.
        speed_step = -(change * along_axis.conj()).imag / determinant
        frequency_step = (change * by_speed.conj()).imag / determinant
        return speed_step[0], frequency_step[0]


class PKSystem(System):
    """The flutter equation with unsteady aerodynamics."""

    gaf: UnsteadyGAF
    """On the modes."""

    def matrices(self, roots: Array, speed: Array) -> Array:
        """T at each of a vector of roots and at one speed in m/s, shape (roots, modes, modes)."""
        p = roots[:, None]
        omega = roots.imag[:, None]
        natural = self.frequencies[None]
        diagonal = p**2 + 2j * omega * (self.damping_ratio * self.frequencies)[None] + natural**2
        forces = self.gaf.at(speed / self.air.speed_of_sound, roots.imag * self.gaf.semichord / speed)
        return diagonal[:, :, None] * jnp.eye(natural.size)[None] - self.air.dynamic_pressure(speed) * forces

    def roots(self, speeds: Array, steps: int = STEPS) -> Array:
        """Each column follows one mode from rest, in steps of at most the top speed over `steps`."""
        frozen, targets = jax.tree.map(lax.stop_gradient, (self, speeds))

        def reach(last: Roots, speed: Array) -> tuple[Roots, Array]:
            def advance(last: Roots) -> Roots:
                step = 1.001 * frozen._speed_scale(last.speed, targets[-1]) / steps
                return frozen._follow(last, jnp.minimum(speed, last.speed + step), slack=0.003)

            reached = lax.while_loop(lambda last: last.speed < speed, advance, last)
            return reached, reached.values

        def change(roots: Array, speed: Array) -> Array:
            here = Linearization.near(frozen.matrices, roots, lax.stop_gradient(speed))
            return here.root_step(here.change(self.matrices, speed))

        roots = lax.scan(reach, frozen._at_rest(), targets)[1]
        return roots + zero_with_derivative(jax.vmap(change)(roots, speeds))

    def damping_margin(self) -> Array:
        return -jnp.max(growth(self.roots(self.air.sweep())))

    def flutter(self, max_speed: ArrayLike | None = None, steps: int = STEPS) -> Flutter:
        max_speed = self.air.sweep()[-1] if max_speed is None else jnp.asarray(max_speed, float)
        frozen, cap = jax.tree.map(lax.stop_gradient, (self, max_speed))
        below, above = frozen._bracket(cap, steps)
        unstable = jnp.isfinite(above.speed)
        mode = jnp.argmax(_excess(above))
        # Where the root was seen to grow. This stands if its crossing is not found.
        seen = jnp.where(unstable, above.speed, cap), above.values[mode].imag

        root = below.values[mode]
        rate = below.rates[mode]
        ahead = jnp.clip(-root.real / jnp.maximum(rate.real, 1e-300), 0, seen[0] - below.speed)
        guess = below.speed + ahead, (root + ahead * rate).imag
        longest = frozen._speed_scale(below.speed, cap) / steps
        speed, frequency, found = _neutral_point(frozen.matrices, *guess, longest, active=unstable)
        crossing = unstable & found & (speed > 0) & (speed <= above.speed * (1 + 1e-6))
        speed, frequency = select(crossing, (speed, frequency), seen)
        here = Linearization.near(frozen.matrices, 1j * frequency[None], speed)
        change = jnp.where(crossing, here.change(self.matrices, speed), 0)
        speed_change, frequency_change = map(zero_with_derivative, here.neutral_step(frozen.matrices, change))

        onset = jnp.select(
            [~unstable, crossing, below.speed == 0], [Onset.NONE, Onset.CROSSING, Onset.FIRST_SPEED], Onset.UNRESOLVED
        )
        speed = jnp.where(jnp.isfinite(below.values).all(), speed + speed_change, jnp.nan)
        return Flutter(speed, jnp.where(unstable, frequency + frequency_change, 0), onset)

    def flutter_mode(self, speed: Array, frequency: Array) -> Array:
        return null_vectors(self.matrices(1j * frequency[None], speed)[0])[1]

    def steady_gaf(self, speed: Array) -> Array:
        return self.gaf.at_mach(speed / self.air.speed_of_sound).table[0, 0, 0]

    def _at_rest(self) -> Roots:
        """Near the roots in a vacuum, and apart even where frequencies are repeated."""
        count = len(self.frequencies)
        roots = self.frequencies * (1j - self.damping_ratio - 1e-3 * jnp.arange(1.0, count + 1) / count)
        return Roots(jnp.zeros(()), roots, jnp.zeros_like(roots), jnp.ones(count, bool))

    def _speed_scale(self, speed: Array, top: Array) -> Array:
        """The speed to which steps are in proportion: `top`, unless the air matches the wing's stiffness far below."""
        softness = jnp.linalg.norm(self.gaf.table[0, 0, 0] / jnp.outer(self.frequencies, self.frequencies))
        return jnp.minimum(top, jnp.maximum(6 * jnp.sqrt(2 / self.air.density / softness), 3 * speed))

    def _follow(self, last: Roots, speed: Array, slack: float) -> Roots:
        at_speed = dataclasses.replace(self, gaf=self.gaf.at_mach(speed / self.air.speed_of_sound))
        return _track(self.matrices, at_speed.matrices, last, speed, self.frequencies, slack)

    def _bracket(self, cap: Array, steps: int) -> tuple[Roots, Roots]:
        """The roots just below and above the first speed at which one grows. If none does, the latter is infinite."""

        def unfinished(state: tuple[Roots, Roots, Array]) -> Array:
            below, above, _ = state
            wide = above.speed - below.speed > 2 * _SHORTEST_STEP * self._speed_scale(below.speed, cap) / steps
            return (below.speed < cap) & wide & jnp.isfinite(below.values).all()

        def advance(state: tuple[Roots, Roots, Array]) -> tuple[Roots, Roots, Array]:
            below, above, trusted = state
            longest = self._speed_scale(below.speed, cap) / steps
            shortest = _SHORTEST_STEP * longest
            step = jnp.stack([longest, trusted, _safe_step(below) + shortest, (above.speed - below.speed) / 2]).min()
            trial = self._follow(below, jnp.minimum(below.speed + step, cap), slack=0.05)
            unstable = jnp.any(_excess(trial) > 0)
            retry = ~unstable & (step > shortest) & (below.speed > 0) & _may_have_crossed(below, trial)
            trusted = jnp.where(retry, step / 2, 2 * jnp.minimum(trusted, longest))
            return select(unstable | retry, below, trial), select(unstable, trial, above), trusted

        rest = self._at_rest()
        return lax.while_loop(unfinished, advance, (rest, rest._replace(speed=jnp.full((), jnp.inf)), cap))[:2]


def _excess(roots: Roots) -> Array:
    """Positive for a root that grows."""
    return jnp.where(roots.converged, roots.values.real - NEUTRAL_GROWTH * jnp.abs(roots.values), -jnp.inf)


def _safe_step(roots: Roots) -> Array:
    """How much faster, at present rates, a root reaches the axis or could meet another.

    A hump lies below its tangents, so this never passes one; and a narrow hump arises only where two roots meet.
    """
    to_axis = jnp.where(roots.rates.real > 0, -_excess(roots) / roots.rates.real, jnp.inf)
    gaps = jnp.abs(roots.values[:, None] - roots.values[None])
    closing = jnp.abs(roots.rates[:, None] - roots.rates[None])
    to_meet = jnp.where(jnp.tri(len(gaps), k=-1, dtype=bool) & (closing > 0), gaps / closing, jnp.inf)
    return jnp.minimum(to_axis.min(), to_meet.min())


def _may_have_crossed(before: Roots, after: Roots) -> Array:
    """Whether some root strayed from its tangents by more than its distance from the axis."""
    moves = (after.values - before.values).real
    step = after.speed - before.speed
    strayed = jnp.abs(moves - step * before.rates.real) + jnp.abs(moves - step * after.rates.real)
    distance = 1e-4 * jnp.abs(after.values) - jnp.maximum(before.values.real, after.values.real)
    return jnp.any(~after.converged | (strayed > distance))


def _track(matrices: Matrices, at_speed: Matrices, last: Roots, speed: Array, scales: Array, slack: float) -> Roots:
    """The roots at `speed`, from those at a speed nearby. `at_speed` is a cheaper `matrices` for that speed only.

    All are iterated at once and repel each other (Aberth 1973), so that no two end on the same root where modes
    cross. `scales` are the natural frequencies. A root may be off by `slack` times its distance from the axis.
    """

    def moved(roots: Array, step: Array) -> Array:
        step /= jnp.maximum(1, jnp.abs(step) / (0.3 * jnp.abs(roots) + 0.03 * scales))
        # The GAF are known for positive frequencies. A root that stops oscillating rests just above zero.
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


def _neutral_point(
    matrices: Matrices, speed: Array, frequency: Array, longest: Array, *, active: Array
) -> tuple[Array, Array, Array]:
    """The nearest speed and frequency at which a root is on the axis, by steps up to `longest`; and whether found."""

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, speed, frequency, _ = state
        here = Linearization.near(matrices, 1j * frequency[None], speed)
        speed_step, frequency_step = here.neutral_step(matrices, 1)
        overshoot = jnp.maximum(jnp.abs(speed_step) / longest, 5 * jnp.abs(frequency_step) / frequency)
        relaxation = 1 / jnp.maximum(1, overshoot)
        converged = jnp.abs(speed_step / speed) + jnp.abs(frequency_step / frequency) < _TOLERANCE
        return count + 1, speed + relaxation * speed_step, here.points[0].imag + relaxation * frequency_step, converged

    start: tuple[Array, ...] = jnp.asarray(0), speed, frequency, jnp.asarray(False)
    _, speed, frequency, found = lax.while_loop(lambda s: active & (s[0] < _ITERATIONS) & ~s[3], improve, start)
    return speed, frequency, found


def _traces(inverses: Array, changes: Array) -> Array:
    return jnp.sum(inverses.mT * changes, axis=(1, 2))
