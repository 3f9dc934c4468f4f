"""Any optax optimiser as a projected local search. optax is slow to import, so that waits until one is made."""

import inspect
import zlib
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.settings import count_setting, real_setting
from diffaero.errors import InputError, unknown_name
from diffaero.optimizers.local.augmented_lagrangian import InnerSolver, Subproblem
from diffaero.optimizers.single.multistart import Multistart

_LEARNING_RATE = 0.03
# A subproblem ends after this many steps without a new lowest merit.
_PATIENCE = 10
_SHORTEST_STEP = 1e-9
_OWN = "own:"


class _UserTransformation:
    """A user's transformation. A run folder stores its `repr`, which tells it from others by the steps it takes."""

    def __init__(self, transformation: Any) -> None:
        self.transformation = transformation
        path = np.asarray(jax.jit(lambda: _probe_path(transformation))(), np.float32)
        self.label = f"{_OWN}{zlib.crc32(path.tobytes()):08x}"

    def __repr__(self) -> str:
        return self.label


def _named(name: str, learning_rate: Any) -> Any:
    import optax

    if name.startswith(_OWN):
        raise InputError("The run used an optax transformation of your own. Pass the same OPTAX(...) as optimizer=.")
    functions = inspect.getmembers(optax, inspect.isfunction)
    known = {key: function for key, function in functions if _first_parameter(function) == "learning_rate"}
    if name not in known:
        raise unknown_name("optax optimiser", name, known)
    return known[name](learning_rate)


def _first_parameter(function: Any) -> str | None:
    return next(iter(inspect.signature(function).parameters), None)


def _checked(transformation: Any) -> str | _UserTransformation:
    try:
        if isinstance(transformation, str):
            if not transformation.startswith(_OWN):
                jax.eval_shape(lambda: _probe_path(_named(transformation.lower(), _LEARNING_RATE)))
            return transformation.lower()
        if isinstance(transformation, _UserTransformation):
            return transformation
        return _UserTransformation(transformation)
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"The optax transformation cannot step from a value and a gradient alone ({error}). Give a name such as "
            "'adam', or a GradientTransformation such as optax.adam(0.01). For line searches, use lbfgsb."
        ) from None


class OPTAX(Multistart):
    """Projected steps of an optax optimiser from many starts, with an augmented Lagrangian. One objective.

    Attributes:
        transformation: the name of an optax optimiser, or any `optax.GradientTransformation`. It sees designs in
            the unit box, and gradients whose largest component is 1 at the start of a stage, which is one subproblem of
            the augmented Lagrangian method.
        learning_rate: of a named optimiser.
        steps: the most in one stage. Each stage begins the transformation afresh.
    """

    transformation: Any = eqx.field(default="adam", static=True, converter=_checked)
    learning_rate: float = real_setting("learning_rate", _LEARNING_RATE, 1e-12, 1e6)
    steps: int = count_setting("steps", 100, 1, 10**9)

    def __check_init__(self) -> None:
        if isinstance(self.transformation, _UserTransformation) and self.learning_rate != _LEARNING_RATE:
            raise InputError("learning_rate is for a named optimiser. Give it to the transformation instead.")

    @property
    def _inner_solver(self) -> InnerSolver:
        if isinstance(self.transformation, _UserTransformation):
            return _ProjectedSteps(self.transformation.transformation, self.steps)
        return _ProjectedSteps(_named(self.transformation, self.learning_rate), self.steps)


class OptaxState(NamedTuple):
    """The state of the steps in one subproblem."""

    trial: Array
    running: Array
    n_steps: Array
    lowest: Array
    n_stalled: Array
    """The steps since the `lowest` value."""
    transformation_state: Any


class _ProjectedSteps(NamedTuple):
    """A transformation as an `InnerSolver`. Steps are cut to the `step_limit`, so a fixed rate converges too."""

    transformation: Any
    steps: int
    # Subproblems are solved roughly, and a large penalty slows first-order steps.
    penalty_rule: tuple[float, float] = (0.5, 4.0)

    def start(self, subproblem: Subproblem, value: Array, gradient: Array) -> OptaxState:
        zero = jnp.zeros((), int)
        transformation_state = self.transformation.init(subproblem.origin)
        first = OptaxState(
            trial=subproblem.origin,
            running=jnp.ones((), bool),
            n_steps=zero,
            lowest=value,
            n_stalled=zero,
            transformation_state=transformation_state,
        )
        return self.advance(subproblem, first, value, gradient)

    def advance(self, subproblem: Subproblem, state: OptaxState, value: Array, gradient: Array) -> OptaxState:
        import optax

        transformation = optax.with_extra_args_support(self.transformation)
        update, next_state = transformation.update(gradient, state.transformation_state, state.trial, value=value)
        update *= jnp.minimum(1, subproblem.step_limit / jnp.abs(update).max())
        trial = jnp.clip(state.trial + update, subproblem.lower, subproblem.upper)
        n_stalled = jnp.where(value < state.lowest, 0, state.n_stalled + 1)
        running = jnp.isfinite(value + trial.sum()) & (n_stalled < _PATIENCE) & (state.n_steps < self.steps)
        return OptaxState(
            trial=trial,
            running=running,
            n_steps=state.n_steps + 1,
            lowest=jnp.fmin(value, state.lowest),
            n_stalled=n_stalled,
            transformation_state=next_state,
        )

    def has_converged(self, subproblem: Subproblem, state: OptaxState) -> Array:
        return subproblem.step_limit < _SHORTEST_STEP


def _probe_path(transformation: Any) -> Array:
    """The points that a transformation visits, given a fixed series of values and gradients."""
    solver = _ProjectedSteps(transformation, 1)
    origin = jnp.array([0.3, -0.7])
    subproblem = Subproblem(origin=origin, lower=origin - jnp.inf, upper=origin + jnp.inf, step_limit=jnp.ones(()))

    def step(state: OptaxState, count: Array) -> tuple[OptaxState, Array]:
        return solver.advance(subproblem, state, 1 / count, jnp.cos(count * origin)), state.trial

    first = solver.start(subproblem, jnp.ones(()), origin)
    if any(jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in jax.tree.leaves(first) if eqx.is_array(leaf)):
        raise InputError(
            "The optax transformation keeps a typed key, which no checkpoint holds. Use jax.random.PRNGKey."
        )
    return jax.lax.scan(step, first, jnp.arange(1.0, 100))[1]
