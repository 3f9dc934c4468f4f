"""From cells to findings: each front's indicators, and then the medians, tests and ranks."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import moocore
import numpy as np

from diffaero.metrics import hypervolume, igd, igd_plus
from diffaero.metrics.indicators import MAX_VOLUME_OBJECTIVES
from diffaero.metrics.rank_tests import Friedman, friedman, holm, quartiles, rank_sum
from diffaero.studies.cell import Cell
from diffaero.studies.plan import Case

LEVEL = 0.05
INDICATORS = {"best": "best feasible value", "igd_plus": "IGD+", "igd": "IGD", "hypervolume": "hypervolume"}
# The cost of an exact hypervolume is exponential in the number of objectives.
MAX_EXACT_OBJECTIVES = 4
_MARGIN = 0.1
_DIRECTIONS = 2**15
_ROUGH_SAMPLES = 2**9
"""The directions, or points of the true front, for an estimate that need only do for a figure."""
Row = dict[str, Any]


class Summary(NamedTuple):
    """An optimiser's finished runs on one problem. Indicators are in their natural signs."""

    runs: int
    feasible: int
    quartiles: np.ndarray
    """Lower, median and upper."""
    merit: tuple[float, float]
    """The medians of the indicator, signed to be minimised, and of the violation."""
    band: np.ndarray
    """The quartiles at each of the case's milestones, shape (3, milestones)."""


class PairwiseTest(NamedTuple):
    """Wilcoxon's rank-sum test of two optimisers on one problem. The fields are the columns of tests.csv."""

    optimizer: str
    rival: str
    superiority: float
    p: float
    p_holm: float

    @property
    def outcome(self) -> tuple[str, str] | None:
        """The better and the worse, if the difference is significant."""
        if self.p_holm >= LEVEL:
            return None
        return (self.optimizer, self.rival) if self.superiority > 0.5 else (self.rival, self.optimizer)


class Comparison:
    """The optimisers on one problem.

    Runs are ordered by the indicator and then by violation. An infeasible one has the worst indicator that there is,
    so it comes after all feasible ones. A failed cell has no result, and is left out.

    Args:
        cells: by optimiser's label and then by seed, each cell or what went wrong with it.
    """

    def __init__(self, case: Case, cells: dict[str, dict[int, Cell | str]]) -> None:
        done = {label: [c for c in runs.values() if isinstance(c, Cell)] for label, runs in cells.items()}
        self.case = case
        self.indicator = case.indicator or case.indicators[0]
        self.scorer = Scorer(case, [cell.front for runs in done.values() for cell in runs])
        self.rows = [self._row(label, seed, cell) for label, runs in cells.items() for seed, cell in runs.items()]
        self.sign = self.scorer.sign(self.indicator)
        merits: dict[str, list[tuple[float, float]]] = {}
        for row in self.rows:
            if row["status"] != "failed":
                merits.setdefault(row["optimizer"], []).append((self.sign * row[self.indicator], row["violation"]))
        self.summaries = {label: self._summary(np.array(merits[label]), done[label]) for label in merits}
        self.tests = _pairwise_tests(merits)

    def beaten_by(self, label: str) -> dict[str, float]:
        """The optimisers that are significantly better than this one, each with its corrected p-value."""
        return {test.outcome[0]: test.p_holm for test in self.tests if test.outcome and test.outcome[1] == label}

    def _row(self, label: str, seed: int, cell: Cell | str) -> Row:
        counts = ("n_evals", "n_grads", "n_failed", "violation", "compile_time", "run_time")
        row: Row = {"problem": self.case.label, "optimizer": label, "seed": seed, "status": "failed"}
        row |= dict.fromkeys([*INDICATORS, "n_designs", *counts], math.nan)
        if isinstance(cell, str):
            return row | {"error": cell}
        row |= {name: self.scorer.measure(name, cell.front) for name in self.case.indicators}
        row |= {name: getattr(cell, name) for name in counts}
        return row | {"status": "infeasible" if cell.violation else "feasible", "n_designs": len(cell.f), "error": ""}

    def _summary(self, merits: np.ndarray, cells: list[Cell]) -> Summary:
        final = quartiles(merits)
        band = quartiles([self._curve(cell) for cell in cells])
        sign = self.sign
        feasible = int(np.sum(merits[:, 1] == 0))
        # A negative sign reverses the order of the quartiles. Adding 0.0 turns -0.0 into 0.0.
        return Summary(
            runs=len(cells),
            feasible=feasible,
            quartiles=sign * final[::sign, 0] + 0.0,
            merit=tuple(final[1]),
            band=sign * band[::sign],
        )

    def _curve(self, cell: Cell) -> np.ndarray:
        """The indicator at the case's milestones, signed to be minimised. It is infinite where there is none yet."""
        values = [self.sign * self.scorer.measure(self.indicator, f, roughly=True) for f in cell.snapshots]
        curve = np.interp(self.case.milestones, cell.snapshot_costs, values, left=np.inf)
        return np.where(np.isnan(curve), np.inf, curve)


class Findings(NamedTuple):
    """All that a study has found."""

    name: str
    optimizers: list[str]
    comparisons: list[Comparison]

    @property
    def rows(self) -> list[Row]:
        """One for each cell, in the order of the study file."""
        return [row for comparison in self.comparisons for row in comparison.rows]

    @property
    def complete(self) -> list[Comparison]:
        """Those in which every optimiser has a result."""
        return [comparison for comparison in self.comparisons if len(comparison.summaries) == len(self.optimizers)]

    @property
    def ranking(self) -> Friedman | None:
        """The optimisers' ranks by their medians over the `complete` problems, if there are any."""
        ranks = [_ranks([summary.merit for summary in c.summaries.values()]) for c in self.complete]
        return friedman(ranks) if ranks else None


class Scorer:
    """Measures feasible fronts of one problem, all alike. One with no rows has the worst value that there is.

    Args:
        fronts: the final ones of all cells. Unless the problem has a reference point, they decide it: it lies beyond
            their worst value of each objective by a tenth of their range.
    """

    def __init__(self, case: Case, fronts: list[np.ndarray]) -> None:
        self._case = case
        declared = case.problem.description.reference
        points = np.vstack([np.zeros((0, case.problem.n_obj)), *fronts])
        if not len(points):
            points = np.zeros((1, case.problem.n_obj))
        self._low = points.min(axis=0)
        high = points.max(axis=0)
        span = np.where(high > self._low, high - self._low, np.where(high == 0, 1, np.abs(high)))
        self.reference = high + _MARGIN * span if declared is None else np.array(declared)

    def sign(self, indicator: str) -> int:
        """The factor that makes an indicator one to be minimised, and back."""
        return {"best": self._case.problem.description.objectives[0].sign, "hypervolume": -1}.get(indicator, 1)

    def measure(self, indicator: str, f: np.ndarray, *, roughly: bool = False) -> float:
        """The indicator, in its natural sign."""
        if indicator == "best":
            return self.sign(indicator) * float(f.min(initial=np.inf))
        if indicator == "hypervolume":
            return self._hypervolume(f, _ROUGH_SAMPLES if roughly else _DIRECTIONS)
        targets = self._case.true_front
        assert targets is not None
        if roughly and len(targets) > _ROUGH_SAMPLES:
            targets = np.random.default_rng(0).choice(targets, _ROUGH_SAMPLES, replace=False)
        return (igd if indicator == "igd" else igd_plus)(f, targets)

    def _hypervolume(self, f: np.ndarray, directions: int) -> float:
        f = f[(f < self.reference).all(axis=1)]
        if f.shape[1] <= MAX_EXACT_OBJECTIVES or not len(f):
            return hypervolume(f, self.reference)
        if f.shape[1] > MAX_VOLUME_OBJECTIVES:
            return _union_of_boxes(self.reference[None] - f, directions)
        # The directions are spread evenly, so the objectives must be of one size.
        size = np.abs(self.reference - self._low)
        scaled = (f - self.reference) / np.where(size > 0, size, 1)
        volume = moocore.hv_approx(scaled, ref=np.zeros(len(size)), nsamples=directions, seed=0)
        return float(volume * np.prod(size, where=size > 0))


def _pairwise_tests(merits: dict[str, list[tuple[float, float]]]) -> list[PairwiseTest]:
    """Every pair is tested, and they are corrected as one family."""
    pairs = list(itertools.combinations(merits, 2))
    tests = []
    for optimizer, rival in pairs:
        ranks = _ranks(merits[optimizer] + merits[rival])
        n_runs = len(merits[optimizer])
        tests.append(rank_sum(ranks[:n_runs], ranks[n_runs:]))
    adjusted = holm([test.p for test in tests]).tolist()
    return [
        PairwiseTest(optimizer=optimizer, rival=rival, superiority=test.superiority, p=test.p, p_holm=p_holm)
        for (optimizer, rival), test, p_holm in zip(pairs, tests, adjusted, strict=True)
    ]


def _ranks(merits: Sequence[tuple[float, float]]) -> np.ndarray:
    """Numbers in the order of the merits, with the same ties."""
    ranks = {merit: rank for rank, merit in enumerate(sorted(merits))}
    return np.array([ranks[merit] for merit in merits])


def _union_of_boxes(sides: np.ndarray, n_samples: int) -> float:
    """The volume of boxes with a common corner, as Karp and Luby (1983) estimate it.

    A point drawn from one of them counts the less, the more of them hold it.
    """
    random = np.random.default_rng(0)
    volumes = sides.prod(axis=1)
    total = volumes.sum()
    if not total:
        return 0.0
    points = random.choice(sides, n_samples, p=volumes / total) * random.random((n_samples, sides.shape[1]))
    return float(total * np.mean(1 / sum((points <= box).all(axis=1) for box in sides)))
