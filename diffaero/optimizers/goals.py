"""Goals: an aspiration level in each objective. The designs that reach them all make the region of interest."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.description import Description
from diffaero.errors import InputError, real_number, unknown_name
from diffaero.numerics.xla.ordering import value_ranks
from diffaero.optimizers.interface import Optimizer

Goals = Mapping[str, float | None] | Sequence[float | None] | np.ndarray
"""By name, in each objective's own units and sense; or one for each column of `f`, in its signs. None is open."""


def checked_goals(goals: Goals | None) -> dict[str, float | None] | tuple[float | None, ...] | None:
    """`goals` as plain values, if each is a finite number or open."""

    def checked(name: str, value: object) -> float | None:
        return None if value is None else real_number(f"The goal for {name}", value)

    if goals is None:
        return None
    if isinstance(goals, Mapping):
        return {str(name): checked(name, value) for name, value in goals.items()}
    values = goals.tolist() if hasattr(goals, "tolist") else goals
    if not isinstance(values, list | tuple):
        raise InputError(f"goals is {goals!r}. Give a value for each objective, or a mapping of their names to values.")
    return tuple(None if value == np.inf else checked(f"objective {i}", value) for i, value in enumerate(values, 1))


def goal_point(goals: Any, description: Description) -> Array:
    """Checked goals as a point in the signs of `f`, shape (n_obj,). An open goal is infinite."""
    return jnp.array(goal_values(goals, description), float)


def goal_values(goals: Any, description: Description) -> list[float]:
    """The entries of `goal_point`, without calling on JAX."""
    objectives = description.objectives
    if isinstance(goals, Mapping):
        names = [objective.name for objective in objectives]
        unknown = goals.keys() - set(names)
        if unknown:
            raise unknown_name("objective", next(iter(unknown)), names)
        goals = [None if goals.get(o.name) is None else o.sign * goals[o.name] for o in objectives]
    if goals is None:
        goals = [None] * len(objectives)
    if len(goals) != len(objectives):
        raise InputError(
            f"There are {len(goals)} goals for the {len(objectives)} objectives "
            f"{', '.join(o.name for o in objectives)}. Give one for each, with None for any that is open."
        )
    return [np.inf if goal is None else goal for goal in goals]


def shortfall(f: Array, goals: Array) -> Array:
    """How far each row of `f` is from the region: the sum of max(f - goal, 0) / |goal|, or over 1 for a goal of 0."""
    size = jnp.where(jnp.isfinite(goals) & (goals != 0), jnp.abs(goals), 1)
    return jnp.sum(jnp.maximum(f - goals[None], 0) / size[None], axis=1)


def with_shortfall(violations: Array, f: Array, goals: Array | None) -> Array:
    """Violations that count the goals too, after the true constraints. Only their order and zeros have meaning."""
    if goals is None:
        return violations
    shortfalls = shortfall(f, goals)
    return jnp.select(
        [violations > 0, shortfalls > 0], [1.0 + len(f) + value_ranks(violations), 1.0 + value_ranks(shortfalls)], 0
    )


class Steerable(Optimizer):
    """An optimiser that searches the region of interest. Its state holds the goals, and `init` starts from `goals`."""

    goals: Any = eqx.field(default=None, converter=checked_goals, kw_only=True)

    def aim(self, state: Any, goals: Array) -> Any:
        """The state with other goals, as `goal_point` gives them. Call it only between two generations."""
        raise NotImplementedError(f"{type(self).__name__} cannot follow goals.")


def with_goals(optimizer: Optimizer, goals: Any) -> Optimizer:
    """The optimiser with other goals to start from, unchecked, if it has that setting."""
    if not isinstance(optimizer, Steerable) or optimizer.goals is goals:
        return optimizer
    return eqx.tree_at(lambda steerable: steerable.goals, optimizer, goals, is_leaf=lambda leaf: leaf is None)


def follows_goals(kind: type[Optimizer]) -> bool:
    """Whether this kind of optimiser defines `aim`. One that inherits the setting may still select in its own way."""
    return issubclass(kind, Steerable) and kind.aim is not Steerable.aim
