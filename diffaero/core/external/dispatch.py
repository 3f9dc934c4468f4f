"""Getting a batch of jobs done: in this process, on workers of our own, or through anyone's executor.

A Dask cluster needs more than its executor gives: connecting to it, and noticing that workers have gone.
"""

import collections
import functools
import logging
import math
import pickle
import queue
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle

from diffaero.core.external.interface import Job, Outcome, Solver
from diffaero.core.external.workers import WorkerLost, Workers
from diffaero.errors import ExecutorError, InputError, whole_number

MAX_WORKERS = 512
ATTEMPTS = 3
_SECONDS_PER_POLL = 1.0
_SECONDS_TO_CONNECT = 10
# A batch queue can take this long to replace a worker. Stopping loses nothing, since a run can be resumed.
_SECONDS_WITHOUT_WORKERS = 3600.0

OnOutcome = Callable[[Job, Outcome], None]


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
    """Gives jobs to a solver. Leaving the `with` block ends the processes that it started; an executor stays open."""

    def __init__(self, solver: Solver, executor: Executor | None = None, workers: int | None = None) -> None:
        workers = check_workers(executor, workers)
        self._task = _Task(solver.prepared(isolated=workers is not None), Workers(workers or 1))
        # Each thread only waits for its worker process.
        self._threads = None if workers is None else ThreadPoolExecutor(workers)
        self._executor = executor or self._threads
        self._max_running = workers or math.inf
        self._monitor = _DaskMonitor(executor)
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

    def solve(
        self, jobs: Sequence[Job], on_outcome: OnOutcome = lambda job, outcome: None
    ) -> Iterator[tuple[Job, Outcome]]:
        """The jobs with their outcomes, in the order in which they finish.

        `on_outcome` is given each outcome at once, on whichever thread has it, before its worker takes another job.
        """
        waiting = collections.deque(jobs)
        attempts = collections.Counter[int]()
        running: dict[int, Future[Outcome]] = {}
        finished: queue.SimpleQueue[tuple[Job, Outcome | BaseException]] = queue.SimpleQueue()
        try:
            self._monitor.poll()
            while waiting or running:
                while waiting and len(running) < self._max_running:
                    job = waiting.popleft()
                    running[job.number] = self._submit(job)
                    running[job.number].add_done_callback(
                        functools.partial(self._collect, job, on_outcome, finished.put)
                    )
                    if self._executor is None:
                        break
                try:
                    job, result = finished.get(timeout=_SECONDS_PER_POLL)
                except queue.Empty:
                    self._monitor.poll()
                    continue
                # While its future lives, Dask would compute a result again if the worker that holds it died.
                del running[job.number]
                attempts[job.number] += 1
                if isinstance(result, Outcome):
                    yield job, result
                    continue
                outcome = _after_loss(job, result, attempts[job.number])
                if outcome is None:
                    waiting.appendleft(job)
                else:
                    on_outcome(job, outcome)
                    yield job, outcome
            self._monitor.poll()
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
            # Dask would take a repeated call for one that it has done already, were it not for the nonce.
            return self._executor.submit(self._task, job, uuid.uuid4().hex)
        except Exception as error:
            raise _executor_error(error) from error

    def _collect(self, job: Job, on_outcome: OnOutcome, put: Callable[[Any], None], future: Future[Outcome]) -> None:
        result: Outcome | BaseException
        if future.cancelled():
            result = CancelledError("the job was cancelled")
        else:
            result = future.exception() or future.result()
        try:
            # A success that comes after Ctrl-C is still worth keeping. A failure may be the work of that Ctrl-C.
            if isinstance(result, Outcome) and not (self._closed and result.error):
                on_outcome(job, result)
        except Exception as error:  # A callback's exception would only be logged, and the job waited on for ever.
            result = error
        put((job, result))


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the cluster whose scheduler is at this address."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError('Dask is not installed. Install it with: pip install "diffaero[dask]"') from None
    # The client logs a lost scheduler with a traceback. It is reported here in plain words.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)  # A client that is given a malformed address hangs as it closes.
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Give the address that it printed, as tcp://HOST:PORT."
        ) from None
    with client:
        yield client.get_executor(pure=False)


class _DaskMonitor:
    """Watches a Dask executor's workers. Dask replaces a lost one silently, and waits for ever if none is left."""

    def __init__(self, executor: Executor | None) -> None:
        is_dask = type(executor).__module__.startswith("distributed.")
        self._client: Any = getattr(executor, "_client", None) if is_dask else None
        self._present: set[str] | None = None
        self._last_seen = time.monotonic()

    def poll(self) -> None:
        """Report the workers that have gone since the last poll."""
        if self._client is None:
            return
        try:
            present = set(self._client.nthreads())
        except Exception as error:
            raise ExecutorError(f"The Dask scheduler no longer answers ({error}). Start it again.") from error
        warn = logging.getLogger("diffaero").warning
        for address in sorted((self._present or set()) - present):
            warn("The Dask worker at %s was lost. Its unfinished designs are tried again.", address)
        if present:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _SECONDS_WITHOUT_WORKERS:
            raise ExecutorError(f"The Dask cluster has had no workers for {_SECONDS_WITHOUT_WORKERS:g} s. Start some.")
        elif self._present != present:
            warn("The Dask cluster has no workers. Waiting up to %g s for one.", _SECONDS_WITHOUT_WORKERS)
        self._present = present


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

    def __call__(self, job: Job, nonce: str = "") -> Outcome:
        return self.solver.solve(job, self.workers)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_solve_remotely, tuple(sys.path), self._payload)

    @functools.cached_property
    def _payload(self) -> bytes:
        return cloudpickle.dumps(self.solver)


def _solve_remotely(paths: tuple[str, ...], payload: bytes, job: Job, nonce: str) -> Outcome:
    return _loaded_task(paths, payload)(job)


@functools.lru_cache(maxsize=2)
def _loaded_task(paths: tuple[str, ...], payload: bytes) -> _Task:
    """Kept from job to job, with whatever the solver has loaded or compiled."""
    sys.path.extend(path for path in paths if path not in sys.path)  # For the neighbours of a user's file.
    return _Task(pickle.loads(payload), Workers())
