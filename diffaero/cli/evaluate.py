"""`diffaero evaluate`."""

import contextlib
import ctypes
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.arguments import Assignments, DaskAddress, ProblemName, WorkerCount
from diffaero.cli.output import warn

# Warnings take another analysis of each design, one at a time. So only this many are checked for them.
_MOST_CHECKED = 1000
_MOST_CHECKED_IF_COSTLY = 8


def evaluate(
    problem: ProblemName,
    designs: Annotated[Path, typer.Argument(metavar="DESIGNS.csv", help="One design to a row.")],
    assignments: Assignments = None,
    workers: WorkerCount = None,
    dask: DaskAddress = None,
) -> None:
    """Evaluate a table of designs, and print the results as CSV."""
    import jax
    import numpy as np

    from diffaero.cli.parsing import open_executor, parse_assignments
    from diffaero.core.problem import HostProblem
    from diffaero.io.tables import read_rows
    from diffaero.problems.registry import get_problem
    from diffaero.runs.console import waiting
    from diffaero.runs.design_table import read_designs
    from diffaero.runs.design_warnings import grouped, warnings_of
    from diffaero.runs.driver import warn_of_unused_workers
    from diffaero.runs.result import Designs
    from diffaero.runs.tables import evaluation_columns, to_csv

    rows = read_rows(designs)
    with open_executor(dask, workers) as executor, waiting("Compiling and evaluating"), _printing_to_stderr():
        built = get_problem(problem, **parse_assignments(assignments, problem))
        x = read_designs(rows, built.description, designs)
        if isinstance(built, HostProblem):
            f, g, ok = jax.device_get(built.evaluate(x, executor=executor, workers=workers))
        else:
            warn_of_unused_workers(built, executor, workers)
            f, g, ok = jax.device_get(built.evaluate(x))
        most = _MOST_CHECKED_IF_COSTLY if built.is_costly else _MOST_CHECKED
        warnings = warnings_of(built, x, np.arange(len(x)) < most)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(to_csv(evaluation_columns(built.description, Designs(x, f, g), ok, warnings)))
    warn(*grouped(warnings))
    if warnings is not None and len(x) > most:
        warn(f"Only the first {most:,} of {len(x):,} designs were checked for warnings. Split the table to check all.")


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keep out of the table what a user's solver prints: from Python, from C, or from a program that it starts."""
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if sys.platform != "win32":
            ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
