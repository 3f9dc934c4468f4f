"""A search along one line for a step that satisfies the strong Wolfe conditions.

The caller evaluates the function at `LineSearch.step` and passes the result to `advance`, until that
accepts the step. Every array here is a scalar.

Source: Moré and Thuente, "Line search algorithms with guaranteed sufficient decrease", ACM Transactions on
Mathematical Software 20(3), 1994.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from diffaero.numerics.trees import select

# The tolerances with which L-BFGS-B runs this search.
SUFFICIENT_DECREASE = 1e-3
CURVATURE = 0.9
NARROWEST_BRACKET = 0.1  # relative to the bracket's longer step

# Moré and Thuente's safeguards.
LEAST_EXTRAPOLATION = 1.1
GREATEST_EXTRAPOLATION = 4.0
SHRINKAGE = 0.66


class Sample(NamedTuple):
    """The function's value and its derivative along the line, at one step length."""

    step: Array
    value: Array
    slope: Array


class LineSearch(eqx.Module):
    """The state of one line search.

    Attributes:
        step: The step length to evaluate next.
        max_step: The longest step allowed.
        origin: The sample at step zero.
        best: The end of the interval of uncertainty from which the function descends into it.
        other: The other end, which means nothing until `bracketed`.
        bracketed: Whether the interval is known to hold an acceptable step.
        turned: Whether some step has given both sufficient decrease and a slope of zero or more.
        previous_width: The interval's width one trial ago.
    """

    step: Array
    max_step: Array
    origin: Sample
    best: Sample
    other: Sample
    bracketed: Array
    turned: Array
    previous_width: Array


def start(value: Array, slope: Array, step: Array, max_step: Array) -> LineSearch:
    """Begin from a point of the given value and negative slope, trying `step` first."""
    origin = Sample(jnp.zeros_like(step), value, slope)
    no = jnp.zeros((), bool)
    return LineSearch(
        step=step,
        max_step=max_step,
        origin=origin,
        best=origin,
        other=origin,
        bracketed=no,
        turned=no,
        previous_width=2 * max_step,
    )


def advance(line: LineSearch, value: Array, slope: Array) -> tuple[LineSearch, Array]:
    """Take the value and slope at `line.step`; return the next state and whether that step is accepted.

    Besides a Wolfe step, the search accepts `max_step` if the function is still falling there, and its best
    step once the bracket is too narrow to refine. An accepted step is never higher than the origin.
    """
    origin = line.origin
    trial = Sample(line.step, value, slope)
    required_slope = SUFFICIENT_DECREASE * origin.slope
    decreased = value <= origin.value + trial.step * required_slope
    flat = jnp.abs(slope) <= -CURVATURE * origin.slope
    blocked = (trial.step == line.max_step) & (slope <= required_slope)
    settled = (trial.step == line.best.step) & (value < origin.value)
    accepted = (decreased & (flat | blocked)) | settled

    # Nothing can be interpolated through a failed evaluation, so begin again on the nearer half of the line.
    finite = jnp.isfinite(value) & jnp.isfinite(slope)
    shortened = start(origin.value, origin.slope, trial.step / 2, trial.step / 2)
    return select(finite, _refine(line, trial, decreased), shortened), accepted & finite


def _refine(line: LineSearch, trial: Sample, decreased: Array) -> LineSearch:
    """Update the interval with a rejected trial and choose the next step (sections 2 and 3)."""
    turned = line.turned | (decreased & (trial.slope >= 0))

    # A trial that is lower, but not by enough, is judged by its height above the line of sufficient decrease.
    shallow = ~turned & ~decreased & (trial.value <= line.best.value)
    tilt = jnp.where(shallow, SUFFICIENT_DECREASE * line.origin.slope, 0)
    tilted_best = _tilted(line.best, tilt)
    tilted_other = _tilted(line.other, tilt)
    tilted_trial = _tilted(trial, tilt)
    higher = tilted_trial.value > tilted_best.value
    crossed = jnp.sign(tilted_trial.slope) * jnp.sign(tilted_best.slope) < 0
    step = jnp.where(
        higher,
        _step_after_rise(tilted_best, tilted_trial),
        jnp.where(
            crossed,
            _step_after_crossing(tilted_best, tilted_trial),
            _step_after_descent(tilted_best, tilted_trial, tilted_other, line.bracketed),
        ),
    )

    best = select(higher, line.best, trial)
    other = select(higher, trial, select(crossed, line.best, line.other))
    bracketed = line.bracketed | higher | crossed
    shorter = jnp.minimum(best.step, other.step)
    longer = jnp.maximum(best.step, other.step)

    # Bisect if two trials have not shrunk the bracket enough, or if the interpolation overflowed.
    slow = bracketed & (longer - shorter >= SHRINKAGE * line.previous_width)
    step = jnp.clip(jnp.where(slow | jnp.isnan(step), (shorter + longer) / 2, step), 0, line.max_step)
    exhausted = (step <= shorter) | (step >= longer) | (longer - shorter <= NARROWEST_BRACKET * longer)
    step = jnp.where(bracketed & exhausted, best.step, step)

    width = jnp.where(line.bracketed, jnp.abs(line.other.step - line.best.step), line.max_step)
    previous_width = jnp.where(bracketed, width, line.previous_width)
    return LineSearch(
        step=step,
        max_step=line.max_step,
        origin=line.origin,
        best=best,
        other=other,
        bracketed=bracketed,
        turned=turned,
        previous_width=previous_width,
    )


def _tilted(sample: Sample, tilt: Array) -> Sample:
    """The sample less a line through the origin with the slope `tilt`."""
    return Sample(sample.step, sample.value - tilt * sample.step, sample.slope - tilt)


def _step_after_rise(best: Sample, trial: Sample) -> Array:
    """Section 4, case 1: the trial is higher, so stay close to the best step."""
    span = trial.step - best.step
    cubic, _ = _cubic_minimum(best, trial)
    quadratic = best.step + best.slope / ((best.value - trial.value) / span + best.slope) / 2 * span
    return jnp.where(_is_nearer(cubic, quadratic, best.step), cubic, (cubic + quadratic) / 2)


def _step_after_crossing(best: Sample, trial: Sample) -> Array:
    """Section 4, case 2: the slope changed sign, so a minimum lies between the two steps."""
    cubic, _ = _cubic_minimum(trial, best)
    secant = _secant_minimum(trial, best)
    return jnp.where(_is_nearer(secant, cubic, trial.step), cubic, secant)


def _step_after_descent(best: Sample, trial: Sample, other: Sample, bracketed: Array) -> Array:
    """Section 4, cases 3 and 4: the trial is lower and the function still falls, so go further."""
    span = trial.step - best.step
    nearest = trial.step + LEAST_EXTRAPOLATION * span
    farthest = jnp.where(bracketed, other.step, trial.step + GREATEST_EXTRAPOLATION * span)

    cubic, exists = _cubic_minimum(trial, best)
    cubic = jnp.where(exists & ((cubic - trial.step) * span > 0), cubic, farthest)
    secant = _secant_minimum(trial, best)
    cautious = jnp.where(_is_nearer(cubic, secant, trial.step), cubic, secant)
    limit = trial.step + SHRINKAGE * (other.step - trial.step)
    if_flattening = jnp.where(
        bracketed,
        jnp.where(_is_nearer(cautious, limit, trial.step), cautious, limit),
        jnp.clip(jnp.maximum(cubic, secant), nearest, farthest),
    )
    if_steepening = jnp.where(bracketed, _cubic_minimum(trial, other)[0], farthest)
    return jnp.where(jnp.abs(trial.slope) < jnp.abs(best.slope), if_flattening, if_steepening)


def _cubic_minimum(a: Sample, b: Sample) -> tuple[Array, Array]:
    """The local minimiser of the cubic through two samples, and whether the cubic has one.

    Nocedal and Wright, Numerical Optimization, equation 3.59, scaled so that the squares cannot overflow.
    """
    span = b.step - a.step
    d1 = a.slope + b.slope + 3 * (a.value - b.value) / span
    scale = jnp.maximum(jnp.abs(d1), jnp.maximum(jnp.abs(a.slope), jnp.abs(b.slope)))
    discriminant = (d1 / scale) ** 2 - (a.slope / scale) * (b.slope / scale)
    d2 = jnp.sign(span) * scale * jnp.sqrt(jnp.maximum(discriminant, 0))
    return a.step + (d2 - a.slope + d1) / (2 * d2 - a.slope + b.slope) * span, discriminant > 0


def _secant_minimum(a: Sample, b: Sample) -> Array:
    """The step at which the slope, taken as linear through two samples, vanishes."""
    return a.step + a.slope / (a.slope - b.slope) * (b.step - a.step)


def _is_nearer(first: Array, second: Array, reference: Array) -> Array:
    return jnp.abs(first - reference) < jnp.abs(second - reference)
