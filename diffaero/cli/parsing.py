"""The values of options from their text, and how `--set` is divided between a run's problem and its optimiser."""

import contextlib
import inspect
import os
import re
from concurrent.futures import Executor
from typing import Any, get_args

import numpy as np

from diffaero.core.external.dispatch import check_workers, dask_executor
from diffaero.core.problem import Problem
from diffaero.errors import InputError, real_number, unknown_name
from diffaero.optimizers.registry import default_settings, optimizer_class
from diffaero.problems.registry import PROBLEMS, UnknownOption, get_problem
from diffaero.runs.auto import AUTO_CHOICES
from diffaero.runs.console import waiting
from diffaero.runs.schedule import Amendments

MAX_ANGLES = 121
Options = dict[str, Any]


def open_executor(dask: str | None, workers: int | None) -> contextlib.AbstractContextManager[Executor | None]:
    """The executor that `--dask` asks for, if it does."""
    check_workers(None, workers)
    if dask is None:
        return contextlib.nullcontext()
    if workers is not None:
        raise InputError("Both --workers and --dask were given. Give one or the other.")
    return dask_executor(dask)


def parse_assignments(assignments: list[str] | None, problem: str) -> dict[str, Any]:
    """`--set` values: numbers, true or false, lists such as 2,2,1 with or without brackets, and otherwise text.

    A built-in problem's folder is always text, whatever it looks like.
    """
    builder = PROBLEMS.get(problem.lower())
    folders = set() if builder is None else folder_options(builder)
    options: dict[str, Any] = {}
    for assignment in assignments or []:
        name, equals, text = _stripped(assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"--set {assignment!r} is not OPTION=VALUE. Write it like --set continuous=true.")
        name = name.replace("-", "_")
        options[name] = text if name in folders else parse_value(text)
    return options


def split_assignments(assignments: list[str] | None, problem: str, optimizer: str) -> tuple[Options, Options]:
    """The problem's options and the optimiser's settings, as far as they can be told apart without the problem."""
    options = parse_assignments(assignments, problem)
    settings = {name: options.pop(name) for name in default_settings(optimizer_class(optimizer)) if name in options}
    return options, settings


def build_problem(problem: str, options: Options, optimizer: str, settings: Options) -> tuple[Problem, Options]:
    """The problem, and the settings with those options that it leaves to any optimiser that `auto` may become."""
    choices = AUTO_CHOICES if optimizer.lower() == "auto" else (optimizer,)
    known = dict.fromkeys(setting for name in choices for setting in default_settings(optimizer_class(name)))
    options = dict(options)
    settings = dict(settings)
    with waiting("Building the problem"):
        while True:
            try:
                return get_problem(problem, **options), settings
            except UnknownOption as error:
                if error.option not in known.keys() & options.keys():
                    raise unknown_name("option", error.option, [*error.known, *known]) from None
                settings[error.option] = options.pop(error.option)


def parse_goals(texts: list[str] | None) -> Amendments | None:
    """`--goal` values, each of which changes one goal and leaves the others."""
    amendments = Amendments()
    for text in texts or []:
        name, _, rest = _stripped(text.rpartition("="))
        value, at, generation = _stripped(rest.partition("@"))
        if not (name and value) or (at and not generation.isdecimal()):
            raise InputError(f"--goal {text!r} is not NAME=VALUE or NAME=VALUE@N. Write it like --goal mass=40@100.")
        goals = amendments.setdefault(int(generation) if at else None, {})
        if name in goals:
            raise InputError(f"There are two goals for {name} at once. Drop one, or give it a later start with @N.")
        goals[name] = None if value.lower() == "open" else real_number(f"The goal for {name}", parse_value(value))
    return amendments or None


def parse_angles(texts: list[str]) -> list[float]:
    """`--alpha` values. Those nearest to zero come first, so that each flow can start from its neighbour's."""
    angles: set[float] = set()
    for text in re.split(r"[,\s]+", ",".join(texts).strip(", ")):
        numbers = [real_number("--alpha", parse_value(part)) for part in text.split(":")]
        first, last, step = numbers if len(numbers) == 3 else (numbers[0], numbers[-1], 1.0)
        if len(numbers) > 3 or step == 0 or not abs(last - first) < MAX_ANGLES * abs(step):
            raise InputError(f"--alpha is {text!r}. Write a range like 0:8:2, with {MAX_ANGLES} angles at most.")
        steps = np.arange(int(abs((last - first) / step) + 1e-9) + 1)
        angles.update((first + steps * np.copysign(step, last - first)).tolist())
    distinct = {round(angle, 9) for angle in angles}
    if len(distinct) > MAX_ANGLES:
        raise InputError(f"--alpha gives {len(distinct):,} angles. Give {MAX_ANGLES} at most.")
    return sorted(distinct, key=lambda angle: (angle < 0, abs(angle)))


def folder_options(builder: Any) -> set[str]:
    """The options of a problem or optimiser that are annotated as paths."""
    parameters = inspect.signature(builder.__init__).parameters.values()
    return {parameter.name for parameter in parameters if os.PathLike[str] in get_args(parameter.annotation)}


def parse_value(text: str) -> Any:
    """A number, true or false, a list of them, or else the text."""
    if "," in text or text[:1] in ("(", "["):
        return tuple(parse_value(item.strip()) for item in text.strip("()[]").split(",") if item.strip())
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _stripped(parts: tuple[str, str, str]) -> list[str]:
    return [part.strip() for part in parts]
