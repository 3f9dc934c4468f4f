"""The findings from cells that are made up, so that they are known beforehand."""

import csv
import dataclasses
import html
import io
import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import diffaero as da
from diffaero.core.description import Objective
from diffaero.studies import tables
from diffaero.studies.cell import Cell
from diffaero.studies.comparison import Comparison, Findings, Scorer
from diffaero.studies.page import study_page
from diffaero.studies.plan import Case


def case(n_obj=1, label="p", maximize=False, reference=None):
    made = Case(label, "", {}, Path(), 20, 0, None)
    problem = da.Problem.from_callable(abs, [0], [1], n_obj, 1, reference=reference)
    objectives = tuple(Objective(f"f{i}", maximize=maximize) for i in range(n_obj))
    made.problem = problem.described_as(dataclasses.replace(problem.description, objectives=objectives))
    return made


def cell(f, violation=0.0):
    """Its front was 10 worse at a cost of 10 than at 20."""
    f = np.array(f, float, ndmin=2)
    front = f[: 0 if violation else None]
    snapshots = np.array([10, 20]), np.array([len(front)] * 2), np.vstack([front + 10, front])
    return Cell(f[:, :1], f, np.full((len(f), 1), violation, float), 20, 0, 0, 0.0, 0.0, *snapshots)


def compare(made, **runs):
    return Comparison(made, {label: dict(enumerate(cells)) for label, cells in runs.items()})


def test_medians_bands_and_corrected_tests():
    found = compare(
        case(), **{label: [cell(low + i) for i in range(5)] for label, low in [("a", 0), ("b", 5), ("c", 5.5)]}
    )
    assert found.summaries["b"].quartiles.tolist() == [6, 7, 8]
    assert found.summaries["b"].band[1].tolist() == [np.inf] * 9 + list(range(17, 6, -1))
    least = 2 / math.comb(10, 5)
    assert found.beaten_by("b") == found.beaten_by("c") == {"a": pytest.approx(3 * least)}
    assert not found.beaten_by("a")


def test_a_maximised_objective_keeps_its_sign():
    found = compare(case(maximize=True), a=[cell(-i) for i in range(5)], b=[cell(-i - 10) for i in range(5)])
    assert [row["best"] for row in found.rows[:5]] == [0, 1, 2, 3, 4]
    assert found.summaries["b"].quartiles.tolist() == [11, 12, 13]
    assert list(found.beaten_by("a")) == ["b"]


@pytest.mark.parametrize("n_obj", [1, 2])
def test_infeasible_runs_come_last_by_their_violation(n_obj):
    """The feasible ones lie beyond the reference point, and so have no more volume than the others."""
    runs = {
        label: [cell([value] * n_obj, violation * (1 + i / 10)) for i in range(6)]
        for label, value, violation in [("far", -9, 2), ("feasible", 9, 0), ("near", -5, 1)]
    }
    runs["dead"] = [cell(np.zeros((0, n_obj)))] * 6
    found = compare(case(n_obj, reference=[1] * n_obj), **runs)
    findings = Findings("s", list(runs), [found])
    assert findings.ranking.mean_ranks.tolist() == [3, 1, 2, 4]
    assert [len(found.beaten_by(label)) for label in runs] == [2, 0, 1, 3]
    assert tables.medians_table(findings)[1][2] == "infeasible"


def test_ranks_leave_out_a_problem_on_which_an_optimiser_failed():
    comparisons = [compare(case(), a=[cell(1), "Lost."], b=[cell(b), cell(b)]) for b in (2, 2, 2, 0)]
    findings = Findings("s", ["a", "b"], [*comparisons, compare(case(), a=["No.", "No."], b=[cell(0)] * 2)])
    assert findings.ranking.mean_ranks.tolist() == [1.25, 1.75]
    assert tables.friedman_verdict(findings).endswith("4 of 5 problems: chi-squared = 1, df = 1, p = 0.32.")
    assert tables.failure_messages(findings)[-1] == "a on p failed with seed 0 and 1 more: No."


def test_the_reference_point_is_the_problems_own_or_lies_beyond_all_feasible_results():
    runs = {"a": [cell([[0, 20], [10, 0]])], "b": [cell([5, 10])], "c": [cell([99, 99], violation=1)]}
    found = compare(case(2), **runs)
    assert found.scorer.reference.tolist() == [11, 22]
    assert [row["hypervolume"] for row in found.rows] == [11 * 2 + 20, 6 * 12, 0]
    assert [row["hypervolume"] for row in compare(case(2, reference=[6, 21]), **runs).rows] == [6, 11, 0]
    assert compare(case(2), a=[cell([0, -10])]).rows[0]["hypervolume"] == pytest.approx(0.1)


@pytest.mark.parametrize(("n_obj", "count"), [(5, 100), (8, 40)])
def test_estimated_hypervolumes_are_near_the_exact_ones_at_any_scale(n_obj, count):
    f = np.abs(np.random.default_rng(0).normal(size=(count, n_obj)))
    f *= np.logspace(-3, 4, n_obj) / np.linalg.norm(f, axis=1, keepdims=True)
    scorer = Scorer(case(n_obj), [f])
    assert scorer.measure("hypervolume", f) == pytest.approx(da.metrics.hypervolume(f, scorer.reference), rel=0.005)


def test_a_hypervolume_is_estimated_in_forty_objectives():
    f = np.zeros((2, 40))
    f[0, 0], f[1, 1] = 0.5, 0.75
    assert Scorer(case(40, reference=[1] * 40), [f]).measure("hypervolume", f) == pytest.approx(0.625, rel=0.005)


def test_labels_and_messages_stay_text():
    labels = ["=1+1", "_<script>$\\oops$", "x" * 27 + "$\\oops$" * 7, '@a,"b"']
    found = compare(case(label="<b>-p"), **{label: [cell(1), "=<i>failed", "\udce9\r=1"] for label in labels})
    findings = Findings("<u>", labels, [found])
    for row in found.rows:
        row["file"] = ""
    cells = {c for text in tables.csv_files(findings).values() for c in itertools.chain(*csv.reader(io.StringIO(text)))}
    assert {"'=1+1", '\'@a,"b"', "'=<i>failed", "\\udce9\r=1"} <= cells
    assert not any(text.startswith(("=", "@")) for text in cells)
    page = study_page(findings)
    assert not any(tag in page for tag in ("<script", "<b>", "<i>", "<u>"))
    assert all(label in html.unescape(page) for label in labels)
