"""`diffaero study`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.output import print_table, say
from diffaero.io.files import WriteError


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="Lists the problems, optimizers and seeds.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The study's folder; by default STUDY-results, beside the file.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Run the cells on N processes.")] = None,
) -> None:
    """Compare optimisers over problems and seeds.

    Writes tables and a report. Run it again to resume it, or after adding to the file: only the missing cells are run.
    """
    from diffaero.studies.api import folder_for, run_study
    from diffaero.studies.tables import MEDIANS_KEY, failure_messages, friedman_verdict, medians_table

    folder = folder_for(file, out)
    try:
        findings = run_study(file, folder, workers, progress=True)
    except (KeyboardInterrupt, WriteError) as stop:
        stop.add_note("The finished cells are kept. To go on, give the same command.")
        raise
    print_table(medians_table(findings), str.ljust)
    say("", MEDIANS_KEY, friedman_verdict(findings))
    say(f"\nTable:  {folder / 'results.csv'}\nReport: {folder / 'report.html'}")
    if failures := failure_messages(findings):
        say("", *failures, "The same command tries the failed cells again.", file=sys.stderr)
        raise typer.Exit(1)
