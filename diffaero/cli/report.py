"""`diffaero report`."""

from diffaero.cli.arguments import RunDirectory
from diffaero.report.pages import write_run_report
from diffaero.runs.progress import waiting


def report(folder: RunDirectory) -> None:
    """Write report.html for a stored run."""
    with waiting("Writing the report"):
        page = write_run_report(folder)
    print(page)
