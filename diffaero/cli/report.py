"""`diffaero report`."""

from diffaero.cli.arguments import RunDirectory
from diffaero.report.pages import write_run_report


def report(folder: RunDirectory) -> None:
    """Write report.html for a stored run."""
    print(write_run_report(folder))
