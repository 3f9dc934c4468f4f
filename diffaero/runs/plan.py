"""What a run is asked to do, which is what run.json holds."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from diffaero.core.problem import Description, Problem
from diffaero.errors import InputError, whole_number
from diffaero.optimizers.goals import Steerable
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import get_optimizer, name_of
from diffaero.runs import schedule

DEFAULT_MAX_EVALS = 4000
DEFAULT_ARCHIVE = 1000
MAX_SEED = 2**53
# Thinning compares every pair of archived designs.
MAX_ARCHIVE = 100_000


class Plan(msgspec.Struct, frozen=True, omit_defaults=True):
    """Unless it has a warm start, this decides the whole course of a run."""

    problem: Description
    optimizer: str
    settings: dict[str, Any]
    seed: int
    archive: int
    max_evals: int | None
    max_generations: int | None
    goals: schedule.Schedule = {}
    warm_start: bool = False

    def checked(self) -> "Plan":
        """The plan with whole numbers that are within their limits."""
        return msgspec.structs.replace(
            self.with_budget(self.max_evals, self.max_generations),
            seed=whole_number("seed", self.seed, 0, MAX_SEED),
            archive=whole_number("archive", self.archive, 0, MAX_ARCHIVE),
        )

    def with_budget(self, max_evals: int | None, max_generations: int | None) -> "Plan":
        """The plan with these two limits in place of its own."""
        max_evals, max_generations = check_limits(max_evals, max_generations)
        return msgspec.structs.replace(self, max_evals=max_evals, max_generations=max_generations)

    def with_goals(self, optimizer: Optimizer, goals: Any, history: Mapping[str, np.ndarray], n_evals: int) -> "Plan":
        """The plan with these goals or this schedule, for a run that has got this far."""
        schedule.check_steerable(optimizer)
        now = schedule.generations_begun(history, n_evals)
        return msgspec.structs.replace(self, goals=schedule.with_changes(self.goals, goals, self.problem, now))

    def goals_followed(self, history: Mapping[str, np.ndarray], n_evals: int) -> schedule.Schedule:
        """The part of the schedule that has taken effect in a run that has got this far."""
        return schedule.before(self.goals, schedule.generations_begun(history, n_evals))

    def is_same_run(self, other: "Plan") -> bool:
        """Whether the two differ in no more than `resume` may change."""
        ours = msgspec.structs.replace(self.with_budget(other.max_evals, other.max_generations), goals=other.goals)
        return as_json(ours) == as_json(other)


def plan_for(
    problem: Problem,
    optimizer: Optimizer,
    seed: int,
    archive: int,
    max_evals: int | None,
    max_generations: int | None,
    goals: schedule.GoalsOrSchedule | None = None,
) -> Plan:
    """These arguments of `minimize`, checked."""
    first = schedule.first_schedule(optimizer, goals, problem.description)
    name, settings = identify(optimizer)
    plan = Plan(
        problem=problem.description,
        optimizer=name,
        settings=settings,
        seed=seed,
        archive=archive,
        max_evals=max_evals,
        max_generations=max_generations,
        goals=first,
    )
    return plan.checked()


def check_limits(max_evals: int | None, max_generations: int | None) -> tuple[int | None, int | None]:
    """The two limits of a budget as whole numbers, with the default where neither is given."""
    if max_evals is None and max_generations is None:
        max_evals = DEFAULT_MAX_EVALS
    return (
        None if max_evals is None else whole_number("max_evals", max_evals, 1, 10**15),
        None if max_generations is None else whole_number("max_generations", max_generations, 1, 10**15),
    )


def check_problem(problem: object) -> None:
    """Refuse an argument that is no problem."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is {problem!r}. Give what get_problem, Problem.from_function or Problem.from_callable returns."
        )


def as_optimizer(optimizer: str | Optimizer) -> Optimizer:
    """The optimiser that an argument is, or names."""
    if isinstance(optimizer, str):
        return get_optimizer(optimizer)
    if not isinstance(optimizer, Optimizer):
        raise InputError(f"optimizer is {optimizer!r}. Give a name such as 'moha', or an instance such as MOHA().")
    return optimizer


def identify(optimizer: Optimizer) -> tuple[str, dict[str, Any]]:
    """Its name and settings, as a plan holds them."""
    settings = {field.name: getattr(optimizer, field.name) for field in dataclasses.fields(optimizer)}
    if isinstance(optimizer, Steerable):
        del settings["goals"]  # They can change, so the plan holds them apart.
    return name_of(optimizer), as_json(settings)


def as_json(value: Any) -> Any:
    """`value` as it reads back from run.json."""
    try:
        encoded = msgspec.json.encode(value, enc_hook=lambda a: a.tolist() if hasattr(a, "tolist") else repr(a))
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object!r} is not valid Unicode, so it cannot be stored. Rename it.") from None
    return msgspec.json.decode(encoded)
