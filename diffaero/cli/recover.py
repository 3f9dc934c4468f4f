"""`diffaero recover`."""

from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.arguments import DesignArgument, RowOption
from diffaero.cli.output import print_table, say, short_name, unused_path, warn
from diffaero.errors import InputError


def recover(
    wing: Annotated[str, typer.Argument(metavar="WING.toml", help="A wing file with lamination parameters.")],
    design: DesignArgument = None,
    row: RowOption = 1,
    ply: Annotated[float, typer.Option(metavar="MM", help="The thickness of one ply.")] = 0.125,
    angles: Annotated[
        str | None, typer.Option(metavar="LIST", help="Those allowed, such as 0,45,-45,90. By default, every 15°.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The wing file; by default a new one here.")] = None,
) -> None:
    """Turn a design's lamination parameters into plies.

    Analyses it again, and writes it as a wing file.
    """
    from diffaero.cli.design_choice import chosen_design, warnings_from_run
    from diffaero.cli.recovery_tables import outputs_table, stacks_table
    from diffaero.problems.registry import get_problem
    from diffaero.runs.console import waiting
    from diffaero.wing.exports.formats import check_export, export
    from diffaero.wing.recovery import recover_stacks

    out = out or unused_path(Path(f"{short_name(wing)}-plies.toml"))
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out} would not be taken for a wing file. Give a name that ends in .toml.")
    check_export(out, None)
    try:
        allowed = {} if angles is None else {"angles": [float(angle) for angle in angles.strip("()[]").split(",")]}
    except ValueError:
        raise InputError(f"--angles is {angles!r}. Give degrees separated by commas, such as 0,45,-45,90.") from None
    with waiting("Compiling and analysing"):
        problem = get_problem(wing)
        x = chosen_design(problem, design, row)
        recovery = recover_stacks(problem, x, ply, **allowed)
        warnings = recovery.problem.warnings(recovery.problem.lower)
    export(recovery.problem, None, out)
    print_table(stacks_table(recovery), str.ljust)
    print_table(outputs_table(recovery), str.ljust)
    say()
    if recovery.broken:
        named = ", ".join(f"{name} = {value:.3g}" for name, value in recovery.broken.items())
        warn(
            f"With these plies the wing breaks constraints: {named}. Give a thinner ply or more angles, "
            "or optimise again with tighter limits."
        )
    else:
        say("With these plies the wing meets every constraint.")
    warn(*warnings, *warnings_from_run(design, x, flag_only=True))
    say(f"Wing file: {out}")
