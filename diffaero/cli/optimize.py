"""`diffaero optimize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from diffaero.cli.arguments import (
    Assignments,
    DaskAddress,
    GoalOptions,
    MaxGenerations,
    ProblemName,
    WorkerCount,
    open_executor,
    parse_assignments,
    parse_goals,
    short_name,
    unused_path,
)
from diffaero.cli.run_output import run_and_report
from diffaero.errors import unknown_name
from diffaero.optimizers.registry import default_settings, get_optimizer, optimizer_class
from diffaero.problem import Problem
from diffaero.problems.registry import UnknownOption, get_problem
from diffaero.runs.api import check_limits, minimize
from diffaero.runs.auto import AUTO_CHOICES, choose
from diffaero.runs.folder import RunFolder
from diffaero.runs.progress import waiting
from diffaero.runs.schedule import check_steerable, starts_with_goals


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
    """Search for a problem's front, and write a run folder with a report.

    --set takes the optimiser's settings as well as the problem's options.
    """
    options = parse_assignments(assignments, problem)
    settings = {name: options.pop(name) for name in default_settings(optimizer_class(optimizer)) if name in options}
    method = get_optimizer(optimizer, **settings)
    # Building a problem takes seconds, so whatever can be refused without it is refused first.
    budget, _ = check_limits(max_evals, max_generations)
    if goals := parse_goals(goal):
        check_steerable(method)
    cluster = open_executor(dask, workers)
    if out is not None:
        RunFolder(out).check_vacant()
    with waiting("Building the problem"):
        built, settings = _build(problem, options, optimizer, settings)
    choice = choose(optimizer, built, settings, budget, starts_with_goals(goals) or "goals" in settings)
    method = choice.made(settings)
    if choice.reason:
        print(choice)
    folder = out or unused_path(Path("runs", short_name(built.description.name)))
    with cluster as executor:
        run_and_report(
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


def _build(
    problem: str, options: dict[str, Any], optimizer: str, settings: dict[str, Any]
) -> tuple[Problem, dict[str, Any]]:
    """The problem, and the settings with those options that it leaves to any optimiser that `auto` may become."""
    try:
        return get_problem(problem, **options), settings
    except UnknownOption as error:
        choices = AUTO_CHOICES if optimizer.lower() == "auto" else (optimizer,)
        known = dict.fromkeys(setting for name in choices for setting in default_settings(optimizer_class(name)))
        if error.option not in known:
            raise unknown_name("option", error.option, [*error.known, *known]) from None
        others = {name: value for name, value in options.items() if name != error.option}
        return _build(problem, others, optimizer, settings | {error.option: options[error.option]})
