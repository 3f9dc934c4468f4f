"""The findings as tables: CSV files for programs, and words for the page and the terminal alike."""

import math
from collections.abc import Sequence

from diffaero.runs.tables import to_csv
from diffaero.studies.comparison import INDICATORS, LEVEL, Comparison, Findings, PairwiseTest, Row

_CELL = ("problem", "optimizer", "seed")
_COUNTS = ("n_designs", "n_evals", "n_grads", "n_failed")
RESULT_COLUMNS = (*_CELL, "status", *INDICATORS, "violation", *_COUNTS, "file", "error")
_QUARTILES = ("lower_quartile", "median", "upper_quartile")
MEDIANS_KEY = (
    "Medians, with the interquartile range in brackets. "
    f"* No other optimiser is significantly better (Wilcoxon rank-sum, Holm, {LEVEL:.0%})."
)


def csv_files(findings: Findings) -> dict[str, str]:
    """The content of each, by its name. Only times.csv differs between two runs of a study."""
    summaries = [
        {"problem": c.case.label, "optimizer": label, "indicator": c.indicator, "runs": s.runs, "feasible": s.feasible}
        | dict(zip(_QUARTILES, s.quartiles, strict=True))
        for c in findings.comparisons
        for label, s in c.summaries.items()
    ]
    tests = [{"problem": c.case.label, **test._asdict()} for c in findings.comparisons for test in c.tests]
    return {
        "results.csv": _csv(findings.rows, RESULT_COLUMNS),
        "summary.csv": _csv(summaries, ("problem", "optimizer", "indicator", "runs", "feasible", *_QUARTILES)),
        "tests.csv": _csv(tests, ("problem", *PairwiseTest._fields)),
        "times.csv": _csv(findings.rows, (*_CELL, "compile_time", "run_time")),
    }


def medians_table(findings: Findings) -> list[list[str]]:
    """A header, a row for each problem, and the mean ranks."""
    table = [["problem", "indicator", *findings.optimizers]]
    for c in findings.comparisons:
        table.append([c.case.label, indicator_name(c), *(_median(c, label) for label in findings.optimizers)])
    ranking = findings.ranking
    if ranking and len(findings.optimizers) > 1:
        table.append(["mean rank", "", *(f"{rank:.2f}" for rank in ranking.mean_ranks)])
    return table


def indicator_name(comparison: Comparison) -> str:
    """The indicator that decides, and whether more of it is better."""
    name = INDICATORS[comparison.indicator]
    return f"{name} (higher is better)" if comparison.sign < 0 else name


def friedman_verdict(findings: Findings) -> str:
    """The test of the mean ranks, in a sentence."""
    ranking = findings.ranking
    count = len(findings.complete)
    if ranking is None or math.isnan(ranking.p):
        return "Friedman's test needs two optimisers, and two problems on which all have results."
    return (
        f"Friedman's test over {count} of {len(findings.comparisons)} problems: chi-squared = {ranking.statistic:.3g}, "
        f"df = {len(findings.optimizers) - 1}, p = {ranking.p:.2g}."
    )


def failure_messages(findings: Findings) -> list[str]:
    """What went wrong, once for all the seeds of a pair that failed alike."""
    seeds: dict[tuple[str, str, str], list[str]] = {}
    for row in findings.rows:
        if row["error"]:
            seeds.setdefault((row["optimizer"], row["problem"], row["error"]), []).append(str(row["seed"]))
    messages = []
    for (optimizer, problem, error), (first, *others) in seeds.items():
        more = f" and {len(others):,} more" if others else ""
        messages.append(f"{optimizer} on {problem} failed with seed {first}{more}: {error}")
    return messages


def _median(comparison: Comparison, label: str) -> str:
    summary = comparison.summaries.get(label)
    if summary is None:
        return "failed"
    lower, median, upper = summary.quartiles.tolist()
    text = "infeasible" if 2 * summary.feasible <= summary.runs else f"{median:z.5g} ({upper - lower:.2g})"
    if comparison.tests and not comparison.beaten_by(label):
        text += " *"
    return text


def _csv(rows: list[Row], names: Sequence[str]) -> str:
    """What does not apply, NaN in a row, is left blank."""
    return to_csv({name: [row[name] if row[name] == row[name] else "" for row in rows] for name in names})
