"""Starting, loading and resuming runs."""

import contextlib
import dataclasses
import functools
import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import msgspec
import numpy as np

from diffaero.config import require_float64
from diffaero.errors import InputError, whole_number
from diffaero.numerics.processes import leads, require_alone, together
from diffaero.optimizers.goals import Steerable
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer, name_of
from diffaero.problem import HostProblem, Problem
from diffaero.problems.registry import get_problem, is_built_in
from diffaero.runs import loop, schedule
from diffaero.runs.auto import choose
from diffaero.runs.driver import Run, as_point, with_array_settings
from diffaero.runs.folder import Plan, RunFolder, Stored, as_json, library_versions
from diffaero.runs.host_driver import HostRun
from diffaero.runs.host_loop import Outline, n_gradient_rows
from diffaero.runs.interrupts import Interrupts
from diffaero.runs.progress import ProgressBar
from diffaero.runs.result import Designs, Result
from diffaero.solvers.dispatch import Dispatcher, check_workers

DEFAULT_MAX_EVALS, DEFAULT_ARCHIVE = 4000, 1000
MAX_SEED = 2**53
# Thinning compares every pair of archived designs.
MAX_ARCHIVE = 100_000


@together()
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
    """Search for the problem's front.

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
        progress: show a bar. By default it is shown on a terminal.
        executor: evaluate a host problem through this. It is left open.
        workers: or on this many processes. Neither changes the result.
    """
    require_float64()
    _check_problem(problem)
    if isinstance(optimizer, str):
        budget, _ = check_limits(max_evals, max_generations)
        optimizer = choose(optimizer, problem, {}, budget, schedule.starts_with_goals(goals)).made({})
    optimizer = _as_optimizer(optimizer)
    plan = plan_for(problem, optimizer, seed, archive, max_evals, max_generations, goals)
    known = None if warm_start is None else known_designs(problem, warm_start)
    folder = None if out is None else RunFolder(out)
    with new_run(problem, optimizer, plan, folder, known, progress, executor, workers) as run:
        return run.finish()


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
    return Plan(
        problem.description,
        *_identify(optimizer),
        whole_number("seed", seed, 0, MAX_SEED),
        whole_number("archive", archive, 0, MAX_ARCHIVE),
        *check_limits(max_evals, max_generations),
        schedule.first_schedule(optimizer, goals, problem.description),
    )


@contextlib.contextmanager
def new_run(
    problem: Problem,
    optimizer: Optimizer,
    plan: Plan,
    folder: RunFolder | None = None,
    known: Population | None = None,
    progress: bool | None = False,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Run]:
    """A run before its first round, with its bar and its workers for as long as the block lasts."""
    folder = folder if leads() else None
    if folder is not None:
        folder.check_vacant(for_host=isinstance(problem, HostProblem))
    with ProgressBar(progress) as bar, Interrupts() as interrupts, _driver(problem, executor, workers) as driver:
        bar.stage("Compiling")
        started = time.perf_counter()
        with interrupts.held():
            seed, goals = np.asarray(plan.seed), as_point(plan.goals.get(0), plan.problem)
            begun = loop.begin(_traced(problem), with_array_settings(optimizer), seed, plan.archive, known, goals)
            state, first_cost = jax.device_get(begun)
            if plan.max_evals is not None and first_cost > plan.max_evals:
                raise InputError(
                    f"max_evals is {plan.max_evals}, and the first round costs {first_cost}. "
                    "Raise max_evals, or lower population_size."
                )
            _check_derivatives(problem, optimizer, state)
            run = driver(problem, optimizer, plan, folder, state, bar, interrupts, loop.empty_history(problem, state))
            if folder is not None:
                folder.create(plan, run.result(), state)
        run.compile_time = time.perf_counter() - started
        yield run


def load(folder: str | os.PathLike[str]) -> Result:
    """The result stored in a run folder, finished or not."""
    return RunFolder(folder).read().result


@together()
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

    Args:
        goals: new goals from the next generation, or a schedule, in place of what was planned from there on.
        max_evals, max_generations: a new budget for the whole run, in place of the stored one.
        problem: needed if the run's problem did not come from `get_problem`.
        optimizer: needed if the run's optimiser is not built in.
        executor, workers: as for `minimize`. They need not be those that the run had before.
    """
    with stored_run(folder, goals, max_evals, max_generations, problem, optimizer, progress, executor, workers) as run:
        return run.finish()


@contextlib.contextmanager
def stored_run(
    folder: str | os.PathLike[str],
    goals: schedule.GoalsOrSchedule | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    problem: Problem | None = None,
    optimizer: Optimizer | None = None,
    progress: bool | None = False,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Run]:
    """A run where it was left, with its bar and its workers for as long as the block lasts. See `resume`."""
    require_float64()
    place = RunFolder(folder)
    stored = place.read()
    plan, before = _with_budget(stored, max_evals, max_generations), stored.result
    optimizer = _same_optimizer(plan, optimizer)
    if goals is not None:
        plan = plan.with_goals(optimizer, goals, before.history, before.n_evals)

    with ProgressBar(progress) as bar, Interrupts() as interrupts:
        bar.stage("Compiling")
        problem, seed = same_problem(stored, problem), np.asarray(plan.seed)
        point = as_point(before.goals if before.goal_schedule else None, plan.problem)
        like, _ = eqx.filter_eval_shape(loop.begin, _traced(problem), optimizer, seed, plan.archive, None, point)
        state = place.restore(stored, like)
        if isinstance(problem, HostProblem):
            _check_derivatives(problem, optimizer, state)
        if stored.versions != library_versions():
            logging.getLogger("diffaero").warning(
                "The run was made with other versions (%s), so it may not go on exactly as it would have.",
                ", ".join(f"{name} {version}" for name, version in stored.versions.items()),
            )
        with _driver(problem, executor, workers) as driver:
            so_far = before.history, before.failures, before.compile_time, before.run_time
            run = driver(problem, optimizer, plan, place if leads() else None, state, bar, interrupts, *so_far)
            if leads():
                place.write_plan(plan)
            yield run


def check_unshared(problem: Problem, executor: Executor | None, workers: int | None) -> None:
    """Say that workers are of no use to a JAX problem, if any were offered."""
    if check_workers(executor, workers) is not None or executor is not None:
        logging.getLogger("diffaero").warning(
            "%s is a JAX problem, which is evaluated in batches in this process, so the workers are not used. "
            "They serve a problem from Problem.from_callable or a solver's TOML file.",
            problem.description.name,
        )


def check_limits(max_evals: int | None, max_generations: int | None) -> tuple[int | None, int | None]:
    """The two limits of a budget as whole numbers, with the default where neither is given."""
    if max_evals is None and max_generations is None:
        max_evals = DEFAULT_MAX_EVALS
    return (
        None if max_evals is None else whole_number("max_evals", max_evals, 1, 10**15),
        None if max_generations is None else whole_number("max_generations", max_generations, 1, 10**15),
    )


@contextlib.contextmanager
def _driver(problem: Problem, executor: Executor | None, workers: int | None) -> Iterator[Callable[..., Run]]:
    """The kind of `Run` for this problem, with its workers for as long as the block lasts."""
    if isinstance(problem, HostProblem):
        require_alone(f"{problem.description.name} runs outside JAX, and", "Give it workers or an executor")
        with Dispatcher(problem.solver, executor, workers) as dispatcher:
            yield functools.partial(HostRun, dispatcher=dispatcher)
    else:
        check_unshared(problem, executor, workers)
        yield Run


def _traced(problem: Problem) -> Problem:
    return Outline(problem) if isinstance(problem, HostProblem) else problem


def _check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is {problem!r}. Give what get_problem, Problem.from_function or Problem.from_callable returns."
        )


def _as_optimizer(optimizer: str | Optimizer) -> Optimizer:
    if isinstance(optimizer, str):
        return get_optimizer(optimizer)
    if not isinstance(optimizer, Optimizer):
        raise InputError(f"optimizer is {optimizer!r}. Give a name such as 'moha', or an instance such as MOHA().")
    return optimizer


def _check_derivatives(problem: Problem, optimizer: Optimizer, state: loop.RunState) -> None:
    """Refuse, before a folder is made, a user's function that cannot give the gradients this optimiser asks for."""
    if not problem.has_derivatives:
        query = eqx.filter_eval_shape(optimizer.ask, _traced(problem), state.optimizer)
        if n_gradient_rows(query):
            raise InputError(
                f"{name_of(optimizer)} needs derivatives, and {problem.description.name} has none. Give it a jacobian "
                "or a gradient_command, or use an optimiser that can do without, such as nsga2, cma-es or gs-moha."
            )
    if isinstance(problem, HostProblem) or is_built_in(problem.description):
        return
    try:
        jax.eval_shape(lambda state: loop.answer(problem, optimizer.ask(problem, state)), state.optimizer)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f"JAX cannot differentiate {problem.description.name}: {str(error).splitlines()[0]} "
            "Mend that, or use an optimiser that needs no derivatives, such as nsga2 or cma-es."
        ) from error


def _identify(optimizer: Optimizer) -> tuple[str, dict[str, Any]]:
    settings = {field.name: getattr(optimizer, field.name) for field in dataclasses.fields(optimizer)}
    if isinstance(optimizer, Steerable):
        del settings["goals"]  # They can change, so the plan holds them apart.
    return name_of(optimizer), as_json(settings)


def known_designs(problem: Problem, designs: Designs) -> Population | None:
    try:
        x, f, g = (np.asarray(column, float) for column in (designs.x, designs.f, designs.g))
    except (AttributeError, TypeError, ValueError):
        raise InputError("warm_start has no arrays x, f and g. Give a result, or Designs(x, f, g).") from None
    shapes = [(*x.shape[:1], width) for width in (problem.n_var, problem.n_obj, problem.n_con)]
    if [x.shape, f.shape, g.shape] != shapes:
        raise InputError(f"warm_start's x, f and g have shapes {[x.shape, f.shape, g.shape]}. Give {shapes}.")
    for row, design in enumerate(x):
        for variable, value in zip(problem.description.variables, design, strict=True):
            if not variable.allows(value):
                raise InputError(
                    f"Row {row} of warm_start has {variable.name} = {value:g}. Give {variable.legal_values}."
                )
    ok = np.isfinite(np.hstack([f, g])).all(axis=1)
    return Population(problem.space.to_unit(jnp.asarray(x)), *map(jnp.asarray, (f, g, ok))) if len(x) else None


def _with_budget(stored: Stored, max_evals: int | None, max_generations: int | None) -> Plan:
    plan, before = stored.plan, stored.result
    if max_evals is None and max_generations is None:
        max_evals, max_generations = plan.max_evals, plan.max_generations
    max_evals, max_generations = check_limits(max_evals, max_generations)
    if max_evals is not None and max_evals < (spent := before.n_evals + before.n_grads):
        raise InputError(f"max_evals is {max_evals}, and the run has spent {spent}. Give the new total.")
    if max_generations is not None and max_generations < (done := len(before.history["generation"])):
        raise InputError(f"max_generations is {max_generations}, and the run has had {done}. Give the new total.")
    return msgspec.structs.replace(plan, max_evals=max_evals, max_generations=max_generations)


def _same_optimizer(plan: Plan, optimizer: str | Optimizer | None) -> Optimizer:
    # A setting that is newer than the run has its default there.
    stored = get_optimizer(plan.optimizer, **plan.settings) if plan.optimizer in OPTIMIZERS else None
    if optimizer is None or (isinstance(optimizer, str) and optimizer.lower() == "auto"):
        if stored is None:
            raise InputError(f"The run's optimiser, {plan.optimizer}, is not built in. Pass it as optimizer=.")
        return stored
    optimizer = _as_optimizer(optimizer)
    if _identify(optimizer) != ((plan.optimizer, plan.settings) if stored is None else _identify(stored)):
        raise InputError(f"The run used {plan.optimizer} with {plan.settings}. Pass the same optimiser.")
    if not schedule.first_schedule(optimizer, None, plan.problem).items() <= plan.goals.items():
        raise InputError("The optimiser has goals that the run did not start with. Pass new ones as goals=.")
    return optimizer


def same_problem(stored: Stored, problem: Problem | None) -> Problem:
    """The run's problem, made again or checked."""
    described = stored.plan.problem
    if problem is None:
        if described.options is None:
            raise InputError(f"The run's problem, {described.name}, cannot be made by name. Pass it as problem=.")
        problem = get_problem(described.name, **dict(described.options))

    _check_problem(problem)

    def identity(d: Any) -> Any:
        return as_json((d.variables, d.objectives, d.constraints))

    same = identity(problem.description) == identity(described)
    if is_built_in(described):
        options = as_json(dict(problem.description.options or ()))
        same = (
            same
            and problem.description.name == described.name
            and as_json(dict(described.options or ())).items() <= options.items()
        )
    elif same and not isinstance(problem, HostProblem) and len((members := stored.result.population).x):
        # A user's function can change under the same name, so see whether it still gives the stored values.
        # A host problem's solver is too costly for that.
        now = problem.evaluate(members.x[:4])
        stored_values = np.hstack([members.f, members.g])
        found, expected = np.hstack([now.f, now.g]), stored_values[:4]
        same = np.allclose(found, expected, rtol=1e-6, atol=1e-9 * np.abs(stored_values).max(axis=0))
    if not same:
        raise InputError(
            f"The run is from another problem: {described.name}, with its variables, options and values as they "
            "were then. Resume with that problem, or start a new run."
        )
    # The checkpoint stays tied to the stored description, whatever the problem is called now.
    return problem if problem.description == described else problem.described_as(described)
