"""Opening a session on a stored run or a new one."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from diffaero.core.description import Description
from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.report.text import command_line
from diffaero.runs.auto import choose
from diffaero.runs.folder import RunFolder
from diffaero.runs.opening import Means, known_designs, new_run, same_problem, stored_run
from diffaero.runs.plan import DEFAULT_ARCHIVE, plan_for
from diffaero.runs.schedule import GoalsOrSchedule
from diffaero.steering.region import all_designs
from diffaero.steering.session import Session


@contextmanager
def stored_session(
    path: Path,
    goals: GoalsOrSchedule | None = None,
    problem: Problem | None = None,
    optimizer: Optimizer | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Session]:
    """A problem, an optimiser or a seed that is given must be the run's own."""
    folder = _anchored(path)
    plan = folder.read_plan()
    _check_stored_problem(plan.problem, problem)
    if plan.optimizer not in OPTIMIZERS or not follows_goals(OPTIMIZERS[plan.optimizer]):
        command = command_line("steer", Path(f"{folder.path}-steered"), "--from", path)
        raise InputError(f"{plan.optimizer} cannot be steered. Start a new run from its designs with: {command}")
    if seed not in (None, plan.seed):
        raise InputError(f"{path} holds a run with seed {plan.seed}. Leave out --seed, or choose another folder.")
    with stored_run(folder.path, goals, None, None, problem, optimizer, Means(False, executor, workers)) as run:
        yield Session(run, folder)


@contextmanager
def new_session(
    path: Path,
    goals: GoalsOrSchedule | None,
    problem: Problem | None,
    optimizer: str,
    settings: dict[str, Any],
    seed: int = 0,
    source: Path | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Session]:
    """The run has the usual budget, which steering extends. From the run in `source` it takes problem and designs."""
    folder, known = _anchored(path), None
    if source is not None:
        stored = RunFolder(source).read()
        _check_stored_problem(stored.plan.problem, problem)
        problem = same_problem(stored.plan.problem, problem, stored.result.population)
        known = known_designs(problem, all_designs(stored.result))
    if problem is None:
        raise InputError(f"{path} holds no run. Give a run's folder, or start a new run with --problem or --from.")
    _check_objectives(problem.description)
    method = choose(optimizer, problem, settings, None, has_goals=True).made(settings)
    # With goals from the start, even open ones, the loop is compiled only once.
    plan = plan_for(problem, method, seed, DEFAULT_ARCHIVE, None, None, {} if goals is None else goals)
    with new_run(problem, method, plan, folder, known, Means(False, executor, workers)) as run:
        yield Session(run, folder)


def holds_run(path: Path) -> bool:
    """Whether there is a run to go on with. One that stored nothing is begun again, by the command that began it."""
    folder = RunFolder(path)
    return folder.holds_run and not folder.is_blank


def _check_stored_problem(description: Description, given: Problem | None) -> None:
    _check_objectives(description)
    if description.options is None and given is None:
        raise InputError(
            f"The run's problem, {description.name}, cannot be made by name. Give --problem module.py:name."
        )


def _check_objectives(description: Description) -> None:
    if len(description.objectives) < 2:
        raise InputError(f"{description.name} has one objective, and steering needs several. Use `diffaero optimize`.")


def _anchored(path: Path) -> RunFolder:
    """A solver that runs in this process may change the working folder."""
    return RunFolder(RunFolder(path).path.absolute())
