"""The report of a study."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from diffaero.report.canvas import BLUE, DARK, ORANGE, label, new_figure
from diffaero.report.layout import Part, render
from diffaero.report.summary import number
from diffaero.studies.comparison import INDICATORS, LEVEL, MAX_EXACT_OBJECTIVES, Comparison, Findings
from diffaero.studies.tables import MEDIANS_KEY, failure_messages, friedman_verdict, indicator_name, medians_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (BLUE, ORANGE, "#1a9673", "#b04a9c", DARK, "#56b4e9", "#c9a400")
_MESSAGES_SHOWN = 20
_METHOD = (
    "The problems on which the row's optimiser is significantly better than the column's, not told apart from it, and "
    "worse. The test is Wilcoxon's two-sided rank-sum test, since runs are independent and an infeasible one has a "
    f"rank but no value. Holm's correction holds the chance of any false finding on a problem to {LEVEL:.0%}. "
    "The p-values are in tests.csv."
)


def study_page(findings: Findings) -> str:
    """The medians and ranks, the tests, and each problem's convergence."""
    parts = [Part("Medians", table=medians_table(findings), remark=f"{MEDIANS_KEY} {friedman_verdict(findings)}")]
    if len(findings.optimizers) > 1:
        parts.append(Part("Wins, draws and losses", table=_wins_table(findings), remark=_METHOD))
    parts += [_problem_part(c, findings.optimizers) for c in findings.comparisons if c.summaries]
    failures = failure_messages(findings)
    if len(failures) > _MESSAGES_SHOWN:
        failures[_MESSAGES_SHOWN:] = ["The other failures are in results.csv."]
    return render(f"{findings.name}: comparison of optimisers", "", failures, parts)


def _wins_table(findings: Findings) -> list[list[str]]:
    tests = [test for comparison in findings.comparisons for test in comparison.tests]

    def record(a: str, b: str) -> str:
        if a == b:
            return ""
        outcomes = [test.outcome for test in tests if {test.optimizer, test.rival} == {a, b}]
        return f"{outcomes.count((a, b))} / {outcomes.count(None)} / {outcomes.count((b, a))}"

    labels = findings.optimizers
    table = [["", *labels]]
    for a in labels:
        table.append([a] + [record(a, b) for b in labels])
    return table


def _problem_part(comparison: Comparison, optimizers: list[str]) -> Part:
    table = [["optimiser", "feasible runs", "lower quartile", "median", "upper quartile", "beaten by (Holm's p)"]]
    for name, summary in sorted(comparison.summaries.items(), key=lambda item: item[1].merit):
        defeats = "\n".join(f"{rival} ({p:.2g})" for rival, p in comparison.beaten_by(name).items())
        table.append([name, f"{summary.feasible} of {summary.runs}", *map(number, summary.quartiles), defeats])
    caption = f"The median {indicator_name(comparison)}, and a band between the quartiles, wherever they are finite."
    figures = {caption: _convergence_figure(comparison, optimizers)}
    return Part(comparison.case.label, figures, table, remark=_conditions(comparison))


def _conditions(comparison: Comparison) -> str:
    case = comparison.case
    description = case.problem.description
    scored = f"an archive of up to {case.archive:,} designs" if case.archive else "the final population"
    text = f"The budget is {case.max_evals:,}, and {scored} is scored."
    if "hypervolume" in case.indicators and any(summary.feasible for summary in comparison.summaries.values()):
        corner = zip(description.objectives, comparison.scorer.reference, strict=True)
        how = "estimated" if case.problem.n_obj > MAX_EXACT_OBJECTIVES else "measured"
        origin = "the problem's own reference" if description.reference else "just beyond all the results"
        text += f" Hypervolumes are {how} from ({', '.join(f'{o.sign * v:.7g}' for o, v in corner)}), {origin}."
    return f"{text} {description.note}"


def _convergence_figure(comparison: Comparison, optimizers: list[str]) -> "Figure":
    n_lines = sum(len(label(name).splitlines()) for name in optimizers)
    figure, (panel,) = new_figure(8, max(3.6, 0.25 * n_lines))
    costs = comparison.case.milestones
    styles = dict(zip(optimizers, itertools.cycle(itertools.product(("-", "--", ":"), _COLOURS))))
    for name, summary in comparison.summaries.items():
        line, colour = styles[name]
        lower, median, upper = np.where(np.isfinite(summary.band), summary.band, np.nan)
        panel.fill_between(costs, lower, upper, color=colour, alpha=0.18, linewidth=0)
        panel.plot(costs, median, "." + line, color=colour, markersize=4, label=label(name))
    values = np.hstack([summary.band[np.isfinite(summary.band)] for summary in comparison.summaries.values()])
    if comparison.indicator != "hypervolume" and len(values) and 0 < 10 * values.min() < values.max():
        panel.set_yscale("log")
    panel.set(xlabel="evaluations + gradient passes", ylabel=INDICATORS[comparison.indicator])
    panel.set_xlim(0, 1.02 * comparison.case.max_evals)
    figure.legend(frameon=False, loc="outside right upper")
    return figure
