"""Writing designs and their results as CSV."""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from diffaero.core.description import Description, heading
from diffaero.core.verification import Recheck
from diffaero.runs.design_warnings import NOT_CHECKED, DesignWarnings
from diffaero.runs.result import Designs, Failure, Result

Columns = Mapping[str, Iterable[Any]]
"""By heading."""

# Also in full width, and behind apostrophes, so that two texts never become one.
_FORMULA = re.compile(r"'*(\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r])")
# The csv module quotes only its own separator, and before Python 3.13 may miss a carriage return. A reader may also
# split at others, trim spaces, or take the start of a file for a comment, a directive or another format.
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^(\s|#|sep=|ID)|\s$')


def design_columns(description: Description, designs: Designs) -> dict[str, np.ndarray]:
    """Variables, objectives in their natural signs, and constraints, by heading."""
    variables = {heading(v.name, v.unit): designs.x[:, i] for i, v in enumerate(description.variables)}
    objectives = {heading(o.name, o.unit): o.sign * designs.f[:, i] for i, o in enumerate(description.objectives)}
    return variables | objectives | dict(zip(description.constraints, designs.g.T, strict=True))


def front_columns(result: Result) -> Columns:
    """Those of front.csv: the designs, their verification and their warnings."""
    description = result.description
    theirs = design_columns(description, result)
    ours: dict[str, Iterable[Any]] = {}
    if result.recheck is not None:
        ours |= recheck_columns(description, result.recheck, theirs)
        if result.recheck.g is not None:
            for name, values in zip(description.constraints, result.recheck.g.T, strict=True):
                ours.setdefault(f"rechecked_{name}", values)
    # Programs read a table of numbers alone as such, so it gains text only if there is something to say.
    if result.design_warnings is not None and (ours or any(own != () for own in result.design_warnings)):
        ours["warnings"] = _warning_cells(result.design_warnings)
    return _beside(theirs, ours, "design_")


def recheck_columns(description: Description, recheck: Recheck, shown: Container[str]) -> dict[str, np.ndarray]:
    """The verification but for its constraints, by heading. A searched value is left out if it is `shown` already."""
    columns = {}
    for i, output in enumerate(recheck.outputs):
        if heading(output.name, output.unit) not in shown and not np.isnan(recheck.searched[:, i]).all():
            columns[heading(output.name, output.unit)] = recheck.searched[:, i]
        columns[heading(f"rechecked_{output.name}", output.unit)] = recheck.rechecked[:, i]
    if recheck.checked is not None:
        columns["checked"] = recheck.checked
    columns["flagged"] = recheck.flagged
    if recheck.f is not None:
        columns["dominated"] = recheck.dominated
        for objective, values in zip(description.objectives, recheck.f.T, strict=True):
            columns.setdefault(heading(f"rechecked_{objective.name}", objective.unit), objective.sign * values)
    return columns


def evaluation_columns(
    description: Description, designs: Designs, ok: np.ndarray, warnings: DesignWarnings | None
) -> Columns:
    """The designs, then whether each was analysed and is feasible, and its warnings if the problem has any."""
    status: dict[str, Iterable[Any]] = {"ok": ok, "feasible": ok & np.all(designs.g <= 0, axis=1)}
    if warnings is not None:
        status["warnings"] = _warning_cells(warnings)
    return _beside(design_columns(description, designs), status, "design_")


def failure_columns(description: Description, failures: Sequence[Failure]) -> Columns:
    """The variables of each failure, then its number and its message."""
    variables = {heading(v.name, v.unit): [f.x[i] for f in failures] for i, v in enumerate(description.variables)}
    details = {name: [getattr(f, name) for f in failures] for name in ("evaluation", "gradient_only", "message")}
    return _beside(variables, details, "failure_")


def _warning_cells(warnings: DesignWarnings) -> list[str]:
    # On one line, so that a line of the file stays a design.
    return [NOT_CHECKED if own is None else " ".join(" | ".join(own).split()) for own in warnings]


def _beside(theirs: Columns, ours: Columns, prefix: str) -> Columns:
    """A user's columns and then ours, which take the prefix where a heading is used already."""
    columns = dict(theirs)
    for name, cells in ours.items():
        while name in columns:
            name = prefix + name
        columns[name] = cells
    return columns


def _shortest(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value).removesuffix(".0")


def to_csv(columns: Columns, *, number: Callable[[Any], str] = _shortest) -> str:
    """The table, to be saved as UTF-8, with numbers that read back exactly."""
    with_headings = [[name, *cells] for name, cells in columns.items()]
    lines = []
    for row in zip(*with_headings, strict=True):
        lines.append(",".join([_quoted(cell) if isinstance(cell, str) else number(cell) for cell in row]) + "\n")
    return "".join(lines)


def as_cell(text: str) -> str:
    """Text as a table holds it. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    cell = text.encode(errors="backslashreplace").decode()
    return f"'{cell}" if _FORMULA.match(text) else cell


def _quoted(text: str) -> str:
    cell = as_cell(text)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
