"""The commands that work on a run folder: `diffaero optimize`, `resume` and `report`."""

import contextlib
import os
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diffaero.cli.arguments import (
    Assignments,
    DaskAddress,
    GoalOptions,
    MaxGenerations,
    ProblemName,
    RunDirectory,
    WorkerCount,
)
from diffaero.cli.output import check_new_page, new_folder, print_facts, print_table, say, short_name
from diffaero.errors import ExecutorError
from diffaero.io.files import WriteError
from diffaero.report.text import command_line

if TYPE_CHECKING:
    from diffaero.runs.result import Result

_ROWS_SHOWN = 12


def optimize(
    problem: ProblemName,
    optimizer: Annotated[str, typer.Option(metavar="NAME", help="An optimiser from `diffaero list`.")] = "auto",
    max_evals: Annotated[
        int | None,
        typer.Option(metavar="N", help="Evaluations plus gradient passes; 4000 if no limit is given."),
    ] = None,
    max_generations: MaxGenerations = None,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="One seed gives one result.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
    ] = None,
    assignments: Assignments = None,
    goal: GoalOptions = None,
    workers: WorkerCount = None,
    dask: DaskAddress = None,
) -> None:
    """Search for a problem's best designs.

    Writes a run folder with a report. --set takes the optimiser's settings as well as the problem's options.
    """
    from diffaero.cli.parsing import build_problem, open_executor, parse_goals, split_assignments
    from diffaero.optimizers.registry import get_optimizer
    from diffaero.runs.api import minimize
    from diffaero.runs.auto import choose
    from diffaero.runs.folder import RunFolder
    from diffaero.runs.plan import check_limits
    from diffaero.runs.schedule import check_steerable, starts_with_goals

    options, settings = split_assignments(assignments, problem, optimizer)
    method = get_optimizer(optimizer, **settings)
    # Building a problem takes seconds, so whatever can be refused without it is refused first.
    budget, _ = check_limits(max_evals, max_generations)
    goals = parse_goals(goal)
    if goals:
        check_steerable(method)
    cluster = open_executor(dask, workers)
    if out is not None:
        RunFolder(out).check_vacant()
    built, settings = build_problem(problem, options, optimizer, settings)
    choice = choose(optimizer, built, settings, budget, starts_with_goals(goals) or "goals" in settings)
    method = choice.build(settings)
    if choice.reason:
        print(choice)
    place = contextlib.nullcontext(out) if out else new_folder(Path("runs", short_name(built.description.name)))
    with cluster as executor, place as folder:
        _run_and_report(
            folder,
            lambda: minimize(
                built,
                method,
                goals=goals,
                max_evals=max_evals,
                max_generations=max_generations,
                seed=seed,
                out=folder,
                progress=True,
                executor=executor,
                workers=workers,
            ),
        )


def resume(
    folder: RunDirectory,
    max_evals: Annotated[int | None, typer.Option(metavar="N", help="A new budget for the whole run.")] = None,
    max_generations: MaxGenerations = None,
    goal: GoalOptions = None,
    workers: WorkerCount = None,
    dask: DaskAddress = None,
) -> None:
    """Finish an interrupted run, or extend a finished one.

    --goal changes the goals that it names, and drops the changes that were still to come.
    """
    from diffaero.cli.parsing import open_executor, parse_goals
    from diffaero.runs import api

    goals = parse_goals(goal)
    with open_executor(dask, workers) as executor:
        _run_and_report(
            folder,
            lambda: api.resume(
                folder,
                goals=goals,
                max_evals=max_evals,
                max_generations=max_generations,
                progress=True,
                executor=executor,
                workers=workers,
            ),
        )


def report(
    folder: RunDirectory,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new page, in place of the run's own.")] = None,
) -> None:
    """Write report.html for a stored run."""
    from diffaero.report.pages import write_run_report
    from diffaero.runs.console import waiting

    check_new_page(out)
    with waiting("Writing the report"):
        page = write_run_report(folder, out)
    say(page)


def _run_and_report(folder: Path, run: Callable[[], "Result"]) -> None:
    """Run, print the front, and write the report."""
    from diffaero.report.pages import write_run_report
    from diffaero.runs.console import waiting
    from diffaero.runs.folder import RunFolder

    try:
        with contextlib.chdir(os.curdir):  # Comes back here, wherever a user's solver goes.
            result = run()
        _print_summary(result)
        with waiting("Writing the report"):
            page = write_run_report(folder, has_just_run=True)
        say(f"\nDesigns: {folder / 'front.csv'}\nReport:  {page}")
    except (KeyboardInterrupt, ExecutorError, WriteError) as stop:
        if isinstance(stop, WriteError) and stop.result is not None:
            _print_summary(stop.result)
        if RunFolder(folder).holds_run:
            stop.add_note(f"To go on: {command_line('resume', folder)}")
        raise


def _print_summary(result: "Result") -> None:
    from diffaero.report.summary import front_table, goal_facts, run_facts

    print_facts(run_facts(result) | goal_facts(result))
    if len(result.x):
        print_table(front_table(result, _ROWS_SHOWN))
    if result.description.note:
        say("", textwrap.fill(result.description.note, 100))
