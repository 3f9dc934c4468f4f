"""Getting a batch of jobs done: in this process, on workers of our own, or through anyone's executor."""

import collections
import functools
import logging
import math
import pickle
import queue
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import cloudpickle

from diffaero.core.external.cluster import ExecutorError, Roll
from diffaero.core.external.interface import Job, Outcome, Solver
from diffaero.core.external.workers import WorkerLost, Workers
from diffaero.errors import InputError, whole_number

MAX_WORKERS = 512
ATTEMPTS = 3
_SECONDS_PER_ROLL_CALL = 1.0

Keep = Callable[[Job, Outcome], None]


def check_workers(executor: Executor | None, workers: int | None) -> int | None:
    """`workers` as a whole number, if the two arguments make sense together."""
    if executor is not None and workers is not None:
        raise InputError("Both an executor and a number of workers were given. Give one or the other.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor is {executor!r}. Give a concurrent.futures.Executor; for Dask, that is client.get_executor()."
        )
    return None if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)


class Dispatcher:
    """A solver at work. Leaving the `with` block ends the processes that it started; an executor stays open."""

    def __init__(self, solver: Solver, executor: Executor | None = None, workers: int | None = None) -> None:
        workers = check_workers(executor, workers)
        self._task = _Task(solver.prepared(isolated=workers is not None), Workers(workers or 1))
        # Each thread only waits for its worker process.
        self._threads = None if workers is None else ThreadPoolExecutor(workers)
        self._executor, self._width = executor or self._threads, workers or math.inf
        self._roll = Roll(executor)
        self._closed = False

    def __enter__(self) -> "Dispatcher":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the processes now."""
        self._closed = True
        self._task.workers.close()
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)

    def solve(self, jobs: Sequence[Job], keep: Keep = lambda job, outcome: None) -> Iterator[tuple[Job, Outcome]]:
        """The jobs with their outcomes, in the order in which they finish.

        `keep` is given each outcome at once, on whichever thread has it, before its worker takes another job.
        """
        waiting, attempts = collections.deque(jobs), collections.Counter[int]()
        running: dict[int, Future[Outcome]] = {}
        finished: queue.SimpleQueue[tuple[Job, Outcome | BaseException]] = queue.SimpleQueue()
        try:
            self._roll.call()
            while waiting or running:
                while waiting and len(running) < self._width:
                    job = waiting.popleft()
                    running[job.number] = self._submit(job)
                    running[job.number].add_done_callback(functools.partial(self._collect, job, keep, finished.put))
                    if self._executor is None:
                        break
                try:
                    job, result = finished.get(timeout=_SECONDS_PER_ROLL_CALL)
                except queue.Empty:
                    self._roll.call()
                    continue
                # While its future lives, Dask would compute a result again if the worker that holds it died.
                del running[job.number]
                attempts[job.number] += 1
                if isinstance(result, Outcome):
                    yield job, result
                elif (outcome := _after_loss(job, result, attempts[job.number])) is None:
                    waiting.appendleft(job)
                else:
                    keep(job, outcome)
                    yield job, outcome
            self._roll.call()
        finally:
            for future in running.values():
                future.cancel()

    def _submit(self, job: Job) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        if self._executor is None:
            try:
                future.set_result(self._task(job))
            except WorkerLost as loss:
                future.set_exception(loss)
            return future
        try:
            # Dask would take a repeated call for one that it has done already, were it not for the ticket.
            return self._executor.submit(self._task, job, uuid.uuid4().hex)
        except Exception as error:
            raise _executor_error(error) from error

    def _collect(self, job: Job, keep: Keep, hand_on: Callable[[Any], None], future: Future[Outcome]) -> None:
        result = (
            CancelledError("the job was cancelled") if future.cancelled() else future.exception() or future.result()
        )
        try:
            # A success that comes after Ctrl-C is still worth keeping. A failure may be the work of that Ctrl-C.
            if isinstance(result, Outcome) and not (self._closed and result.error):
                keep(job, result)
        except Exception as error:  # A callback's exception would only be logged, and the job waited on for ever.
            result = error
        hand_on((job, result))


def _after_loss(job: Job, error: BaseException, attempts: int) -> Outcome | None:
    """The outcome of a job that gave none, or None if it is to be tried again."""
    if type(error).__name__ == "KilledWorker":  # Dask has made its own attempts.
        return Outcome.failure("The Dask worker died at every attempt on this design.")
    if not isinstance(error, WorkerLost):
        # Failing the design would let a broken cluster or a full disk use up the budget.
        raise error if isinstance(error, KeyboardInterrupt | InputError | OSError) else _executor_error(error)
    if attempts == ATTEMPTS:
        return Outcome.failure(f"The worker was lost at each of {ATTEMPTS} attempts on this design: {error}.")
    logging.getLogger("diffaero").warning("A worker was lost: %s. Evaluation %d is tried again.", error, job.number)
    return None


def _executor_error(error: BaseException) -> ExecutorError:
    remedy = (
        "Such a pool cannot outlive a worker: use workers=N, which can."
        if isinstance(error, BrokenExecutor)
        else "Check that it is running, and that its workers can import diffaero and the solver."
    )
    return ExecutorError(f"The executor failed with {type(error).__name__}: {str(error).rstrip('.')}. {remedy}")


@dataclass(eq=False, repr=False)
class _Task:
    """What an executor calls. Plain pickle can carry it, whatever the solver is made of."""

    solver: Solver
    workers: Workers

    def __call__(self, job: Job, ticket: str = "") -> Outcome:
        return self.solver.solve(job, self.workers)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_solve_elsewhere, tuple(sys.path), self._parcel)

    @functools.cached_property
    def _parcel(self) -> bytes:
        return cloudpickle.dumps(self.solver)


def _solve_elsewhere(paths: tuple[str, ...], parcel: bytes, job: Job, ticket: str) -> Outcome:
    return _unpacked(paths, parcel)(job)


@functools.lru_cache(maxsize=2)
def _unpacked(paths: tuple[str, ...], parcel: bytes) -> _Task:
    """Kept from job to job, with whatever the solver has loaded or compiled."""
    sys.path.extend(path for path in paths if path not in sys.path)  # For the neighbours of a user's file.
    return _Task(pickle.loads(parcel), Workers())
