"""A problem whose solver is an external command, described in a TOML file. See docs/solvers.md."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import msgspec

from diffaero.core.description import Description, Objective, reference_point
from diffaero.core.external.command import PLACEHOLDERS, CommandSolver, fill
from diffaero.core.external.interface import checked_time_limit
from diffaero.core.problem import HostProblem, Problem
from diffaero.core.variables import Variable
from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import Table, convert, within, without_format

FORMAT = 1
_NOT_EMPTY = msgspec.Meta(min_length=1)
_Command = Annotated[
    tuple[str, ...], msgspec.Meta(min_length=1, description='a list of arguments, such as ["./solve", "--fast"]')
]


class _Solver(Table, frozen=True):
    command: _Command
    gradient_command: _Command | None = None
    time_limit: float | None = None


class _Variable(Table, frozen=True):
    name: str
    lower: float | None = None
    upper: float | None = None
    unit: str = ""
    integer: bool = False
    values: list[float] | None = None
    ordered: bool = False


class _Objective(Table, frozen=True):
    name: str
    unit: str = ""
    maximize: bool = False
    reference: float | None = None


class _Constraint(Table, frozen=True):
    name: str


class _File(Table, frozen=True):
    solver: _Solver
    variables: Annotated[list[_Variable], _NOT_EMPTY]
    objectives: Annotated[list[_Objective], _NOT_EMPTY]
    constraints: list[_Constraint] = msgspec.field(default_factory=list)


def solver_problem(path: Path, content: dict[str, Any], time_limit: float | None = None) -> Problem:
    """The problem in a file with a `[solver]` table. A `time_limit` replaces the file's."""
    time_limit = checked_time_limit(time_limit)
    with within(path):
        file = convert(without_format(content, FORMAT), _File)
        description = _description(path.stem, file)
        command = file.solver.command
        gradient_command = file.solver.gradient_command
        _check_arguments(description, [*command, *(gradient_command or ())])
        time_limit = time_limit or checked_time_limit(file.solver.time_limit)
        return HostProblem(description, CommandSolver(description, path.parent, command, gradient_command, time_limit))


def _description(name: str, file: _File) -> Description:
    names = [entry.name for entries in (file.variables, file.objectives, file.constraints) for entry in entries]
    for text in names:
        if not re.fullmatch(r"\w[\w.-]*", text) or text in PLACEHOLDERS:
            raise InputError(
                f"{text!r} cannot be a name. Use letters, digits and _ . - only, and neither of {PLACEHOLDERS}."
            )
    # A results file is read in any letter case.
    outputs = Counter(text.lower() for text in names[len(file.variables) :])
    repeated = [text for text, count in outputs.items() if count > 1]
    if repeated:
        raise InputError(f"The name {repeated[0]!r} is used twice. Give every output its own, in any letter case.")
    objectives = tuple(Objective(o.name, o.unit, o.maximize) for o in file.objectives)
    corner = [(-1 if o.maximize else 1) * o.reference for o in file.objectives if o.reference is not None]
    return Description(
        name=name,
        variables=tuple(map(_variable, file.variables)),
        objectives=objectives,
        constraints=tuple(constraint.name for constraint in file.constraints),
        reference=reference_point(corner or None, len(objectives)),
    )


def _variable(entry: _Variable) -> Variable:
    bounds: Any = entry.lower, entry.upper
    if entry.values is not None and bounds == (None, None) and not entry.integer:
        return Variable.choice(entry.name, entry.values, entry.unit, ordered=entry.ordered)
    if entry.values is None and None not in bounds and not entry.ordered:
        lower, upper = bounds
        if entry.integer:
            return Variable.integer(entry.name, lower, upper, entry.unit)
        return Variable(entry.name, lower, upper, entry.unit)
    raise InputError(
        f"The keys of the variable {entry.name} do not fit together. "
        "Give lower and upper, perhaps with integer; or values, perhaps with ordered."
    )


def _check_arguments(description: Description, arguments: list[str]) -> None:
    known = dict.fromkeys([*PLACEHOLDERS, *(variable.name for variable in description.variables)], "")
    for argument in arguments:
        try:
            fill(argument, known)
        except KeyError as error:
            unknown = unknown_name("placeholder", error.args[0], known)
            raise InputError(f"{unknown} For braces that are meant as such, write {{{{ and }}}}.") from None
