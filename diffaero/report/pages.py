"""The report of a run, and the page for one design."""

import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from diffaero.core.description import Description
from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.io.files import write_atomically
from diffaero.problems.airfoil.problem import NACA0012
from diffaero.problems.goland import Goland
from diffaero.problems.hpa.problem import HPA
from diffaero.problems.latcon import Latcon
from diffaero.problems.registry import get_problem, is_built_in
from diffaero.report.airfoil import section_figures
from diffaero.report.analysis import Analysis
from diffaero.report.goland_figures import goland_figures
from diffaero.report.hpa_figures import hpa_figures
from diffaero.report.latcon_figures import latcon_figures
from diffaero.report.layout import Part, render
from diffaero.report.run_figures import convergence_figure, front_figure, inside_figure
from diffaero.report.summary import (
    chosen_rows,
    design_facts,
    failure_facts,
    front_table,
    goal_facts,
    problem_title,
    run_facts,
    schedule_table,
    variable_facts,
    verification_warnings,
)
from diffaero.report.wing_figures import wing_figures
from diffaero.runs.folder import RunFolder
from diffaero.runs.plan import Plan
from diffaero.runs.result import Designs, Result
from diffaero.runs.stored_values import evaluated_if_changed
from diffaero.wing.problem import WingProblem

_DESIGNS_IN_DETAIL = 3
_DESIGNS_IN_TABLE = 25
_MESSAGES_SHOWN = 20

Figures = Mapping[str, Any]
"""By their captions."""


def write_run_report(folder: str | os.PathLike[str], out: Path | None = None, *, has_just_run: bool = False) -> Path:
    """Write a run's report, by default as report.html in its folder, and return the path.

    Unless it `has_just_run`, its stored values may be those of another model. The page then shows no new ones.
    """
    place = RunFolder(folder)
    plan, result, *_ = place.read()
    description = result.description
    warnings = result.warnings
    problem = None
    try:
        problem = _made_again(description)
    except InputError as error:
        warnings.append(f"The designs are shown without their analysis, as the problem cannot be made again. {error}")
    chosen = chosen_rows(result, _DESIGNS_IN_DETAIL)
    if result.goals and not result.goals_met:
        chosen = np.arange(len(chosen))  # The nearest come first.
    if problem is not None and not has_just_run and _has_changed(problem, result, chosen):
        problem = None
        warnings.append(
            "Changed model: the problem no longer gives the values that this run stored, so the designs are shown "
            "without their analysis. `diffaero resume` evaluates them again."
        )
    parts = list(_run_parts(plan, result, chosen))
    for row in chosen:
        analysis = None if problem is None else Analysis.of(problem, result.x[row])
        part = _design_part(f"Design {row + 1}", description, result.x[row], analysis)
        part.warnings = _design_warnings(result, row, analysis)
        parts.append(part)
    path = out or place.path / "report.html"
    write_atomically(path, _render(description, "optimisation report", warnings, parts).encode())
    return path


def design_page(analysis: Analysis, warnings: list[str] | None = None) -> str:
    """The page for one design. Its `warnings` are by default those of the analysis."""
    description = analysis.problem.description
    part = _design_part("Design", description, analysis.x, analysis)
    return _render(description, "analysis", analysis.warnings if warnings is None else warnings, [part])


def _has_changed(problem: Problem, result: Result, rows: np.ndarray) -> bool:
    return evaluated_if_changed(problem, Designs(result.x[rows], result.f[rows], result.g[rows])) is not None


def _design_warnings(result: Result, row: int, analysis: Analysis | None) -> list[str]:
    """Those that the run stored. A run that is unfinished, or of an earlier release, has none."""
    stored = None if result.design_warnings is None else result.design_warnings[row]
    if stored is None and analysis is not None and not analysis.problem.is_costly:
        stored = tuple(analysis.warnings)
    return [*verification_warnings(result, row), *(stored or ())]


def _made_again(description: Description) -> Problem | None:
    """Making a user's problem would run their file, which reading a run never does.

    A wing file holds no code, and its checksum refuses whatever else has taken its place.
    """
    options = dict(description.options or ())
    is_wing = description.name.lower().endswith(".toml") and "checksum" in options
    return get_problem(description.name, **options) if is_wing or is_built_in(description) else None


def _run_parts(plan: Plan, result: Result, chosen: np.ndarray) -> Iterator[Part]:
    description = result.description
    settings = {"optimiser": plan.optimizer, **plan.settings, "seed": plan.seed}
    facts = {
        "Outcome": run_facts(result) | goal_facts(result),
        "Settings": {name: value for name, value in settings.items() if value is not None},
        "Problem": {name: value for name, value in description.options or () if value is not None},
    }
    yield Part("Run", facts=facts)
    if result.goal_schedule:
        yield Part("Goals", {"A dashed line marks a change of goals.": inside_figure(result)}, schedule_table(result))
    if len(result.x):
        caption = "The designs are numbered as the rows of front.csv."
        figures = {caption: front_figure(result, chosen)} if len(description.objectives) > 1 else {}
        yield Part("Front", figures, front_table(result, _DESIGNS_IN_TABLE))
    if len(result.history["generation"]):
        yield Part("Convergence", {"At the end of each generation.": convergence_figure(result.history, description)})
    if result.failures:
        title = f"{len(result.failures):,} in all, listed in failures.csv"
        yield Part("Failures", facts={title: failure_facts(result, _MESSAGES_SHOWN)})


def _design_part(title: str, description: Description, x: np.ndarray, analysis: Analysis | None) -> Part:
    facts = {"Variables": variable_facts(description, x)}
    if analysis is None:
        return Part(title, facts=facts)
    return Part(title, _figures(analysis.problem, analysis), facts=facts | {"Outputs": design_facts(analysis)})


@functools.singledispatch
def _figures(problem: Problem, analysis: Analysis) -> Figures:
    """Of one design. Each kind of problem that can be drawn registers its own."""
    return {}


@_figures.register
def _of_goland(problem: Goland, analysis: Analysis) -> Figures:
    return {} if analysis.failed else goland_figures(problem, analysis.x, analysis.outputs)


@_figures.register
def _of_a_wing(problem: WingProblem, analysis: Analysis) -> Figures:
    return wing_figures(problem, analysis.x, analysis.outputs)


@_figures.register
def _of_a_section(problem: NACA0012, analysis: Analysis) -> Figures:
    return section_figures(problem, analysis.x, analysis.outputs["converged"])


@_figures.register
def _of_latcon(problem: Latcon, analysis: Analysis) -> Figures:
    return latcon_figures(problem, analysis.outputs)


@_figures.register
def _of_an_aircraft(problem: HPA, analysis: Analysis) -> Figures:
    return {} if analysis.failed else hpa_figures(analysis.outputs)


def _render(description: Description, kind: str, warnings: list[str], parts: list[Part]) -> str:
    return render(f"{problem_title(description)}: {kind}", description.note, warnings, parts)
