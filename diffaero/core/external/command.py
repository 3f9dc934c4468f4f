"""A solver that is an external command, run in a folder of its own for each design. See docs/solvers.md.

It writes a results file with a line for each output: its name, its value and perhaps its gradient.
"""

import contextlib
import functools
import itertools
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from diffaero.core.description import Description
from diffaero.core.external.interface import Job, Outcome, Solver
from diffaero.core.external.workers import Workers, describe_exit
from diffaero.errors import InputError
from diffaero.io.files import writing
from diffaero.io.text import NOT_UNICODE, TWO_WAYS, Text, decode, plain, read_text, to_number

DESIGN = "design.txt"
RESULTS = "results.txt"
LOG = "solver.log"
PLACEHOLDERS = ("here", "python")
_LOG_BYTES = 4096
_LOG_LINES = 3

MAX_RESULTS_BYTES = 64 * 2**20
_LINE = re.compile(r"""\s*+["']?(?P<name>[\w.-]++)["']?\s*+(?P<separator>[=:,;|]?)(?P<rest>.*)""")
# Not every # begins a comment: some C libraries write NaN as 1.#QNAN.
_COMMENT = re.compile(r"(^|\s)#.*")
# Fortran leaves the letter out before an exponent of three digits.
_LONG_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")
_SPACES = re.compile(r"[ \t]+")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I | re.A)


@dataclass(frozen=True, eq=False)
class CommandSolver(Solver):
    """The arguments of a command may hold `{here}`, `{python}` and the names of variables in braces."""

    description: Description
    here: Path
    command: tuple[str, ...]
    gradient_command: tuple[str, ...] | None
    """Run in place of `command` when gradients are wanted too."""
    time_limit: float | None

    @property
    def has_jacobian(self) -> bool:
        return self.gradient_command is not None

    def solve(self, job: Job, workers: Workers) -> Outcome:
        variables = self.description.variables
        design = {v.name: repr(value).removesuffix(".0") for v, value in zip(variables, job.x.tolist(), strict=True)}
        template = self.gradient_command if job.wants_jacobian and self.gradient_command else self.command
        placeholders = design | {"here": str(self.here), "python": sys.executable}
        program = fill(template[0], placeholders)
        arguments = [fill(argument, placeholders) for argument in template[1:]]
        if os.sep in program or "/" in program:
            program = str(self.here / program)
        with _fresh_folder(job) as folder:
            with writing(folder):
                (folder / DESIGN).write_text("".join(f"{name} {value}\n" for name, value in design.items()), "utf-8")
                log = (folder / LOG).open("wb")
            # A worker stands between, to keep the time and to end the command should this process be killed.
            payload = pickle.dumps({"run": functools.partial(subprocess.call, cwd=str(folder))})
            with log, workers.acquire(payload, log) as worker:
                status, error = worker.call("run", [program, *arguments], time_limit=self.time_limit)
            if error or status:
                return Outcome.failure((error or f"The solver {describe_exit(status)}.") + _end_of_log(folder))
            try:
                return self._outcome(job, folder / RESULTS)
            except BadResults as fault:
                return Outcome.failure(str(fault) + _end_of_log(folder))

    def _outcome(self, job: Job, path: Path) -> Outcome:
        objectives = self.description.objectives
        constraints = self.description.constraints
        rows = read_results(path, [*(o.name for o in objectives), *constraints], len(job.x))
        signs = np.array([o.sign for o in objectives] + [1] * len(constraints))
        values = signs * np.array([row[0] for row in rows.values()])
        if not job.wants_jacobian or not np.isfinite(values).all():
            return Outcome.of(values)
        lacking = [name for name, row in rows.items() if len(row) == 1]
        if lacking:
            return Outcome.failure(f"{RESULTS} has no gradient of {lacking[0]}. Write it after the value.", values)
        return Outcome.of(values, signs[:, None] * np.array([row[1:] for row in rows.values()]))


def fill(argument: str, values: Mapping[str, str]) -> str:
    """The argument with each `{name}` replaced, and doubled braces made single. An unknown name is a `KeyError`."""
    return re.sub(r"\{\{|\}\}|\{([\w.-]+)\}", lambda found: values[found[1]] if found[1] else found[0][0], argument)


class BadResults(Exception):
    """The results file is missing, or does not hold what it should."""


def read_results(path: Path, names: Sequence[str], n_var: int) -> dict[str, list[float]]:
    """For each name in turn, its value, or its value and `n_var` derivatives. Other lines are ignored."""
    wanted = {plain(name).lower(): name for name in names}
    found = {}
    text = _results_text(path)
    for number, line in enumerate(text.lines, 1):
        parts = _LINE.fullmatch(plain(line))
        if parts is None:
            continue
        name = wanted.get(parts["name"].lower())
        if name is None:
            continue
        where = f"{path.name}, line {number}"
        if name in found:
            raise BadResults(f"{where} gives {name} a second time. Write each output once.")
        cells = _cells(_COMMENT.sub("", parts["rest"]), parts["separator"])
        found[name] = [_number(cell, parts["separator"], f"{where}: {name}") for cell in cells[: 2 + n_var]]
        if len(cells) not in (1, 1 + n_var):
            raise BadResults(
                f"{where} has {len(cells)} numbers for {name}. Write its value, and then {n_var} derivatives or none."
            )
    missing = [name for name in names if name not in found]
    if missing:
        name = missing[0]
        if text.guessed and not name.isascii():
            raise BadResults(f"{path.name} has no line for {name}. Its line {min(text.guessed)} {NOT_UNICODE}")
        raise BadResults(f"{path.name} has no line for {name}. Write its name and then its value.")
    return {name: found[name] for name in names}


@contextlib.contextmanager
def _fresh_folder(job: Job) -> Iterator[Path]:
    if job.folder is None:
        with tempfile.TemporaryDirectory(prefix="diffaero-", ignore_cleanup_errors=True) as scratch:
            yield Path(scratch)
        return
    # What an interrupted attempt has left must not pass for this one's results.
    for count in itertools.count(1):
        suffix = f"-{count}" if count > 1 else ""
        folder = job.folder / f"{job.number:06}{suffix}"
        if not folder.exists():
            break
    with writing(folder):
        folder.mkdir(parents=True)
    yield folder


def _end_of_log(folder: Path) -> str:
    try:
        with (folder / LOG).open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_BYTES))
            lines = [line.strip() for line in decode(log.read()).lines if line.strip()]
    except OSError:
        return ""
    return f" Its output ends: {' | '.join(lines[-_LOG_LINES:])}" if lines else ""


def _results_text(path: Path) -> Text:
    if not path.is_file():
        raise BadResults(f"The solver wrote no {path.name} in its working folder.")
    try:
        return read_text(path, MAX_RESULTS_BYTES, "Write a line of text for each output.")
    except InputError as error:
        # The folder may be a temporary one, and stored messages must not depend on it.
        raise BadResults(str(error).replace(str(path), path.name)) from None


def _cells(rest: str, separator: str) -> list[str]:
    """What follows the name. The sign after the name may part the numbers too, and so may spaces."""
    fields = rest.replace('"', " ").rstrip(f" \t{separator}").split(separator or "\n")
    cells: list[str] = []
    for field in map(str.strip, fields):
        # Beside a decimal comma, a space may part thousands.
        cells += [field] if "," in field else _SPACES.split(field)
    return cells


def _number(cell: str, separator: str, where: str) -> float:
    if _NOT_FINITE.fullmatch(cell):
        return float(cell)
    # Where no semicolon parts the numbers, a comma may.
    if "," in cell and (separator != ";" or TWO_WAYS.fullmatch(cell)):
        raise BadResults(f"{where} has {cell[:40]!r}, whose comma can be read two ways. Write numbers such as 1.5e-3.")
    number = to_number(_LONG_EXPONENT.sub("e", cell))
    if number is None:
        raise BadResults(f"{where} has {cell[:40]!r}, which is not a number. Write numbers such as 1.5e-3.")
    return number
