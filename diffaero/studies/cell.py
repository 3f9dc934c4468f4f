"""One run of a study, with snapshots of its front along the way."""

import math
from typing import NamedTuple

import numpy as np

from diffaero.core.external.serve import attempt
from diffaero.errors import InputError
from diffaero.runs.driver import Run
from diffaero.runs.loop import Stop
from diffaero.runs.opening import new_run
from diffaero.runs.plan import plan_for
from diffaero.runs.result import Result
from diffaero.studies.plan import Pair


class Cell(NamedTuple):
    """What is kept of a run. These names are part of the folder's format."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    n_evals: int
    n_grads: int
    n_failed: int
    compile_time: float
    run_time: float
    snapshot_costs: np.ndarray
    snapshot_sizes: np.ndarray
    snapshot_f: np.ndarray
    """The feasible fronts at those costs, one under another."""

    @property
    def snapshots(self) -> list[np.ndarray]:
        """The feasible front at each of the `snapshot_costs`."""
        return np.split(self.snapshot_f, np.cumsum(self.snapshot_sizes)[:-1])

    @property
    def violation(self) -> float:
        """The least sum of positive constraints: 0 if the result is feasible, infinite if every design failed."""
        return float(np.maximum(self.g, 0).sum(axis=1).min(initial=np.inf))

    @property
    def front(self) -> np.ndarray:
        """`f`, or no rows if it is not feasible."""
        return self.f[: 0 if self.violation else None]


def try_cell(pair: Pair, seed: int) -> Cell | str:
    """The cell, or what went wrong."""
    cell, error = attempt(_run_cell, pair, seed)
    return error or cell


def _run_cell(pair: Pair, seed: int) -> Cell | str:
    """This takes the very steps of `minimize`, so the result is the same, and a pair's seeds share one program."""
    case = pair.case
    plan = plan_for(case.problem, pair.optimizer, seed, case.archive, case.max_evals, None)
    try:
        with new_run(case.problem, pair.optimizer, plan) as run:
            results = _results_on_the_way(run, case.milestones)
    except InputError as error:
        return str(error)
    fronts = [result.f[: None if result.feasible else 0] for result in results]
    costs = [result.n_evals + result.n_grads for result in results]
    return Cell(
        *(getattr(results[-1], name) for name in Cell._fields if not name.startswith("snapshot")),
        *map(np.array, (costs, [len(front) for front in fronts], np.vstack(fronts))),
    )


def _results_on_the_way(run: Run, milestones: np.ndarray) -> list[Result]:
    """Finish the run, with its result soon after each of these costs and at the end. No clock decides when."""
    run.compile()
    results, taken = [], 0
    while run.stop == Stop.UNFINISHED:
        goal = next((int(cost) for cost in milestones if cost > run.cost), math.inf)
        while run.cost < goal and run.stop == Stop.UNFINISHED:
            # At the mean cost of a round so far, but never trusting it for more rounds than it was measured on.
            rounds = max(1, math.ceil(taken * min(1, (goal - run.cost) / (run.cost or 1))))
            run.take(rounds)
            taken += rounds
        results.append(run.result())
    return results or [run.result()]
