"""The goals of a run as they change. A change is filed under the number of generations finished before it."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from diffaero.core.description import Description
from diffaero.errors import InputError, whole_number
from diffaero.optimizers.goals import Goals, Steerable, checked_goals, follows_goals, goal_values
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import OPTIMIZERS, name_of

Schedule = dict[int, dict[str, float]]
"""In rising order. Goals are by name, in each objective's own sense, without the open ones."""


class Amendments(dict[int | None, dict[str, float | None]]):
    """A schedule in which a goal that is not named stays as it was. What is filed under None holds at once."""


GoalsOrSchedule = Goals | Mapping[int, Goals | None] | Amendments


def check_steerable(optimizer: Optimizer) -> None:
    """Refuse an optimiser that cannot follow goals."""
    if not follows_goals(type(optimizer)):
        able = ", ".join(name for name, kind in OPTIMIZERS.items() if follows_goals(kind))
        raise InputError(f"{name_of(optimizer)} cannot follow goals. Leave them out, or use one that can: {able}.")


def starts_with_goals(goals: GoalsOrSchedule | None) -> bool:
    """Whether a new run that is given these has goals in its first generation."""
    if isinstance(goals, Amendments) or _is_schedule(goals):
        return any(not generation for generation in goals or ())
    return goals is not None


def first_schedule(optimizer: Optimizer, goals: GoalsOrSchedule | None, description: Description) -> Schedule:
    """The schedule of a new run, from the optimiser's own goals and those given to the run."""
    own = optimizer.goals if isinstance(optimizer, Steerable) else None
    if own is None and goals is None:
        return {}
    check_steerable(optimizer)
    start = {} if own is None else {0: _by_name(own, description)}
    schedule = start if goals is None else with_changes(start, goals, description, 0)
    if not start.items() <= schedule.items():
        raise InputError("The optimiser has goals, and the run is given others to start with. Give one or the other.")
    return schedule


def with_changes(schedule: Schedule, goals: Any, description: Description, now: int) -> Schedule:
    """The schedule with these goals from generation `now`, or with this schedule from its first new entry.

    They replace all that was planned from there on. What is past may be repeated, but not changed.
    """
    if isinstance(goals, Amendments):
        goals = _in_full(goals, schedule, now)
    entries = goals.items() if _is_schedule(goals) else [(now, goals)]
    changes = {
        whole_number("A generation in goals", generation, 0, 10**15): _by_name(entry, description)
        for generation, entry in entries
    }
    for generation, entry in changes.items():
        if generation < now and entry != in_force(schedule, generation):
            raise InputError(f"The goals after {generation} generations are past changing. Give {now} or later.")
    ahead = {generation: changes[generation] for generation in sorted(changes) if generation >= now}
    return before(schedule, min(ahead, default=np.inf)) | ahead


def in_force(schedule: Schedule, generation: int) -> dict[str, float] | None:
    """The goals once this many generations are finished, or None if there have been none."""
    return next(reversed(before(schedule, generation + 1).values()), None)


def before(schedule: Schedule, generation: float) -> Schedule:
    """The part of the schedule before this generation."""
    return {start: goals for start, goals in schedule.items() if start < generation}


def generations_begun(history: Mapping[str, np.ndarray], n_evals: int) -> int:
    """The earliest place for a change, as a generation keeps the goals it began with. The first begins with the run."""
    evals = history["n_evals"]
    is_under_way = not len(evals) or n_evals > evals[-1]
    return len(evals) + 1 if is_under_way else len(evals)


def _by_name(goals: Goals | None, description: Description) -> dict[str, float]:
    pairs = zip(description.objectives, goal_values(checked_goals(goals), description), strict=True)
    return {objective.name: objective.sign * goal for objective, goal in pairs if goal < np.inf}


def _in_full(amendments: Amendments, schedule: Schedule, now: int) -> dict[int, dict[str, float | None]]:
    """The amendments as a schedule in which every entry names all its goals."""
    dated = [(now if at is None else at, goals) for at, goals in amendments.items()]
    dated.sort(key=lambda pair: pair[0])
    current = dict[str, float | None](in_force(schedule, dated[0][0]) or {})
    full = {}
    for generation, goals in dated:
        current = current | goals
        full[generation] = current
    return full


def _is_schedule(goals: Any) -> bool:
    return isinstance(goals, Mapping) and bool(goals) and all(isinstance(key, Number) for key in goals)
