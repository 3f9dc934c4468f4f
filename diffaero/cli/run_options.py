"""Sharing `--set` between a run's problem and its optimiser."""

from typing import Any

from diffaero.cli.parsing import parse_assignments
from diffaero.core.problem import Problem
from diffaero.errors import unknown_name
from diffaero.optimizers.registry import default_settings, optimizer_class
from diffaero.problems.registry import UnknownOption, get_problem
from diffaero.runs.auto import AUTO_CHOICES
from diffaero.runs.console import waiting

Options = dict[str, Any]


def split_assignments(assignments: list[str] | None, problem: str, optimizer: str) -> tuple[Options, Options]:
    """The problem's options and the optimiser's settings, as far as they can be told apart without the problem."""
    options = parse_assignments(assignments, problem)
    settings = {name: options.pop(name) for name in default_settings(optimizer_class(optimizer)) if name in options}
    return options, settings


def build_problem(problem: str, options: Options, optimizer: str, settings: Options) -> tuple[Problem, Options]:
    """The problem, and the settings with those options that it leaves to any optimiser that `auto` may become."""
    choices = AUTO_CHOICES if optimizer.lower() == "auto" else (optimizer,)
    known = dict.fromkeys(setting for name in choices for setting in default_settings(optimizer_class(name)))
    options, settings = dict(options), dict(settings)
    with waiting("Building the problem"):
        while True:
            try:
                return get_problem(problem, **options), settings
            except UnknownOption as error:
                if error.option not in known.keys() & options.keys():
                    raise unknown_name("option", error.option, [*error.known, *known]) from None
                settings[error.option] = options.pop(error.option)
