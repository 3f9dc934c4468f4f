"""`diffaero analyze`."""

import contextlib
import os
from pathlib import Path

from diffaero.cli.arguments import Assignments, DesignArgument, PageOption, ProblemName, RowOption
from diffaero.cli.output import check_new_page, print_facts, say, short_name, unused_path, warn


def analyze(
    problem: ProblemName,
    design: DesignArgument = None,
    row: RowOption = 1,
    out: PageOption = None,
    assignments: Assignments = None,
) -> None:
    """Analyse one design in depth.

    Prints its outputs, and writes a page with figures.
    """
    from diffaero.cli.design_choice import chosen_design, warnings_from_run
    from diffaero.cli.parsing import parse_assignments
    from diffaero.io.files import write_atomically
    from diffaero.problems.registry import get_problem
    from diffaero.report.analysis import Analysis
    from diffaero.report.pages import design_page
    from diffaero.report.summary import design_facts
    from diffaero.runs.console import waiting
    from diffaero.runs.design_warnings import subject_of

    check_new_page(out)
    with waiting("Compiling and analysing"):
        built = get_problem(problem, **parse_assignments(assignments, problem))
        x = chosen_design(built, design, row)
        with contextlib.chdir(os.curdir):  # Comes back here, wherever a user's solver goes.
            analysis = Analysis.of(built, x)
        warnings = analysis.warnings + warnings_from_run(design, x, flag_only=True)
        page = design_page(analysis, warnings)
    print_facts(design_facts(analysis))
    # Those of units were given as the file was read.
    warn(*(warning for warning in warnings if subject_of(warning) != "Units"))
    out = out or unused_path(Path(f"{short_name(built.description.name)}-analysis.html"))
    write_atomically(out, page.encode())
    say(f"\nPage: {out}")
