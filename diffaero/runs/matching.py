"""The problem and the optimiser of a stored run: made again by name, or checked if the user brings them."""

from typing import Any

import numpy as np

from diffaero.core.description import Description
from diffaero.core.problem import HostProblem, Problem
from diffaero.errors import InputError
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer
from diffaero.problems.registry import get_problem, is_built_in
from diffaero.runs.plan import Plan, as_json, as_optimizer, check_problem, identify
from diffaero.runs.result import Designs
from diffaero.runs.schedule import first_schedule

_DESIGNS_COMPARED = 4


def same_optimizer(plan: Plan, optimizer: str | Optimizer | None) -> Optimizer:
    """The run's optimiser. A setting that is newer than the run has its default."""
    stored = get_optimizer(plan.optimizer, **plan.settings) if plan.optimizer in OPTIMIZERS else None
    if optimizer is None or (isinstance(optimizer, str) and optimizer.lower() == "auto"):
        if stored is None:
            raise InputError(f"The run's optimiser, {plan.optimizer}, is not built in. Pass it as optimizer=.")
        return stored
    optimizer = as_optimizer(optimizer)
    if identify(optimizer) != ((plan.optimizer, plan.settings) if stored is None else identify(stored)):
        raise InputError(f"The run used {plan.optimizer} with {plan.settings}. Pass the same optimiser.")
    if not first_schedule(optimizer, None, plan.problem).items() <= plan.goals.items():
        raise InputError("The optimiser has goals that the run did not start with. Pass new ones as goals=.")
    return optimizer


def same_problem(described: Description, problem: Problem | None, members: Designs | None) -> Problem:
    """The run's problem, which gave the values of `members`."""
    if problem is None:
        if described.options is None:
            raise InputError(f"The run's problem, {described.name}, cannot be made by name. Pass it as problem=.")
        problem = get_problem(described.name, **dict(described.options))
    check_problem(problem)
    if _columns(problem.description) != _columns(described) or not (
        _has_options(problem.description, described) if is_built_in(described) else _gives_values(problem, members)
    ):
        raise InputError(
            f"The run is from another problem: {described.name}, with its variables, options and values as they "
            "were then. Resume with that problem, or start a new run."
        )
    # The checkpoint stays tied to the stored description, whatever the problem is called now.
    return problem if problem.description == described else problem.described_as(described)


def _columns(description: Description) -> Any:
    return as_json((description.variables, description.objectives, description.constraints))


def _has_options(found: Description, described: Description) -> bool:
    """It may have more, which are newer than the run."""
    options, stored = (as_json(dict(description.options or ())) for description in (found, described))
    return found.name == described.name and stored.items() <= options.items()


def _gives_values(problem: Problem, members: Designs | None) -> bool:
    """A user's function can change under the same name. A host problem's solver is too costly to ask."""
    if isinstance(problem, HostProblem) or members is None or not len(members.x):
        return True
    now, stored = problem.evaluate(members.x[:_DESIGNS_COMPARED]), np.hstack([members.f, members.g])
    tolerance = 1e-9 * np.abs(stored).max(axis=0)
    return np.allclose(np.hstack([now.f, now.g]), stored[:_DESIGNS_COMPARED], rtol=1e-6, atol=tolerance)
