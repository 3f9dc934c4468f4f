"""Runs and designs in words and small tables, for the terminal and for pages alike."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from diffaero.core.description import Description, heading
from diffaero.core.variables import Variable
from diffaero.metrics import hypervolume
from diffaero.report.analysis import Analysis
from diffaero.runs.design_warnings import NOT_CHECKED, DesignWarnings, listed_rows, subject_of
from diffaero.runs.result import Result
from diffaero.runs.tables import recheck_columns

_LONGEST_VECTOR = 12
_MOST_LINES = 60
_MOST_NAMES = 3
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
        if result.recheck.f is not None and len(result.x) > 1:
            rows = np.flatnonzero(result.recheck.dominated)
            facts["Dominated after that"] = f"{len(rows):,} ({listed_rows(rows)})" if len(rows) else "none"
    if result.design_warnings is not None:
        facts["Designs with warnings"] = _count_with_warnings(result.design_warnings)
    return facts | {
        "Optimiser": result.optimizer,
        "Cost": f"{result.n_evals:,} evaluations and {result.n_grads:,} gradient passes",
        "Stopped": f"{result.stop_reason}, after {len(result.history['generation']):,} generations",
        "Time": f"{result.compile_time:.1f} s compiling, {result.run_time:.1f} s running",
    }


def _count_with_warnings(warnings: DesignWarnings) -> str:
    n_unchecked = warnings.count(None)
    if n_unchecked == len(warnings):
        return "not known, as none was checked. `diffaero analyze` checks one"
    count = f"{sum(map(bool, warnings)) or 'none'}"
    if n_unchecked:
        return f"{count} of the {len(warnings) - n_unchecked:,} checked; {n_unchecked:,} {NOT_CHECKED}"
    return count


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
    """A header, then the objectives, verification and warnings of at most `count` designs, by row of front.csv."""
    objectives = enumerate(result.description.objectives)
    columns = {heading(o.name, o.unit): o.sign * result.f[:, i] for i, o in objectives}
    rows = chosen_rows(result, count)
    # A list, since a user's objective may have the name of one of ours.
    shown = list(columns.items())
    if result.recheck is not None:
        for name, values in recheck_columns(result.description, result.recheck, columns).items():
            searched = columns.get(name.removeprefix("rechecked_"))
            # An objective such as mass is the same by both models, and the table is wide enough without it.
            if searched is None or not np.allclose(values[rows], searched[rows], rtol=1e-9, atol=0):
                shown.append((name, values))
    table = [["design", *(str(row + 1) for row in rows)]]
    table += [[name, *map(number, values[rows])] for name, values in shown]
    if result.recheck is not None and result.recheck.broken.any():
        names = np.array(result.description.constraints)
        table.append(["breaks", *(_first_few(names[broken]) for broken in result.recheck.broken[rows])])
    if result.design_warnings is not None and any(result.design_warnings):
        warnings = [result.design_warnings[row] for row in rows]
        table.append(
            ["warnings", *(NOT_CHECKED if own is None else _first_few(map(subject_of, own)) for own in warnings)]
        )
    return [list(line) for line in zip(*table, strict=True)]


def _first_few(names: Iterable[str]) -> str:
    different = list(dict.fromkeys(names))
    if len(different) > _MOST_NAMES:
        different[_MOST_NAMES:] = ["..."]
    return ", ".join(different)


def verification_warnings(result: Result, row: int) -> list[str]:
    """One warning if the verification flagged the design in this row, from 0, and else none."""
    recheck = result.recheck
    if recheck is None or not recheck.flagged[row]:
        return []
    message = f"Flagged: the run checked this design again by {recheck.method}, and it did not hold up."
    broken = [result.description.constraints[i] for i in np.flatnonzero(recheck.broken[row])]
    if broken:
        message += f" It breaks {_first_few(broken)}."
    return [f"{message} Do not rely on it: see row {row + 1} of front.csv."]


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
