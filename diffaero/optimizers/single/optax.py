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
from diffaero.optimizers.local.stages import Descent, Stage
from diffaero.optimizers.single.multistart import Multistart

_LEARNING_RATE = 0.03
# A stage ends after this many steps without a new lowest merit.
_PATIENCE = 10
_SHORTEST_REACH = 1e-9
_OWN = "own:"


class _Own:
    """A user's transformation. A run folder stores its `repr`, which tells it from others by the steps it takes."""

    def __init__(self, transformation: Any) -> None:
        self.transformation = transformation
        path = np.asarray(jax.jit(lambda: _trial_walk(transformation))(), np.float32)
        self.label = f"{_OWN}{zlib.crc32(path.tobytes()):08x}"

    def __repr__(self) -> str:
        return self.label


def _named(name: str, learning_rate: Any) -> Any:
    import optax

    if name.startswith(_OWN):
        raise InputError("The run used an optax transformation of your own. Pass the same OPTAX(...) as optimizer=.")
    functions = inspect.getmembers(optax, inspect.isfunction)
    known = {key: make for key, make in functions if [*inspect.signature(make).parameters][:1] == ["learning_rate"]}
    if name not in known:
        raise unknown_name("optax optimiser", name, known)
    return known[name](learning_rate)


def _checked(transformation: Any) -> str | _Own:
    try:
        if isinstance(transformation, str):
            if not transformation.startswith(_OWN):
                jax.eval_shape(lambda: _trial_walk(_named(transformation.lower(), _LEARNING_RATE)))
            return transformation.lower()
        return transformation if isinstance(transformation, _Own) else _Own(transformation)
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"The optax transformation cannot step from a value and a gradient alone ({error}). Give a name such as "
            "'adam', or a GradientTransformation such as optax.adam(0.01). For line searches, use lbfgsb."
        ) from None


class OPTAX(Multistart):
    """Projected steps of an optax optimiser from many starts, with an augmented Lagrangian. One objective.

    Attributes:
        transformation: the name of an optax optimiser, or any `optax.GradientTransformation`. It sees designs in
            the unit box, and gradients whose largest component is 1 at the start of a stage.
        learning_rate: of a named optimiser.
        steps: the most in one stage. Each stage begins the transformation afresh.
    """

    transformation: Any = eqx.field(default="adam", static=True, converter=_checked)
    learning_rate: float = real_setting("learning_rate", _LEARNING_RATE, 1e-12, 1e6)
    steps: int = count_setting("steps", 100, 1, 10**9)

    def __check_init__(self) -> None:
        if isinstance(self.transformation, _Own) and self.learning_rate != _LEARNING_RATE:
            raise InputError("learning_rate is for a named optimiser. Give it to the transformation instead.")

    @property
    def _descent(self) -> Descent:
        chosen = self.transformation
        return _Steps(
            chosen.transformation if isinstance(chosen, _Own) else _named(chosen, self.learning_rate), self.steps
        )


class _Walk(NamedTuple):
    trial: Array
    running: Array
    n_steps: Array
    lowest: Array
    waited: Array
    """The steps since the `lowest` value."""
    memory: Any
    """The transformation's state."""


class _Steps(NamedTuple):
    """A transformation as a `Descent`. No step is longer than the stage's reach, so a fixed rate converges too."""

    transformation: Any
    steps: int
    # Stages are solved roughly, and a large penalty slows first-order steps.
    tightening: tuple[float, float] = (0.5, 4.0)

    def open(self, stage: Stage, value: Array, gradient: Array) -> _Walk:
        zero, memory = jnp.zeros((), int), self.transformation.init(stage.origin)
        return self.descend(stage, _Walk(stage.origin, jnp.ones((), bool), zero, value, zero, memory), value, gradient)

    def descend(self, stage: Stage, state: _Walk, value: Array, gradient: Array) -> _Walk:
        import optax

        transformation = optax.with_extra_args_support(self.transformation)
        update, memory = transformation.update(gradient, state.memory, state.trial, value=value)
        update *= jnp.minimum(1, stage.reach / jnp.abs(update).max())
        trial = jnp.clip(state.trial + update, stage.lower, stage.upper)
        waited = jnp.where(value < state.lowest, 0, state.waited + 1)
        running = jnp.isfinite(value + trial.sum()) & (waited < _PATIENCE) & (state.n_steps < self.steps)
        return _Walk(trial, running, state.n_steps + 1, jnp.fmin(value, state.lowest), waited, memory)

    def has_settled(self, stage: Stage, state: _Walk) -> Array:
        return stage.reach < _SHORTEST_REACH


def _trial_walk(transformation: Any) -> Array:
    """The points that a transformation visits on a wavy slope."""
    method, origin = _Steps(transformation, 1), jnp.array([0.3, -0.7])
    stage = Stage(origin, origin - jnp.inf, origin + jnp.inf, jnp.ones(()))

    def step(walk: _Walk, count: Array) -> tuple[_Walk, Array]:
        return method.descend(stage, walk, 1 / count, jnp.cos(count * origin)), walk.trial

    first = method.open(stage, jnp.ones(()), origin)
    if any(jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in jax.tree.leaves(first) if eqx.is_array(leaf)):
        raise InputError(
            "The optax transformation keeps a typed key, which no checkpoint holds. Use jax.random.PRNGKey."
        )
    return jax.lax.scan(step, first, jnp.arange(1.0, 100))[1]
