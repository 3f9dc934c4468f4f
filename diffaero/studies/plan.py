"""What a study is to run."""

import contextlib
import functools
import hashlib
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from diffaero.core.external.command import CommandSolver
from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import default_settings, name_of
from diffaero.problems import from_file
from diffaero.problems.registry import get_problem, is_built_in
from diffaero.runs.plan import as_json

_MILESTONES = 20


@dataclass(eq=False)
class Case:
    """A problem with its budget. It travels to a worker without the problem, which is made again there."""

    label: str
    name: str
    options: dict[str, Any]
    home: Path
    """Where relative paths start."""
    max_evals: int
    archive: int
    indicator: str | None

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, tuple(getattr(self, field.name) for field in fields(self))

    @functools.cached_property
    def problem(self) -> Problem:
        """The problem itself."""
        with contextlib.chdir(self.home):
            return get_problem(self.name, **self.options)

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        """What tells the problem from any other. A user's files count by their content, and may be moved."""
        description = self.problem.description
        if is_built_in(description):
            return {"name": description.name, "options": self.options}
        path, name = from_file.locate(description.name) or (Path(description.name), "")
        files = [path, *_files_in_commands(getattr(self.problem, "solver", None))]
        digests = [hashlib.sha256(b"\n".join(file.read_bytes().splitlines())).hexdigest() for file in files]
        return {"files": digests, "name": name, "options": self.options}

    @functools.cached_property
    def true_front(self) -> np.ndarray | None:
        """The problem's front, if it is known."""
        try:
            return np.asarray(self.problem.pareto_front())
        except InputError:
            return None

    @property
    def milestones(self) -> np.ndarray:
        """The costs, evenly spread over the budget, at which convergence is followed."""
        return np.unique(-(-self.max_evals * np.arange(1, _MILESTONES + 1) // _MILESTONES))

    @property
    def indicators(self) -> list[str]:
        """Those that can be measured, the usual one first."""
        if self.problem.n_obj == 1:
            return ["best"]
        return ["hypervolume"] if self.true_front is None else ["igd_plus", "igd", "hypervolume"]


@dataclass(eq=False)
class Pair:
    """An optimiser on a problem. With a seed, that is a cell."""

    case: Case
    label: str
    optimizer: Optimizer

    @functools.cached_property
    def recipe(self) -> str:
        """All but the seed that decides a cell's result, as JSON. It is part of the folder's format.

        Settings at their defaults are left out, so that stored cells outlive the arrival of a new one.
        """
        case = self.case
        defaults = as_json(default_settings(type(self.optimizer)))
        settings = as_json({name: getattr(self.optimizer, name) for name in defaults})
        recipe = {
            "problem": case.identity,
            "optimizer": name_of(self.optimizer),
            "settings": {name: value for name, value in settings.items() if value != defaults[name]},
            "max_evals": case.max_evals,
            "archive": case.archive,
        }
        return json.dumps(recipe, indent=2, sort_keys=True, default=str) + "\n"


class Study(NamedTuple):
    """The content of a study file."""

    name: str
    pairs: dict[Case, list[Pair]]
    """Every case has the same optimisers, in the same order."""
    seeds: tuple[int, ...]


def _files_in_commands(solver: object) -> list[Path]:
    """The files beside a solver's TOML file that its commands name: the program, or a script."""
    if not isinstance(solver, CommandSolver):
        return []
    names = []
    for program, *arguments in filter(None, (solver.command, solver.gradient_command)):
        if not Path(program).is_absolute():
            names.append(program)
        names += [argument for argument in arguments if argument.startswith("{here}")]
    paths = [solver.here / name.replace("{here}", ".") for name in names]
    return [path for path in paths if path.is_file()]
