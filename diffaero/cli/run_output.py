"""What `optimize` and `resume` do around a run."""

import contextlib
import os
import textwrap
from collections.abc import Callable
from pathlib import Path

from diffaero.cli.terminal import print_facts, print_table, say
from diffaero.errors import ExecutorError
from diffaero.io.files import WriteError
from diffaero.report.goals import goal_facts
from diffaero.report.pages import write_run_report
from diffaero.report.summary import front_table, run_facts
from diffaero.report.text import command_line
from diffaero.runs.console import waiting
from diffaero.runs.result import Result

_ROWS_SHOWN = 12


def run_and_report(folder: Path, run: Callable[[], Result]) -> None:
    """Run, print the front, and write the report."""
    try:
        with contextlib.chdir(os.curdir):  # Comes back here, wherever a user's solver goes.
            result = run()
        _print_summary(result)
        with waiting("Writing the report"):
            page = write_run_report(folder)
        say(f"\nDesigns: {folder / 'front.csv'}\nReport:  {page}")
    except (KeyboardInterrupt, ExecutorError, WriteError) as stop:
        if isinstance(stop, WriteError) and stop.result is not None:
            _print_summary(stop.result)
        if (folder / "run.json").exists():
            stop.add_note(f"To go on: {command_line('resume', folder)}")
        raise


def _print_summary(result: Result) -> None:
    print_facts(run_facts(result) | goal_facts(result))
    if len(result.x):
        print_table(front_table(result, _ROWS_SHOWN))
    if result.description.note:
        say("", textwrap.fill(result.description.note, 100))
