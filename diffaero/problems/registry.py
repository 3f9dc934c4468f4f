"""Problems by name."""

import dataclasses
import functools
import inspect
import itertools
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx

from diffaero.config import require_float64
from diffaero.core.description import Description
from diffaero.core.external.function import Functions, FunctionSolver
from diffaero.core.problem import HostProblem, Problem
from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import read_toml, within
from diffaero.problems import from_file, solver_file
from diffaero.problems.airfoil.problem import NACA0012
from diffaero.problems.goland import Goland
from diffaero.problems.hpa.problem import HPA_PROBLEMS
from diffaero.problems.latcon import Latcon
from diffaero.problems.real_world.catalogue import REAL_WORLD_FAMILIES
from diffaero.problems.synthetic.catalogue import SYNTHETIC_FAMILIES
from diffaero.wing.file import checksum_of, wing_in
from diffaero.wing.problem import WingProblem
from diffaero.wing.validity.units import log_unit_warnings

FAMILIES: dict[type, Sequence[type[Problem]]] = SYNTHETIC_FAMILIES | REAL_WORLD_FAMILIES
"""The suites of test problems, each under the class that describes it."""
_KINDS: list[type[Problem]] = [Goland, Latcon, NACA0012, *itertools.chain(*FAMILIES.values()), *HPA_PROBLEMS]
PROBLEMS: dict[str, Callable[..., Problem]] = {kind.__name__.lower(): kind for kind in _KINDS}


class UnknownOption(InputError):
    """An option that a problem does not take. It keeps the names, for a caller that accepts more."""

    def __init__(self, problem: str, option: str, known: list[str]) -> None:
        super().__init__(*unknown_name(f"{problem} option", option, known).args)
        self.option = option
        self.known = known


def get_problem(name: str | os.PathLike[str], /, **options: Any) -> Problem:
    """A built-in problem by its name in any letter case, or a user's own as `module.py:name` or a `.toml` file.

    `diffaero list` shows the built-in ones with their options.
    """
    require_float64()
    if not isinstance(name, str | os.PathLike):
        raise InputError(f'name is of type {type(name).__name__}. Give a name such as "goland", or the path of a file.')
    name = str(name)
    if name.lower().endswith(".toml"):
        return _from_toml(from_file.full_path(name), options)
    place = from_file.locate(name)
    if place is None and name.lower() not in PROBLEMS:
        raise unknown_name("problem", name, PROBLEMS, "`diffaero list` shows them all.")
    builder = PROBLEMS[name.lower()] if place is None else from_file.builder_in(*place)
    _check_options(name, builder, options)
    if place is None:
        return builder(**options)

    path, attribute = place
    needs_arguments = inspect.Parameter.empty in (default_options(builder) | options).values()
    problem = None if needs_arguments else from_file.call_users_code(path, lambda: builder(**options))
    if not isinstance(problem, Problem):
        raise InputError(
            f"{name} does not give a problem. Name the result of Problem.from_function or Problem.from_callable, "
            "or a function that returns one, and set each of its arguments that has no default."
        )
    name = f"{path}:{attribute}"
    if isinstance(problem, HostProblem) and isinstance(problem.solver, FunctionSolver):
        solver = dataclasses.replace(problem.solver, remake=functools.partial(_functions_of, name, options))
        problem = eqx.tree_at(lambda host: host.solver, problem, solver)
    return _with_origin(problem, name, options)


def is_built_in(description: Description) -> bool:
    """Whether `get_problem` makes this problem without running anyone's file. A user's function may share a name."""
    return description.name in PROBLEMS and description.options is not None


def default_options(builder: Callable[..., Problem]) -> dict[str, Any]:
    """The options that a builder takes, with their defaults."""
    signature = inspect.signature(builder.__init__ if isinstance(builder, type) else builder)  # type: ignore[misc]
    named = (p for p in signature.parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return {parameter.name: parameter.default for parameter in named if parameter.name != "self"}


def _check_options(name: str, builder: Callable[..., Problem], options: dict[str, Any]) -> None:
    known = list(default_options(builder))
    for option in options:
        if option not in known:
            raise UnknownOption(name, option, known)


def _from_toml(path: Path, options: dict[str, Any]) -> Problem:
    """The tables in the file say what kind of problem it is."""
    content = read_toml(path)
    if "solver" in content:
        builder = functools.partial(solver_file.solver_problem, path, content)
        _check_options(path.name, builder, options)
        return _with_origin(builder(**options), str(path), options)
    if not content.keys() & {"planform", "structure", "walls"}:
        raise InputError(
            f"{path} has no [solver] table, and no [planform]. Add the first, with the command that evaluates a "
            "design; or for a wing, start from `diffaero new`."
        )
    for option in options:
        if option != "checksum":
            raise UnknownOption(path.name, option, [])
    with within(path):
        wing = wing_in(content)
        # A run keeps this among the problem's options, and so gives it back when it makes the problem again.
        checksum = checksum_of(wing)
        if options.get("checksum", checksum) != checksum:
            raise InputError(
                "The wing has changed since the run began. Put the file back as it was, or start a new run."
            )
        problem = WingProblem(wing)
    log_unit_warnings(problem.parametrization)
    return _with_origin(problem, str(path), {"checksum": checksum})


def _with_origin(problem: Problem, name: str, options: dict[str, Any]) -> Problem:
    # A run folder can make the problem again only from options that JSON holds exactly.
    stored = tuple(options.items()) if all(map(_is_plain, options.values())) else None
    return problem.described_as(dataclasses.replace(problem.description, name=name, options=stored))


def _functions_of(name: str, options: dict[str, Any]) -> Functions:
    problem: Any = get_problem(name, **options)
    return problem.solver.functions


def _is_plain(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int, str)
