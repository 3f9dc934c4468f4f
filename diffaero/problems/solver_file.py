"""A problem whose solver is an external command, described in a TOML file. See docs/solvers.md."""

import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import msgspec

from diffaero.description import Description, Objective, reference_point
from diffaero.errors import InputError, unknown_name
from diffaero.files import decode
from diffaero.problem import HostProblem, Problem
from diffaero.solvers.command import PLACEHOLDERS, CommandSolver, fill
from diffaero.solvers.interface import checked_time_limit
from diffaero.variables import Variable

FORMAT = 1
_MAX_BYTES = 16 * 2**20
_Some = msgspec.Meta(min_length=1)


class _Table(msgspec.Struct, forbid_unknown_fields=True):
    pass


class _Solver(_Table):
    command: Annotated[tuple[str, ...], _Some]
    gradient_command: Annotated[tuple[str, ...], _Some] | None = None
    time_limit: float | None = None


class _Variable(_Table):
    name: str
    lower: float | None = None
    upper: float | None = None
    unit: str = ""
    integer: bool = False
    values: list[float] | None = None
    ordered: bool = False


class _Objective(_Table):
    name: str
    unit: str = ""
    maximize: bool = False
    reference: float | None = None


class _Constraint(_Table):
    name: str


class _File(_Table):
    format: int
    solver: _Solver
    variables: Annotated[list[_Variable], _Some]
    objectives: Annotated[list[_Objective], _Some]
    constraints: list[_Constraint] = []


_TABLES: dict[str, type[_Table]] = {
    "": _File,
    "solver": _Solver,
    "variables": _Variable,
    "objectives": _Objective,
    "constraints": _Constraint,
}


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, of whatever kind."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {_MAX_BYTES // 2**20} MB. Check the path.")
        return tomllib.loads("\n".join(re.split(r"\r*\n|\r", decode(path.read_bytes()))))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not in UTF-8. Save it in that encoding.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend the file.") from None


def solver_problem(path: Path, content: dict[str, Any], time_limit: float | None = None) -> Problem:
    """The problem in a file with a `[solver]` table. A `time_limit` replaces the file's."""
    time_limit = checked_time_limit(time_limit)
    try:
        file = _checked(content)
        description = _description(path.stem, file)
        command, gradient_command = file.solver.command, file.solver.gradient_command
        _check_arguments(description, [*command, *(gradient_command or ())])
        time_limit = time_limit or checked_time_limit(file.solver.time_limit)
        return HostProblem(description, CommandSolver(description, path.parent, command, gradient_command, time_limit))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(content: dict[str, Any]) -> _File:
    if "format" not in content:
        raise InputError(f"The file does not give its format. Begin it with the line: format = {FORMAT}")
    if isinstance(content["format"], int) and content["format"] != FORMAT:
        raise InputError(f"The file has format {content['format']}, and this version reads {FORMAT}. Upgrade diffaero.")
    try:
        return msgspec.convert(content, _File)
    except msgspec.ValidationError as error:
        message = str(error).replace("`$.", "`")
        if unknown := re.fullmatch(r"Object contains unknown field `(.*?)`(?: - at `(\w+).*)?", message, re.DOTALL):
            table = unknown[2] or ""
            raise unknown_name(f"{table} key".strip(), unknown[1], _TABLES[table].__struct_fields__) from None
        is_command = message.endswith("command`")
        remedy = 'Give a list of arguments, such as ["./solve", "--fast"].' if is_command else "Mend that entry."
        raise InputError(f"{message}. {remedy}") from None


def _description(name: str, file: _File) -> Description:
    names = [entry.name for entries in (file.variables, file.objectives, file.constraints) for entry in entries]
    for text in names:
        if not re.fullmatch(r"\w[\w.-]*", text) or text in PLACEHOLDERS:
            raise InputError(
                f"{text!r} cannot be a name. Use letters, digits and _ . - only, and neither of {PLACEHOLDERS}."
            )
    # A results file is read in any letter case.
    outputs = Counter(text.lower() for text in names[len(file.variables) :])
    if repeated := [text for text, count in outputs.items() if count > 1]:
        raise InputError(f"The name {repeated[0]!r} is used twice. Give every output its own, in any letter case.")
    objectives = tuple(Objective(o.name, o.unit, o.maximize) for o in file.objectives)
    corner = [(-1 if o.maximize else 1) * o.reference for o in file.objectives if o.reference is not None]
    return Description(
        name,
        tuple(map(_variable, file.variables)),
        objectives,
        tuple(constraint.name for constraint in file.constraints),
        reference=reference_point(corner or None, len(objectives)),
    )


def _variable(entry: _Variable) -> Variable:
    bounds: Any = entry.lower, entry.upper
    if entry.values is not None and bounds == (None, None) and not entry.integer:
        return Variable.choice(entry.name, entry.values, entry.unit, ordered=entry.ordered)
    if entry.values is None and None not in bounds and not entry.ordered:
        return (Variable.integer if entry.integer else Variable)(entry.name, bounds[0], bounds[1], entry.unit)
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
