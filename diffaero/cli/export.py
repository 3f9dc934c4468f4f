"""`diffaero export`."""

from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.arguments import Assignments, DesignArgument, ProblemName, RowOption
from diffaero.cli.output import say, warn


def export(
    problem: ProblemName,
    design: DesignArgument = None,
    *,
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A new Nastran deck (.bdf), VTK mesh (.vtu) or wing file (.toml)."),
    ],
    row: RowOption = 1,
    solution: Annotated[
        int | None, typer.Option(metavar="N", help="Of a deck: 103 for modes, or by default 145 for flutter.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Write one design for another program.

    A wing goes to Nastran, VTK or a wing file, and a section to its coordinates (.dat).
    """
    from diffaero.cli.design_choice import chosen_design, warnings_from_run
    from diffaero.cli.parsing import parse_assignments
    from diffaero.problems.registry import get_problem
    from diffaero.runs.console import waiting
    from diffaero.wing.exports import formats

    formats.check_export(out, solution)
    with waiting("Compiling and exporting"):
        built = get_problem(problem, **parse_assignments(assignments, problem))
        x = chosen_design(built, design, row)
        formats.export(built, x, out, solution)
    warn(*warnings_from_run(design, x))
    say(f"Wrote {out}")
