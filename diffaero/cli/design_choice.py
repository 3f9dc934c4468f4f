"""How a command is told which one design is meant, and what a run has said of that design."""

import os
import re
from pathlib import Path

import numpy as np

from diffaero.core.problem import Problem
from diffaero.errors import InputError, whole_number
from diffaero.io.tables import Row, read_rows
from diffaero.report.summary import verification_warnings
from diffaero.runs.design_table import read_designs
from diffaero.runs.folder import RunFolder


def chosen_design(problem: Problem, design: str | None, row: int) -> np.ndarray:
    """The variables that `DESIGN` and `--row` name."""
    designs = _designs(problem, design)
    return designs[whole_number("--row", row, 1, len(designs)) - 1]


def warnings_from_run(design: str | None, x: np.ndarray, *, flag_only: bool = False) -> list[str]:
    """If `DESIGN` is a run folder or a table in one, what that run found wrong with `x`. Nothing is analysed."""
    if design is None or not os.path.exists(design):  # noqa: PTH110
        return []
    path = Path(design)
    try:
        result = RunFolder(path if path.is_dir() else path.parent).read().result
    except InputError:  # A table needs no run beside it.
        return []
    for row, stored in enumerate(result.x):
        if np.array_equal(stored, x):
            own = None if flag_only or result.design_warnings is None else result.design_warnings[row]
            return [*verification_warnings(result, row), *(own or ())]
    return []


def _designs(problem: Problem, design: str | None) -> np.ndarray:
    if design is None:
        return problem.default_design[None]
    is_list = "," in design or re.fullmatch(r"[-+.\s\deE()\[\]]+", design)
    # Unlike those of `Path`, these tests bear a list too long to be a file name.
    if is_list and not os.path.exists(design):  # noqa: PTH110
        cells = re.split(r"[,\s]+", design.strip("()[] ,"))
        return read_designs([Row(1, cells)], problem.description, "DESIGN")
    path = Path(design) / "front.csv" if os.path.isdir(design) else Path(design)  # noqa: PTH112
    return read_designs(read_rows(path), problem.description, path)
