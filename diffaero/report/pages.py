"""The HTML pages: a run's report, and the analysis of one design. Each is one file that needs no network."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from diffaero.problem import Description, Problem
from diffaero.problems.goland import Goland
from diffaero.problems.registry import get_problem, is_built_in
from diffaero.report.canvas import as_data_uri
from diffaero.report.run_figures import convergence_figure, front_figure
from diffaero.report.summary import chosen_rows, design_facts, front_table, number, run_facts
from diffaero.report.wing_figures import wing_figures
from diffaero.runs.folder import RunFolder, write_atomically
from diffaero.runs.tables import heading

_DESIGNS_IN_DETAIL, _DESIGNS_IN_TABLE, _VARIABLES_SHOWN = 3, 25, 60


@dataclass
class Section:
    """A part of a page. Its pieces appear in the order of the fields."""

    title: str
    figures: Mapping[str, Any] = field(default_factory=dict)
    """By their captions."""
    table: list[list[str]] = field(default_factory=list)
    """The first row is the header."""
    facts: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Lists of names and values, by their titles."""


def write_run_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html into a run folder, and return its path."""
    place = RunFolder(folder)
    plan, result, *_ = place.read()
    description = result.description
    options = dict(description.options or ())
    settings = {name: value for name, value in plan.settings.items() if value is not None}
    setup = {"optimiser": plan.optimizer, **settings, "seed": plan.seed, **options}
    sections = [Section("Run", facts={"Outcome": run_facts(result), "Settings": setup})]
    chosen = chosen_rows(result, _DESIGNS_IN_DETAIL)
    if len(result.x):
        caption = "The designs are numbered as the rows of front.csv."
        figures = {caption: front_figure(result, chosen)} if len(description.objectives) > 1 else {}
        sections.append(Section("Front", figures, front_table(result, _DESIGNS_IN_TABLE)))
    if len(result.history["generation"]):
        figure = convergence_figure(result.history, description)
        sections.append(Section("Convergence", {"At the end of each generation.": figure}))
    # Making a user's problem again would run their file, which reading a run never does.
    problem = get_problem(description.name, **options) if is_built_in(description) else None
    sections += [_design_section(f"Design {row + 1}", description, problem, result.x[row]) for row in chosen]
    path = place.path / "report.html"
    write_atomically(path, _render(description, "optimisation report", result.warnings, sections).encode())
    return path


def design_page(problem: Problem, x: np.ndarray) -> str:
    """The page for one design."""
    return _render(problem.description, "analysis", [], [_design_section("Design", problem.description, problem, x)])


def _design_section(title: str, description: Description, problem: Problem | None, x: np.ndarray) -> Section:
    shown = zip(description.variables[:_VARIABLES_SHOWN], x, strict=False)
    name = "Variables" if len(x) <= _VARIABLES_SHOWN else f"The first {_VARIABLES_SHOWN} variables"
    facts = {name: {heading(variable.name, variable.unit): number(value) for variable, value in shown}}
    if problem is not None:
        facts["Outputs"] = design_facts(problem, x)
    return Section(title, wing_figures(problem, x) if isinstance(problem, Goland) else {}, facts=facts)


def _render(description: Description, kind: str, warnings: list[str], sections: list[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["image"] = as_data_uri
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    title = f"{Path(description.name).name}: {kind}"
    return template.render(title=title, note=description.note, warnings=warnings, sections=sections)
