"""A run's goals in words and tables."""

from diffaero.core.description import heading
from diffaero.report.summary import number
from diffaero.runs.result import Result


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
