"""`diffaero report`."""

from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.arguments import RunDirectory
from diffaero.cli.paths import check_new_page
from diffaero.cli.terminal import say


def report(
    folder: RunDirectory,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new page, in place of the run's own.")] = None,
) -> None:
    """Write report.html for a stored run."""
    from diffaero.report.pages import write_run_report
    from diffaero.runs.console import waiting

    check_new_page(out)
    with waiting("Writing the report"):
        page = write_run_report(folder, out)
    say(page)
