"""Writing designs and their results as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping

import numpy as np

from diffaero.problem import Description
from diffaero.runs.result import Designs


def heading(name: str, unit: str) -> str:
    """A column's name with its unit."""
    return f"{name} [{unit}]" if unit else name


def design_columns(description: Description, designs: Designs) -> dict[str, np.ndarray]:
    """Variables, objectives in their natural signs, and constraints, by heading."""
    variables = {heading(v.name, v.unit): designs.x[:, i] for i, v in enumerate(description.variables)}
    objectives = {heading(o.name, o.unit): o.sign * designs.f[:, i] for i, o in enumerate(description.objectives)}
    return variables | objectives | dict(zip(description.constraints, designs.g.T, strict=True))


def to_csv(columns: Mapping[str, Iterable[object]]) -> str:
    """The table, with numbers written so that they read back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # A leading apostrophe keeps a spreadsheet from running a user's name as a formula.
    writer.writerow(f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name for name in columns)
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    return text.getvalue()


def _cell(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value).removesuffix(".0")
