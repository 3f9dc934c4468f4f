"""Getting cells run: in this process, or on workers."""

import collections
import contextlib
import dataclasses
import functools
import logging
import pickle
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

import jax

from diffaero.core.external.dispatch import ATTEMPTS
from diffaero.core.external.workers import WorkerLost, Workers
from diffaero.studies.cell import Cell, try_cell
from diffaero.studies.plan import Pair

Outcome = tuple[Pair, int, Cell | str]
"""A pair and a seed, with their cell or with what went wrong."""


def run_cells(wanted: dict[Pair, list[int]], workers: int | None) -> Generator[Outcome, None, None]:
    """Run these seeds of each pair, and give each as it ends. Closing the iterator ends the workers."""
    own = {pair: seeds for pair, seeds in wanted.items() if workers is None or _fills_the_devices(pair)}
    if workers is not None:
        yield from _on_workers({pair: seeds for pair, seeds in wanted.items() if pair not in own}, workers)
    yield from ((pair, seed, try_cell(pair, seed)) for pair, seeds in own.items() for seed in seeds)


def _fills_the_devices(pair: Pair) -> bool:
    """Such a problem keeps the cores busy by itself, and would round differently on a worker's one device."""
    return pair.case.problem.batching.spread and jax.local_device_count() > 1


def _on_workers(wanted: dict[Pair, list[int]], workers: int) -> Iterator[Outcome]:
    if not (count := sum(map(len, wanted.values()))):
        return
    width = min(workers, count)
    crew = _Crew(wanted, width)
    with contextlib.closing(crew):
        for _ in range(width):
            threading.Thread(target=crew.serve, daemon=True).start()
        for _ in range(count):
            if isinstance(outcome := crew.finished.get(), Exception):
                raise outcome
            yield outcome


class _Crew:
    """Worker processes and the cells that are left for them. A thread in `serve` waits on each."""

    def __init__(self, wanted: dict[Pair, list[int]], width: int) -> None:
        self._pairs = list(wanted)
        self._parcel = pickle.dumps({"run": functools.partial(_run_by_number, self._pairs)})
        self._seeds = [collections.deque(seeds) for seeds in wanted.values()]
        self._untouched = collections.deque(range(len(wanted)))
        self._workers, self._closed = Workers(width), False
        self.finished: queue.SimpleQueue[Outcome | Exception] = queue.SimpleQueue()

    def serve(self) -> None:
        """Take whole pairs, so that each is compiled once. When none is left, help with those of the others."""
        try:
            for numbers in (_drained(self._untouched.popleft), range(len(self._pairs))):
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
            with self._workers.hire(self._parcel, JAX_NUM_CPU_DEVICES="1") as worker:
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
