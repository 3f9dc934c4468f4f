"""L-BFGS-B: minimisation inside a box from values and gradients, one evaluation at a time.

The search never calls the objective. It names a point and waits for the result, so its caller can batch
the evaluations of many searches under `vmap`, and count each one:

    search = start(settings, x, *value_and_gradient(x), lower, upper)
    while search.running:
        search = advance(settings, search, *value_and_gradient(search.trial))

Each iteration minimises a quadratic model to find a target (`quadratic_model`), then searches the line
towards it (`line_search`). The iterates are those of SciPy's L-BFGS-B, with two additions: a failed
evaluation shortens the step, and a line search that runs out of trials keeps its lowest point. They can
also part from SciPy's after an iteration whose Cauchy point is a corner of the box: SciPy's later targets
then need not minimise the model, whereas these still do.

Source: Byrd, Lu, Nocedal and Zhu, "A limited memory algorithm for bound constrained optimization", SIAM
Journal on Scientific Computing 16(5), 1995; the step limits and stopping rules are those of Zhu, Byrd, Lu and
Nocedal, "Algorithm 778", ACM Transactions on Mathematical Software 23(4), 1997.
"""

import enum
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.trees import select
from diffaero.optimizers.local import line_search, quadratic_model
from diffaero.optimizers.local.line_search import LineSearch
from diffaero.optimizers.local.quadratic_model import Memory

LONGEST_STEP = 1e10  # Algorithm 778's limit, in multiples of the distance to the target


class Status(enum.IntEnum):
    """Why a search stopped, if it has."""

    RUNNING = 0
    CONVERGED = 1
    """The gradient tolerance or the value tolerance was met."""
    ITERATION_LIMIT = 2
    LINE_SEARCH_FAILED = 3
    """No lower point was found, even along the projected gradient."""
    BAD_START = 4
    """The value or the gradient at the start was not finite."""


class Settings(eqx.Module):
    """The limits of a search. The defaults are SciPy's.

    Attributes:
        max_iterations: How many times the search may move.
        memory: How many of the latest moves shape the quadratic model.
        max_trials: Evaluations allowed to one line search. If one that followed the model finds nothing
            lower, the iteration gets a second, along the projected gradient.
        gradient_tolerance: Converged when no component of the projected gradient is larger than this.
        value_tolerance: Converged when a move gains no more than this times max(|value|, 1).
    """

    max_iterations: int = eqx.field(static=True)
    memory: int = eqx.field(static=True, default=10)
    max_trials: int = eqx.field(static=True, default=20)
    gradient_tolerance: float = eqx.field(static=True, default=1e-5)
    value_tolerance: float = eqx.field(static=True, default=1e7 * 2.0**-52)

    def __check_init__(self) -> None:
        for name in ("max_iterations", "memory", "max_trials"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} is {getattr(self, name)}; it must be at least 1.")
        for name in ("gradient_tolerance", "value_tolerance"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} is {getattr(self, name)}; it must be zero or more.")


class Evaluation(NamedTuple):
    """A point with its value and gradient."""

    x: Array
    value: Array
    gradient: Array


class Search(eqx.Module):
    """The state of one search over n variables.

    Attributes:
        x: The iterate, shape (n,): the start or an earlier `trial`, to the last bit.
        value: The value at `x`, which never rises.
        gradient: The gradient at `x`, shape (n,).
        trial: The point to evaluate next, shape (n,), always in the box. It is `x` once the search has ended.
        status: A `Status`, as an int32.
        iteration: How many times the search has moved.
        lower: The lower bounds, shape (n,).
        upper: The upper bounds, shape (n,).
        memory: The correction pairs of the quadratic model.
        target: Where a unit step of the current line search leads, shape (n,).
        line: The current line search.
        trials: How many evaluations it has used.
        lowest: The lowest of them, or the iterate if none is lower.
    """

    x: Array
    value: Array
    gradient: Array
    trial: Array
    status: Array
    iteration: Array
    lower: Array
    upper: Array
    memory: Memory
    target: Array
    line: LineSearch
    trials: Array
    lowest: Evaluation

    @property
    def running(self) -> Array:
        """Whether the search is waiting for an evaluation at `trial`."""
        return self.status == Status.RUNNING.value


def start(
    settings: Settings,
    x: ArrayLike,
    value: ArrayLike,
    gradient: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
) -> Search:
    """Begin a search from a point of the box that has already been evaluated.

    `x`, `gradient`, `lower` and `upper` have shape (n,). The bounds are finite, and equal bounds fix a
    variable. The search works in the floating-point type of `x`.
    """
    dtype = jnp.result_type(x, float)
    x = jnp.asarray(x, dtype)
    value = jnp.asarray(value, dtype)
    gradient = jnp.asarray(gradient, dtype)
    lower = jnp.asarray(lower, dtype)
    upper = jnp.asarray(upper, dtype)

    # With no curvature known, the model's minimiser is the projected gradient step, and none longer is tried.
    target = jnp.clip(x - gradient, lower, upper)
    slope = gradient @ (target - x)
    one = jnp.ones((), dtype)
    zero = jnp.zeros((), jnp.int32)
    status = _first_status(
        (Status.BAD_START, ~_is_finite(value, gradient)),
        (Status.CONVERGED, _is_stationary(settings, x, gradient, lower, upper)),
        (Status.LINE_SEARCH_FAILED, slope >= 0),
    )
    # The last move's pair would never be used.
    pairs = min(settings.memory, settings.max_iterations - 1)
    return Search(
        x=x,
        value=value,
        gradient=gradient,
        trial=jnp.where(status == Status.RUNNING.value, target, x),
        status=status,
        iteration=zero,
        lower=lower,
        upper=upper,
        memory=quadratic_model.empty_memory(pairs, len(x), dtype),
        target=target,
        line=line_search.start(value, slope, step=one, max_step=one),
        trials=zero,
        lowest=Evaluation(x, value, gradient),
    )


def advance(settings: Settings, search: Search, value: ArrayLike, gradient: ArrayLike) -> Search:
    """Take the value and the gradient, shape (n,), at `search.trial`. A finished search is left unchanged."""
    dtype = search.x.dtype
    evaluation = Evaluation(search.trial, jnp.asarray(value, dtype), jnp.asarray(gradient, dtype))
    continued, accepted = _continue_line(search, evaluation)
    line_ended = accepted | (continued.trials >= settings.max_trials)

    reached = select(accepted, evaluation, continued.lowest)
    moved = accepted | (reached.value < search.value)
    following = _end_line(settings, search, reached, moved)
    if settings.max_iterations > 1:
        memory = _updated_memory(search, reached, moved)
        following = select(following.running, _begin_line(following, memory), following)
    return select(search.running, select(line_ended, following, continued), search)


def _continue_line(search: Search, evaluation: Evaluation) -> tuple[Search, Array]:
    """Pass an evaluation to the line search; return the next state, and whether this trial is accepted."""
    direction = search.target - search.x
    finite = _is_finite(evaluation.value, evaluation.gradient)
    slope = jnp.where(finite, evaluation.gradient @ direction, jnp.nan)
    line, accepted = line_search.advance(search.line, evaluation.value, slope)
    trial = quadratic_model.move(search.x, direction, line.step, search.lower, search.upper)
    lowest = select(finite & (evaluation.value < search.lowest.value), evaluation, search.lowest)
    return replace(search, trial=trial, line=line, trials=search.trials + 1, lowest=lowest), accepted


def _end_line(settings: Settings, search: Search, reached: Evaluation, moved: Array) -> Search:
    """Make the point that a line search reached the iterate, and apply the stopping rules."""
    x, value, gradient = reached
    iteration = search.iteration + moved.astype(jnp.int32)
    magnitude = jnp.maximum(jnp.maximum(jnp.abs(search.value), jnp.abs(value)), 1)
    stalled = search.value - value <= settings.value_tolerance * magnitude
    stationary = _is_stationary(settings, x, gradient, search.lower, search.upper)
    status = _first_status(
        (Status.LINE_SEARCH_FAILED, ~moved & (search.memory.count == 0)),
        (Status.CONVERGED, moved & (stationary | stalled)),
        (Status.ITERATION_LIMIT, iteration >= settings.max_iterations),
    )
    return replace(search, x=x, value=value, gradient=gradient, trial=x, status=status, iteration=iteration)


def _updated_memory(search: Search, reached: Evaluation, moved: Array) -> Memory:
    """Learn the curvature along a move, or forget a model that led nowhere."""
    step = reached.x - search.x
    gradient_change = reached.gradient - search.gradient
    # Only a pair of clearly positive curvature keeps the model convex.
    convex = step @ gradient_change > jnp.finfo(step.dtype).eps * jnp.abs(step @ search.gradient)
    memory = select(convex, quadratic_model.remember(search.memory, step, gradient_change), search.memory)
    return _forget_unless(moved, memory)


def _begin_line(search: Search, memory: Memory) -> Search:
    """Aim a new line search at the model's minimiser, or along the projected gradient if that is no use."""
    x = search.x
    value = search.value
    gradient = search.gradient
    lower = search.lower
    upper = search.upper
    target = quadratic_model.minimize(memory, x, gradient, lower, upper)
    # Rounding can make the model singular or indefinite; a NaN fails this comparison too.
    trusted = (memory.count > 0) & (gradient @ (target - x) < 0)
    target = jnp.where(trusted, target, jnp.clip(x - gradient, lower, upper))

    slope = gradient @ (target - x)
    max_step = jnp.clip(quadratic_model.longest_step(x, target - x, lower, upper), 1, LONGEST_STEP)
    return replace(
        search,
        trial=target,
        status=_first_status((Status.LINE_SEARCH_FAILED, slope >= 0)),
        memory=_forget_unless(trusted, memory),
        target=target,
        line=line_search.start(value, slope, step=jnp.ones_like(value), max_step=max_step),
        trials=jnp.zeros_like(search.trials),
        lowest=Evaluation(x, value, gradient),
    )


def _forget_unless(keep: Array, memory: Memory) -> Memory:
    pairs, variables = memory.steps.shape
    return select(keep, memory, quadratic_model.empty_memory(pairs, variables, memory.steps.dtype))


def _first_status(*rules: tuple[Status, Array]) -> Array:
    """The status of the first rule whose condition holds, or `RUNNING`."""
    status = jnp.int32(Status.RUNNING)
    for outcome, condition in reversed(rules):
        status = jnp.where(condition, jnp.int32(outcome), status)
    return status


def _is_finite(value: Array, gradient: Array) -> Array:
    return jnp.isfinite(value) & jnp.isfinite(gradient).all()


def _is_stationary(settings: Settings, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    projected_gradient = jnp.clip(gradient, x - upper, x - lower)
    return jnp.abs(projected_gradient).max() <= settings.gradient_tolerance
