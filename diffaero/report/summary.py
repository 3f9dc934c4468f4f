"""Runs and designs in words and small tables, for the terminal and for pages alike."""

import itertools
from pathlib import Path

import numpy as np

from diffaero.core.description import Description, heading
from diffaero.core.variables import Variable
from diffaero.metrics import hypervolume
from diffaero.report.analysis import Analysis
from diffaero.runs.result import Result
from diffaero.runs.tables import recheck_columns

_LONGEST_VECTOR = 12
_MOST_LINES = 60
# With more, the exact hypervolume of a full archive can take longer than the run.
_MOST_OBJECTIVES = 5


def problem_title(description: Description) -> str:
    """The problem's name, without the folder of the file that it came from."""
    path = Path(description.name)
    return path.name if path.is_absolute() else description.name


def run_facts(result: Result) -> dict[str, str]:
    """What a run found and what it cost."""
    description = result.description
    facts = {
        "Designs": f"{len(result.x):,} " + ("non-dominated and feasible" if result.feasible else "(none is feasible)")
    }
    if description.reference is not None and result.feasible and len(description.objectives) <= _MOST_OBJECTIVES:
        corner = zip(description.objectives, description.reference, strict=True)
        point = ", ".join(f"{o.sign * value:.7g} {o.unit}".strip() for o, value in corner)
        facts["Hypervolume"] = f"{hypervolume(result.f, description.reference):,.5g} from ({point})"
    if result.recheck is not None:
        some = "" if result.recheck.checked is None else f"{result.recheck.checked.sum():,} of them, "
        facts["Checked again"] = f"{some}by {result.recheck.method}; {result.recheck.flagged.sum() or 'none'} flagged"
    return facts | {
        "Optimiser": result.optimizer,
        "Cost": f"{result.n_evals:,} evaluations and {result.n_grads:,} gradient passes",
        "Stopped": f"{result.stop_reason}, after {len(result.history['generation']):,} generations",
        "Time": f"{result.compile_time:.1f} s compiling, {result.run_time:.1f} s running",
    }


def goal_facts(result: Result) -> dict[str, str]:
    """The latest goals, and whether they were met. Empty if there are none."""
    goals = result.goals
    if not goals:
        return {}
    listed = []
    for objective in result.description.objectives:
        if objective.name in goals:
            relation = ">=" if objective.maximize else "<="
            listed.append(f"{objective.name} {relation} {goals[objective.name]:.7g} {objective.unit}".rstrip())
    return {"Goals": ", ".join(listed), "Goals met": "yes, by every design given" if result.goals_met else "no"}


def schedule_table(result: Result) -> list[list[str]]:
    """A header, then a row for each set of goals that the run has followed."""
    objectives = result.description.objectives
    rows = [["after generation", *(heading(objective.name, objective.unit) for objective in objectives)]]
    for generation, goals in result.goal_schedule.items():
        cells = [number(goals[objective.name]) if objective.name in goals else "open" for objective in objectives]
        rows.append([f"{generation:,}", *cells])
    return rows


def chosen_rows(result: Result, count: int) -> np.ndarray:
    """The rows, from 0, of at most `count` designs spread over the front, or over those that were checked again."""
    if result.recheck is not None and result.recheck.checked is not None:
        rows = np.flatnonzero(result.recheck.checked)
        return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)]
    chosen = result.select(count).f
    return np.flatnonzero((result.f[:, None] == chosen[None]).all(axis=2).any(axis=1))


def front_table(result: Result, count: int) -> list[list[str]]:
    """A header, then the objectives and any recheck of at most `count` designs, numbered as the rows of front.csv."""
    objectives = enumerate(result.description.objectives)
    columns = {heading(o.name, o.unit): o.sign * result.f[:, i] for i, o in objectives}
    columns |= recheck_columns(result.recheck)
    body = [[str(row + 1), *(number(column[row]) for column in columns.values())] for row in chosen_rows(result, count)]
    return [["design", *columns], *body]


def failure_facts(result: Result, count: int) -> dict[str, str]:
    """The first `count` different messages of a host problem's solver, by the evaluation that first gave each."""
    groups: dict[str, list[int]] = {}
    for failure in result.failures:
        message = f"Gradient only. {failure.message}" if failure.gradient_only else failure.message
        groups.setdefault(message, []).append(failure.evaluation)
    facts = {}
    for message, (first, *others) in itertools.islice(groups.items(), count):
        title = f"evaluation {first} and {len(others):,} more" if others else f"evaluation {first}"
        facts[title] = message
    return facts


def variable_facts(description: Description, x: np.ndarray) -> dict[str, str]:
    """The variables of one design. Where there are many, those that differ only in a final number share a line."""

    def family(entry: tuple[Variable, float]) -> object:
        stem, _, index = entry[0].name.rpartition("_")
        return (stem, entry[0].unit) if stem and index.isdigit() and len(x) > _MOST_LINES else entry

    facts: dict[str, str] = {}
    for _, entries in itertools.groupby(zip(description.variables, x, strict=True), family):
        if len(facts) == _MOST_LINES:
            return facts | {"…": f"{len(x):,} variables in all"}
        (first, *others), values = zip(*entries, strict=True)
        name = first.name + (f"…{others[-1].name.rpartition('_')[2]}" if others else "")
        facts[heading(name, first.unit)] = ", ".join(map(number, values))
    return facts


def design_facts(analysis: Analysis) -> dict[str, str]:
    """Every output of one design that bears on its problem and is short enough to print."""
    units = analysis.problem.output_units
    unused = analysis.problem.unused_outputs
    return {
        heading(name, units.get(name, "")): ", ".join(map(number, np.atleast_1d(value)))
        for name, value in analysis.outputs.items()
        if value.ndim <= 1 and (value.size <= _LONGEST_VECTOR or name == "frequencies") and name not in unused
    }


def number(value: float | np.generic) -> str:
    """A value to five figures, or yes or no."""
    if isinstance(value, np.complexfloating) and not value.imag:
        return number(value.real)
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    return f"{value:z.5g}"
