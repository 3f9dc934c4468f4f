"""The cells of a study, each one run with snapshots of its front, and getting them run here or on workers."""

import collections
import contextlib
import dataclasses
import functools
import logging
import math
import pickle
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from diffaero.core.external.dispatch import ATTEMPTS
from diffaero.core.external.serve import attempt
from diffaero.core.external.workers import WorkerLost, Workers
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
        return self.f[:0] if self.violation else self.f


Outcome = tuple[Pair, int, Cell | str]
"""A pair and a seed, with their cell or with what went wrong."""


def run_cells(wanted: dict[Pair, list[int]], workers: int | None) -> Generator[Outcome, None, None]:
    """Run these seeds of each pair, and give each as it ends. Closing the iterator ends the workers."""
    local = {pair: seeds for pair, seeds in wanted.items() if workers is None or _fills_the_devices(pair)}
    if workers is not None:
        yield from _on_workers({pair: seeds for pair, seeds in wanted.items() if pair not in local}, workers)
    for pair, seeds in local.items():
        for seed in seeds:
            yield pair, seed, try_cell(pair, seed)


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
            results = _results_at_milestones(run, case.milestones)
    except InputError as error:
        return str(error)
    fronts = [result.f if result.feasible else result.f[:0] for result in results]
    costs = [result.n_evals + result.n_grads for result in results]
    final = results[-1]
    return Cell(
        x=final.x,
        f=final.f,
        g=final.g,
        n_evals=final.n_evals,
        n_grads=final.n_grads,
        n_failed=final.n_failed,
        compile_time=final.compile_time,
        run_time=final.run_time,
        snapshot_costs=np.array(costs),
        snapshot_sizes=np.array([len(front) for front in fronts]),
        snapshot_f=np.vstack(fronts),
    )


def _results_at_milestones(run: Run, milestones: np.ndarray) -> list[Result]:
    """Finish the run, with its result soon after each of these costs and at the end. No clock decides when."""
    run.compile()
    results = []
    taken = 0
    while run.stop == Stop.UNFINISHED:
        milestone = next((int(cost) for cost in milestones if cost > run.cost), math.inf)
        while run.cost < milestone and run.stop == Stop.UNFINISHED:
            # At the mean cost of a round so far, but never trusting it for more rounds than it was measured on.
            rounds = max(1, math.ceil(taken * min(1, (milestone - run.cost) / (run.cost or 1))))
            run.take(rounds)
            taken += rounds
        results.append(run.result())
    return results or [run.result()]


def _fills_the_devices(pair: Pair) -> bool:
    """Such a problem keeps the cores busy by itself, and would round differently on a worker's one device."""
    return pair.case.problem.batching.spread and jax.local_device_count() > 1


def _on_workers(wanted: dict[Pair, list[int]], workers: int) -> Iterator[Outcome]:
    count = sum(map(len, wanted.values()))
    if not count:
        return
    n_workers = min(workers, count)
    pool = _Pool(wanted, n_workers)
    with contextlib.closing(pool):
        for _ in range(n_workers):
            threading.Thread(target=pool.serve, daemon=True).start()
        for _ in range(count):
            outcome = pool.finished.get()
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome


class _Pool:
    """Worker processes and the cells that are left for them. A thread in `serve` waits on each."""

    def __init__(self, wanted: dict[Pair, list[int]], n_workers: int) -> None:
        self._pairs = list(wanted)
        self._payload = pickle.dumps({"run": functools.partial(_run_by_number, self._pairs)})
        self._seeds = [collections.deque(seeds) for seeds in wanted.values()]
        self._unstarted = collections.deque(range(len(wanted)))
        self._workers = Workers(n_workers)
        self._closed = False
        self.finished: queue.SimpleQueue[Outcome | Exception] = queue.SimpleQueue()

    def serve(self) -> None:
        """Take whole pairs, so that each is compiled once. When none is left, help with those of the others."""
        try:
            for numbers in (_drained(self._unstarted.popleft), range(len(self._pairs))):
                for number in numbers:
                    for seed in _drained(self._seeds[number].popleft):
                        self.finished.put((self._pairs[number], seed, self._run(number, seed)))
        except Exception as error:
            self.finished.put(error)

    def close(self) -> None:
        """End the workers, and with them the threads."""
        self._closed = True
        self._workers.close()

    def _run(self, number: int, seed: int) -> Cell | str:
        pair = self._pairs[number]
        for _ in range(ATTEMPTS):
            with self._workers.acquire(self._payload, JAX_NUM_CPU_DEVICES="1") as worker:
                try:
                    cell, error = worker.call("run", number, pair.recipe, seed, time_limit=None)
                    return error or cell
                except WorkerLost as loss:
                    cause = str(loss)
            if self._closed:
                break
            logging.getLogger("diffaero").warning(
                "A worker was lost in seed %d of %s on %s: %s.", seed, pair.label, pair.case.label, cause
            )
        return f"The worker was lost at each of {ATTEMPTS} attempts: {cause}."


def _run_by_number(pairs: list[Pair], number: int, recipe: str, seed: int) -> Cell | str:
    if dataclasses.replace(pairs[number]).recipe != recipe:  # A worker may read a user's file hours after the start.
        return "The problem's file was changed while the study ran."
    return try_cell(pairs[number], seed)


def _drained(take: Callable[[], Any]) -> Iterator[Any]:
    """The items of a deque from which other threads take too."""
    with contextlib.suppress(IndexError):
        while True:
            yield take()
