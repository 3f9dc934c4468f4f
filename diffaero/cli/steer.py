"""`diffaero steer`."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from diffaero.cli.arguments import (
    Assignments,
    DaskAddress,
    GoalOptions,
    WorkerCount,
    open_executor,
    parse_assignments,
    parse_goals,
)
from diffaero.errors import InputError, unknown_name
from diffaero.optimizers.registry import default_settings, get_optimizer, optimizer_class
from diffaero.problem import Problem
from diffaero.problems.registry import UnknownOption, get_problem
from diffaero.runs.folder import RunFolder
from diffaero.runs.progress import waiting
from diffaero.steering.opening import holds_run, new_session, stored_session


def steer(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or the place for a new one.")],
    problem: Annotated[
        str | None, typer.Option(metavar="NAME", help="A new run's problem, as for `diffaero optimize`.")
    ] = None,
    source: Annotated[
        Path | None, typer.Option("--from", metavar="DIR", help="Start a new run from this run's problem and designs.")
    ] = None,
    optimizer: Annotated[str, typer.Option(metavar="NAME", help="A new run's optimiser.")] = "auto",
    seed: Annotated[int | None, typer.Option(metavar="S", min=0, help="A new run's seed; by default 0.")] = None,
    assignments: Assignments = None,
    goal: GoalOptions = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="By default, any that is free.")] = 0,
    workers: WorkerCount = None,
    dask: DaskAddress = None,
) -> None:
    """Steer a stored run or a new one by its goals, from a live page. Ctrl-C ends it."""
    from diffaero.steering.server import listen, serving  # Bokeh is an extra.

    is_stored = holds_run(folder)
    if is_stored and source is not None:
        raise InputError(f"{folder} already holds a run. Leave out --from to go on with it, or choose another folder.")
    options, goals = parse_assignments(assignments, problem or ""), parse_goals(goal)
    settings = {name: options.pop(name) for name in default_settings(optimizer_class(optimizer)) if name in options}
    try:
        with listen(port) as listener, open_executor(dask, workers) as executor:
            built = _problem(problem, options, optimizer)
            if is_stored:
                name = RunFolder(folder).read().plan.optimizer if optimizer.lower() == "auto" else optimizer
                named = get_optimizer(name, **settings) if settings or optimizer != "auto" else None
                opening = stored_session(folder, goals, built, named, seed, executor, workers)
            else:
                opening = new_session(folder, goals, built, optimizer, settings, seed or 0, source, executor, workers)
            with opening as session, serving(session, listener) as address:
                print(f"Steering {folder} at {address}\nPress Ctrl-C to end.", flush=True)
                session.work()
    except KeyboardInterrupt:
        if not holds_run(folder):
            raise
        print(f"\nAll that was shown is saved. To go on: diffaero steer {shlex.quote(str(folder))}", flush=True)
        os._exit(0)  # XLA may still be compiling on another thread, and Python's shutdown crashes under it.


def _problem(name: str | None, options: dict[str, Any], optimizer: str) -> Problem | None:
    settings = default_settings(optimizer_class(optimizer))
    if name is None:
        for option in options:
            raise unknown_name("setting", option, settings, "A problem's options go with --problem.")
        return None
    try:
        with waiting("Building the problem"):
            return get_problem(name, **options)
    except UnknownOption as error:
        raise unknown_name("option", error.option, [*error.known, *settings]) from None
