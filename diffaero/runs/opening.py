"""Opening a new run or a stored one, which has its folder, progress bar and workers for as long as the block lasts.

A problem or an optimiser that the user brings is checked here against the stored run.
"""

import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import msgspec
import numpy as np

from diffaero.config import require_float64
from diffaero.core.description import Description
from diffaero.core.problem import HostProblem, Problem
from diffaero.errors import InputError
from diffaero.io.files import reading
from diffaero.numerics.parallel.devices import is_main_process
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer, name_of
from diffaero.problems.registry import get_problem, is_built_in
from diffaero.runs import checkpoint, loop
from diffaero.runs.changed_model import Progress, keep_earlier_run, restart_if_changed
from diffaero.runs.console import Interrupts, ProgressBar
from diffaero.runs.driver import History, Run, goal_vector, with_array_settings
from diffaero.runs.folder import RunFolder, Stored, library_versions
from diffaero.runs.host import HostRun, ShapeOnlyProblem, n_gradient_rows
from diffaero.runs.plan import Plan, as_json, as_optimizer, check_problem, identify
from diffaero.runs.result import Designs
from diffaero.runs.schedule import GoalsOrSchedule, first_schedule
from diffaero.runs.stored_values import evaluated_if_changed
from diffaero.runs.warm_start import GivenDesigns, checked_warm_start, with_true_values

_log = logging.getLogger("diffaero")


class Execution(NamedTuple):
    """The arguments of `minimize` that have no bearing on its result."""

    progress: bool | None = False
    executor: Executor | None = None
    workers: int | None = None


_DEFAULT_EXECUTION = Execution()


@contextlib.contextmanager
def new_run(
    problem: Problem,
    optimizer: Optimizer,
    plan: Plan,
    folder: RunFolder | None = None,
    warm_start: Designs | None = None,
    execution: Execution = _DEFAULT_EXECUTION,
) -> Iterator[Run]:
    """A run before its first round. Whatever is refused is refused before a folder is made."""
    if not is_main_process():
        folder = None
    kind = _kind_of_run(problem)
    traced = kind.traced(problem)
    known = None if warm_start is None else checked_warm_start(problem, warm_start)
    plan = msgspec.structs.replace(plan, warm_start=known is not None)
    if folder is not None:
        folder.check_vacant(plan, kind.other_files)
    with (
        contextlib.ExitStack() as until_workers_end,
        ProgressBar(execution.progress) as bar,
        Interrupts() as interrupts,
        kind.constructor(problem, execution.executor, execution.workers) as make,
    ):
        bar.stage("Compiling")
        started = time.perf_counter()
        given = None
        warnings: tuple[str, ...] = ()
        if known is not None:
            known, warnings = with_true_values(problem, known, getattr(warm_start, "description", None))
            given = GivenDesigns.of(problem, known)
        with interrupts.deferred():
            state = _first_state(traced, optimizer, plan, None if given is None else given.population)
            _check_has_derivatives(traced, optimizer, state)
            _check_differentiable(traced, optimizer, state)
            history = History(loop.empty_history(problem, state))
            run = make(
                problem=problem,
                optimizer=optimizer,
                plan=plan,
                folder=folder,
                state=state,
                bar=bar,
                interrupts=interrupts,
                history=history,
                given=given,
                stored_warnings=warnings,
            )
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
    execution: Execution = _DEFAULT_EXECUTION,
) -> Iterator[Run]:
    """A run where it was left, or at its start if it has no checkpoint. See `resume` for the arguments."""
    require_float64()
    folder = RunFolder(path)
    folder.check_begun()
    with contextlib.ExitStack() as stack:
        if folder.is_blank:
            stored = None
            plan = _plan_to_repeat(folder)
        else:
            if is_main_process():
                stack.enter_context(folder.held())
            stored = folder.read()
            plan = stored.plan
        if max_evals is not None or max_generations is not None:
            plan = plan.with_budget(max_evals, max_generations)
        optimizer = same_optimizer(plan, optimizer)
        if goals is not None:
            history = stored.result.history if stored else {"n_evals": np.zeros(0)}
            n_evals = stored.result.n_evals if stored else 0
            plan = plan.with_goals(optimizer, goals, history, n_evals)
        if stored is None:
            opening = new_run(same_problem(plan.problem, problem, None), optimizer, plan, folder, execution=execution)
        else:
            opening = _continued_run(stored, problem, optimizer, plan, folder, execution)
        yield stack.enter_context(opening)


def same_optimizer(plan: Plan, optimizer: str | Optimizer | None) -> Optimizer:
    """A stored run's optimiser: made again by name, or checked if it is given.

    A setting that is newer than the run has its default.
    """
    stored = get_optimizer(plan.optimizer, **plan.settings) if plan.optimizer in OPTIMIZERS else None
    if optimizer is None or (isinstance(optimizer, str) and optimizer.lower() == "auto"):
        if stored is None:
            raise InputError(f"The run's optimiser, {plan.optimizer}, is not built in. Pass it as optimizer=.")
        return stored
    optimizer = as_optimizer(optimizer)
    expected = (plan.optimizer, plan.settings) if stored is None else identify(stored)
    if identify(optimizer) != expected:
        raise InputError(f"The run used {plan.optimizer} with {plan.settings}. Pass the same optimiser.")
    if not first_schedule(optimizer, None, plan.problem).items() <= plan.goals.items():
        raise InputError("The optimiser has goals that the run did not start with. Pass new ones as goals=.")
    return optimizer


def same_problem(described: Description, problem: Problem | None, members: Designs | None) -> Problem:
    """A stored run's problem, made again by name or checked if it is given. Its model may have changed since.

    One of another name or other options passes only if it gives the values of `members`.
    """
    if problem is None:
        if described.options is None:
            raise InputError(f"The run's problem, {described.name}, cannot be made by name. Pass it as problem=.")
        problem = get_problem(described.name, **dict(described.options))
    check_problem(problem)
    if not _is_same_problem(problem, described, members):
        raise InputError(
            f"The run is from another problem: {described.name}, with its variables, options and values as they "
            "were then. Resume with that problem, or start a new run."
        )
    # The checkpoint stays tied to the stored description, whatever the problem is called now.
    described = dataclasses.replace(described, note=problem.description.note)
    return problem if problem.description == described else problem.described_as(described)


@contextlib.contextmanager
def _continued_run(
    stored: Stored, problem: Problem | None, optimizer: Optimizer, plan: Plan, folder: RunFolder, execution: Execution
) -> Iterator[Run]:
    before = stored.result
    spent = before.n_evals + before.n_grads
    done = len(before.history["generation"])
    if plan.max_evals is not None and plan.max_evals < spent:
        raise InputError(f"max_evals is {plan.max_evals}, and the run has spent {spent}. Give the new total.")
    if plan.max_generations is not None and plan.max_generations < done:
        raise InputError(f"max_generations is {plan.max_generations}, and the run has had {done}. Give the new total.")
    with ProgressBar(execution.progress) as bar, Interrupts() as interrupts:
        bar.stage("Compiling")
        problem = same_problem(plan.problem, problem, before.population)
        kind = _kind_of_run(problem)
        seed = np.asarray(plan.seed)
        traced = kind.traced(problem)
        goals = goal_vector(before.goals if before.goal_schedule else None, plan.problem)
        template, _ = eqx.filter_eval_shape(loop.initial_state, traced, optimizer, seed, plan.archive, None, goals)
        state = folder.restore(stored, template)
        _check_has_derivatives(traced, optimizer, state)
        with reading(folder.path, "Restore its checkpoint from a copy."):
            given = checkpoint.given_in(stored.arrays, plan.problem)
        progress = Progress(
            plan=plan, state=state, history=before.history, given=given, warnings=before._stored_warnings
        )
        restarted = restart_if_changed(problem, optimizer, progress)
        if restarted is None and stored.versions != library_versions():
            _log.warning(
                "The run was made with other versions (%s), so it may not go on exactly as it would have.",
                ", ".join(f"{name} {version}" for name, version in stored.versions.items()),
            )
        progress = restarted or progress
        with kind.constructor(problem, execution.executor, execution.workers) as make:
            run = make(
                problem=problem,
                optimizer=optimizer,
                plan=progress.plan,
                folder=folder if is_main_process() else None,
                state=progress.state,
                bar=bar,
                interrupts=interrupts,
                history=History(progress.history),
                failures=list(before.failures),
                compile_time=before.compile_time,
                run_time=before.run_time,
                given=progress.given,
                stored_warnings=progress.warnings,
            )
            if is_main_process():
                if restarted is not None:
                    keep_earlier_run(folder, before.n_evals)
                folder.write_plan(run.plan)
            if restarted is not None:
                run.save()
            yield run


def _kind_of_run(problem: Problem) -> type[Run]:
    return HostRun if isinstance(problem, HostProblem) else Run


def _first_state(problem: Problem, optimizer: Optimizer, plan: Plan, known: Population | None) -> loop.RunState:
    seed = np.asarray(plan.seed)
    goals = goal_vector(plan.goals.get(0), plan.problem)
    state, cost = jax.device_get(
        loop.initial_state(problem, with_array_settings(optimizer), seed, plan.archive, known, goals)
    )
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
    if isinstance(problem, ShapeOnlyProblem) or is_built_in(problem.description):
        return
    try:
        jax.eval_shape(lambda state: loop.evaluate_query(problem, optimizer.ask(problem, state)), state.optimizer)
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


def _is_same_problem(problem: Problem, described: Description, members: Designs | None) -> bool:
    if _columns(problem.description) != _columns(described):
        return False
    if is_built_in(described):
        return _has_options(problem.description, described)
    if _has_origin(problem.description, described) or members is None:
        return True
    return evaluated_if_changed(problem, members) is None


def _columns(description: Description) -> Any:
    return as_json((description.variables, description.objectives, description.constraints))


def _has_options(found: Description, described: Description) -> bool:
    """Whether it has the run's name and options. It may have more options, which are newer than the run."""
    options = as_json(dict(found.options or ()))
    stored = as_json(dict(described.options or ()))
    return found.name == described.name and stored.items() <= options.items()


def _has_origin(found: Description, described: Description) -> bool:
    """Whether a user's problem comes from the run's function or file, wherever that is now, with the run's options."""
    options = as_json(dict(described.options or ()))
    if as_json(dict(found.options or ())) != options:
        return False
    return "checksum" in options or Path(found.name).name == Path(described.name).name
