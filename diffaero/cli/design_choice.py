"""How a command is told which one design is meant."""

import os
import re
from pathlib import Path

import numpy as np

from diffaero.core.problem import Problem
from diffaero.errors import whole_number
from diffaero.io.tables import Row, read_rows
from diffaero.runs.design_table import read_designs


def chosen_design(problem: Problem, design: str | None, row: int) -> np.ndarray:
    """The variables that `DESIGN` and `--row` name."""
    designs = _designs(problem, design)
    return designs[whole_number("--row", row, 1, len(designs)) - 1]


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
