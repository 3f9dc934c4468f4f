"""Opening a new run or a stored one. It has its folder, its bar and its workers for as long as the block lasts."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import equinox as eqx
import jax
import msgspec
import numpy as np

from diffaero.config import require_float64
from diffaero.core.problem import HostProblem, Problem
from diffaero.errors import InputError
from diffaero.numerics.parallel.devices import leads
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.optimizers.registry import name_of
from diffaero.problems.registry import is_built_in
from diffaero.runs import loop
from diffaero.runs.driver import Run, as_point, with_array_settings
from diffaero.runs.folder import RunFolder, Stored, library_versions
from diffaero.runs.history import History
from diffaero.runs.host_driver import HostRun
from diffaero.runs.host_loop import Outline, n_gradient_rows
from diffaero.runs.interrupts import Interrupts
from diffaero.runs.matching import same_optimizer, same_problem
from diffaero.runs.plan import Plan
from diffaero.runs.progress import ProgressBar
from diffaero.runs.schedule import GoalsOrSchedule

_log = logging.getLogger("diffaero")


class Means(NamedTuple):
    """The arguments of `minimize` that have no bearing on its result."""

    progress: bool | None = False
    executor: Executor | None = None
    workers: int | None = None


_PLAIN = Means()


@contextlib.contextmanager
def new_run(
    problem: Problem,
    optimizer: Optimizer,
    plan: Plan,
    folder: RunFolder | None = None,
    known: Population | None = None,
    means: Means = _PLAIN,
) -> Iterator[Run]:
    """A run before its first round. Whatever is refused is refused before a folder is made."""
    kind, folder = _kind_of_run(problem), folder if leads() else None
    traced, plan = kind.traced(problem), msgspec.structs.replace(plan, warm_start=known is not None)
    if folder is not None:
        folder.check_vacant(plan, kind.other_files)
    with (
        contextlib.ExitStack() as until_workers_end,
        ProgressBar(means.progress) as bar,
        Interrupts() as interrupts,
        kind.maker(problem, means.executor, means.workers) as make,
    ):
        bar.stage("Compiling")
        started = time.perf_counter()
        with interrupts.held():
            state = _first_state(traced, optimizer, plan, known)
            _check_has_derivatives(traced, optimizer, state)
            _check_differentiable(traced, optimizer, state)
            history = History(loop.empty_history(problem, state))
            run = make(problem, optimizer, plan, folder, state, bar, interrupts, history)
            if folder is not None:
                until_workers_end.enter_context(folder.held())
                folder.check_vacant(plan, kind.other_files)  # Another process may have come and gone.
                folder.write_plan(plan)
                run.save()
        run.compile_time = time.perf_counter() - started
        yield run


@contextlib.contextmanager
def stored_run(
    path: str | os.PathLike[str],
    goals: GoalsOrSchedule | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    problem: Problem | None = None,
    optimizer: Optimizer | None = None,
    means: Means = _PLAIN,
) -> Iterator[Run]:
    """A run where it was left, or at its start if it has no checkpoint. See `resume` for the arguments."""
    require_float64()
    folder = RunFolder(path)
    folder.check_begun()
    with contextlib.ExitStack() as stack:
        if folder.is_blank:
            stored, plan = None, _plan_to_repeat(folder)
        else:
            if leads():
                stack.enter_context(folder.held())
            plan = (stored := folder.read()).plan
        if max_evals is not None or max_generations is not None:
            plan = plan.with_budget(max_evals, max_generations)
        optimizer = same_optimizer(plan, optimizer)
        if goals is not None:
            so_far = (stored.result.history, stored.result.n_evals) if stored else ({"n_evals": np.zeros(0)}, 0)
            plan = plan.with_goals(optimizer, goals, *so_far)
        if stored is None:
            opening = new_run(same_problem(plan.problem, problem, None), optimizer, plan, folder, None, means)
        else:
            opening = _continued_run(stored, problem, optimizer, plan, folder, means)
        yield stack.enter_context(opening)


@contextlib.contextmanager
def _continued_run(
    stored: Stored, problem: Problem | None, optimizer: Optimizer, plan: Plan, folder: RunFolder, means: Means
) -> Iterator[Run]:
    before = stored.result
    if plan.max_evals is not None and plan.max_evals < (spent := before.n_evals + before.n_grads):
        raise InputError(f"max_evals is {plan.max_evals}, and the run has spent {spent}. Give the new total.")
    if plan.max_generations is not None and plan.max_generations < (done := len(before.history["generation"])):
        raise InputError(f"max_generations is {plan.max_generations}, and the run has had {done}. Give the new total.")
    with ProgressBar(means.progress) as bar, Interrupts() as interrupts:
        bar.stage("Compiling")
        problem = same_problem(plan.problem, problem, before.population)
        kind, seed = _kind_of_run(problem), np.asarray(plan.seed)
        traced, goals = kind.traced(problem), as_point(before.goals if before.goal_schedule else None, plan.problem)
        like, _ = eqx.filter_eval_shape(loop.begin, traced, optimizer, seed, plan.archive, None, goals)
        state = folder.restore(stored, like)
        _check_has_derivatives(traced, optimizer, state)
        if stored.versions != library_versions():
            _log.warning(
                "The run was made with other versions (%s), so it may not go on exactly as it would have.",
                ", ".join(f"{name} {version}" for name, version in stored.versions.items()),
            )
        with kind.maker(problem, means.executor, means.workers) as make:
            so_far = History(before.history), list(before.failures), before.compile_time, before.run_time
            run = make(problem, optimizer, plan, folder if leads() else None, state, bar, interrupts, *so_far)
            if leads():
                folder.write_plan(plan)
            yield run


def _kind_of_run(problem: Problem) -> type[Run]:
    return HostRun if isinstance(problem, HostProblem) else Run


def _first_state(problem: Problem, optimizer: Optimizer, plan: Plan, known: Population | None) -> loop.RunState:
    seed, goals = np.asarray(plan.seed), as_point(plan.goals.get(0), plan.problem)
    state, cost = jax.device_get(loop.begin(problem, with_array_settings(optimizer), seed, plan.archive, known, goals))
    if plan.max_evals is not None and cost > plan.max_evals:
        raise InputError(
            f"max_evals is {plan.max_evals}, and the first round costs {cost}. "
            "Raise max_evals, or lower population_size."
        )
    return state


def _check_has_derivatives(problem: Problem, optimizer: Optimizer, state: loop.RunState) -> None:
    if not problem.has_derivatives and n_gradient_rows(eqx.filter_eval_shape(optimizer.ask, problem, state.optimizer)):
        raise InputError(
            f"{name_of(optimizer)} needs derivatives, and {problem.description.name} has none. Give it a jacobian "
            "or a gradient_command, or use an optimiser that can do without, such as nsga2, cma-es or gs-moha."
        )


def _check_differentiable(problem: Problem, optimizer: Optimizer, state: loop.RunState) -> None:
    """Refuse a user's JAX function that cannot give the gradients this optimiser asks for."""
    if isinstance(problem, Outline) or is_built_in(problem.description):
        return
    try:
        jax.eval_shape(lambda state: loop.answer(problem, optimizer.ask(problem, state)), state.optimizer)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f"JAX cannot differentiate {problem.description.name}: {str(error).splitlines()[0]} "
            "Mend that, or use an optimiser that needs no derivatives, such as nsga2 or cma-es."
        ) from error


def _plan_to_repeat(folder: RunFolder) -> Plan:
    plan = folder.read_plan()
    if plan.warm_start:
        raise InputError(
            f"The run in {folder.path} has no checkpoint, which alone held its warm start. "
            "Start it again as before, in the same folder."
        )
    _log.warning("The run in %s has no checkpoint, so it starts from the beginning.", folder.path)
    return plan
