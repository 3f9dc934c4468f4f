"""What `auto` means: the optimiser that suits what a problem declares, and the run's budget and goals."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from diffaero.core.problem import Problem
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import OPTIMIZERS, default_settings, get_optimizer

AUTO_CHOICES = ("tandem", "moha", "lbfgsb", "gs-moha", "nsga2", "nsga3")
# One of TANDEM's projected Adam runs needs 200 rounds. Up to this budget only small batches leave it that many, and
# time for a second run.
_SMALL_BUDGET = 2000
_SMALL_BATCH = 4


class Choice(NamedTuple):
    """An optimiser that would suit, and why."""

    name: str
    reason: str
    settings: Mapping[str, Any] = {}

    def __str__(self) -> str:
        return f"auto chose {self.name}, as {self.reason}."

    def build(self, settings: Mapping[str, Any]) -> Optimizer:
        """The optimiser, with the user's settings too."""
        return get_optimizer(self.name, **{**self.settings, **settings})


def choose(name: str, problem: Problem, settings: Mapping[str, Any], max_evals: int | None, has_goals: bool) -> Choice:
    """The optimiser named, with no reason. For `auto` it is the best that has all the user's `settings`, if any has."""
    if name.lower() != "auto":
        return Choice(name, "")
    choices = list(_choices(problem, max_evals, has_goals))
    best = next((c for c in choices if settings.keys() <= default_settings(OPTIMIZERS[c.name]).keys()), choices[0])
    logging.getLogger("diffaero").info(best)
    return best


def _choices(problem: Problem, max_evals: int | None, has_goals: bool) -> Iterator[Choice]:
    """The optimisers that would suit, the best first."""
    genetic = _genetic_algorithm(problem)
    if problem.is_costly:
        yield Choice("gs-moha", "each evaluation takes seconds")
        return
    if has_goals:
        yield Choice(genetic, "there are goals to reach")
    elif problem.suits_descent:
        yield Choice("lbfgsb", "there is one objective, with true derivatives by every variable")
    elif problem.n_obj > 1:
        yield Choice("tandem", "there are several objectives")
    elif not problem.has_search_directions:
        yield Choice(genetic, "there is one objective, which may have many local optima")
    elif max_evals is not None and max_evals <= _SMALL_BUDGET:
        yield Choice("tandem", "the one objective is rough, and the budget small", {"batch_size": _SMALL_BATCH})
    else:
        yield Choice("tandem", "the one objective is rough")
    for name in ("tandem", genetic):
        yield Choice(name, "it has the settings given")


def _genetic_algorithm(problem: Problem) -> str:
    if problem.has_derivatives:
        return "moha"
    return "nsga2" if problem.n_obj <= 2 else "nsga3"
