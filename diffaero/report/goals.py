"""A run's goals in words and tables."""

from diffaero.core.description import heading
from diffaero.report.summary import number
from diffaero.runs.result import Result


def goal_facts(result: Result) -> dict[str, str]:
    """The latest goals, and whether they were met. Empty if there are none."""
    if not (goals := result.goals):
        return {}
    listed = ", ".join(
        f"{o.name} {'>=' if o.maximize else '<='} {goals[o.name]:.7g} {o.unit}".rstrip()
        for o in result.description.objectives
        if o.name in goals
    )
    return {"Goals": listed, "Goals met": "yes, by every design given" if result.goals_met else "no"}


def schedule_table(result: Result) -> list[list[str]]:
    """A header, then a row for each set of goals that the run has followed."""
    objectives = result.description.objectives
    body = [
        [f"{generation:,}", *(number(goals[o.name]) if o.name in goals else "open" for o in objectives)]
        for generation, goals in result.goal_schedule.items()
    ]
    return [["after generation", *(heading(o.name, o.unit) for o in objectives)], *body]
