"""Starting, loading and resuming runs."""

import os
from concurrent.futures import Executor

from diffaero.config import require_float64
from diffaero.core.problem import Problem
from diffaero.numerics.parallel.devices import in_lockstep
from diffaero.optimizers.interface import Optimizer
from diffaero.runs import schedule
from diffaero.runs.auto import choose
from diffaero.runs.folder import RunFolder
from diffaero.runs.opening import Execution, new_run, stored_run
from diffaero.runs.plan import DEFAULT_ARCHIVE, as_optimizer, check_limits, check_problem, plan_for
from diffaero.runs.result import Designs, Result


@in_lockstep()
def minimize(
    problem: Problem,
    optimizer: str | Optimizer = "auto",
    *,
    goals: schedule.GoalsOrSchedule | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    archive: int = DEFAULT_ARCHIVE,
    warm_start: Designs | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Result:
    """Search for the problem's Pareto front, or for its optimum if it has one objective.

    Args:
        optimizer: a name, or an optimiser with its settings. What `auto` chose is `result.optimizer`.
        goals: search only for designs that reach these values. They are by name, in each objective's own units and
            sense, or one for each column of `f`; None leaves one open. A schedule maps a number of generations to
            the goals that hold after them.
        max_evals: bounds `n_evals + n_grads`. It is 4,000 if no limit is given.
        max_generations: bounds the generations, the first population being the first.
        out: a folder in which to keep the run, so that it can be loaded and resumed.
        archive: how many non-dominated designs to keep. With 0 the result comes from the final population.
        warm_start: evaluated designs to begin from, free of charge: a result, or anything with `x`, `f` and `g`.
            Values that a JAX problem does not give are replaced, with a warning. A host problem's are taken on trust.
        progress: show a bar. By default it is shown on a terminal.
        executor: evaluate a host problem through this. It is left open.
        workers: or on this many processes. Neither changes the result.
    """
    require_float64()
    check_problem(problem)
    if isinstance(optimizer, str):
        budget, _ = check_limits(max_evals, max_generations)
        optimizer = choose(optimizer, problem, {}, budget, schedule.starts_with_goals(goals)).build({})
    optimizer = as_optimizer(optimizer)
    plan = plan_for(problem, optimizer, seed, archive, max_evals, max_generations, goals)
    folder = None if out is None else RunFolder(out)
    execution = Execution(progress, executor, workers)
    with new_run(problem, optimizer, plan, folder, warm_start, execution) as run:
        return run.finish()


def load(folder: str | os.PathLike[str]) -> Result:
    """The result stored in a run folder, finished or not."""
    return RunFolder(folder).read().result


@in_lockstep()
def resume(
    folder: str | os.PathLike[str],
    *,
    goals: schedule.GoalsOrSchedule | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    problem: Problem | None = None,
    optimizer: Optimizer | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Result:
    """Go on with a stored run. The result is that of a run that was never stopped.

    If a JAX problem no longer gives the stored values, its model has changed. The stored designs are then evaluated
    again and counted, the search starts again from them, and the result's warnings say so.

    Args:
        goals: new goals from the next generation, or a schedule, in place of what was planned from there on.
        max_evals, max_generations: a new budget for the whole run, in place of the stored one.
        problem: needed if the run's problem did not come from `get_problem`.
        optimizer: needed if the run's optimiser is not built in.
        executor, workers: as for `minimize`. They need not be those that the run had before.
    """
    execution = Execution(progress, executor, workers)
    with stored_run(folder, goals, max_evals, max_generations, problem, optimizer, execution) as run:
        return run.finish()
