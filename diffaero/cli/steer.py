"""`diffaero steer`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.arguments import Assignments, DaskAddress, GoalOptions, WorkerCount
from diffaero.cli.output import say
from diffaero.errors import InputError, unknown_name
from diffaero.report.text import command_line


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
    from diffaero.cli.parsing import build_problem, open_executor, parse_goals, split_assignments
    from diffaero.optimizers.registry import default_settings, get_optimizer, optimizer_class
    from diffaero.runs.folder import RunFolder
    from diffaero.steering.server import listen, serving
    from diffaero.steering.session import can_continue, new_session, stored_session

    is_stored = can_continue(folder)
    if is_stored and source is not None:
        raise InputError(f"{folder} already holds a run. Leave out --from to go on with it, or choose another folder.")
    options, settings = split_assignments(assignments, problem or "", optimizer)
    if problem is None and options:
        known = default_settings(optimizer_class(optimizer))
        raise unknown_name("setting", next(iter(options)), known, "A problem's options go with --problem.")
    goals = parse_goals(goal)
    built = None
    try:
        with listen(port) as listener, open_executor(dask, workers) as executor:
            if problem is not None:
                built, settings = build_problem(problem, options, optimizer, settings)
            if is_stored:
                name = RunFolder(folder).read_plan().optimizer if optimizer.lower() == "auto" else optimizer
                named = get_optimizer(name, **settings) if settings or optimizer != "auto" else None
                opening = stored_session(folder, goals, built, named, seed, executor, workers)
            else:
                opening = new_session(folder, goals, built, optimizer, settings, seed or 0, source, executor, workers)
            with opening as session, serving(session, listener) as address:
                say(f"Steering {folder} at {address}\nPress Ctrl-C to end.")
                session.work()
    except KeyboardInterrupt:
        if not can_continue(folder):
            raise
        say(f"\nAll that was shown is saved. To go on: {command_line('steer', folder)}")
        os._exit(0)  # XLA may still be compiling on another thread, and Python's shutdown crashes under it.
