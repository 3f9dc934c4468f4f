"""Spawned processes in which a solver can hang or crash without harm to the run.

The usual pools will not do: in them one death breaks the pool, or a call cannot be ended with all that it started,
or the user's script is run again in every worker.
"""

import contextlib
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Mapping
from typing import IO, Any

import psutil

from diffaero.core.external import serve

# OpenMP, the BLAS libraries, and XLA's threads and devices.
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "PJRT_NPROC",
    "JAX_NUM_CPU_DEVICES",
)
# A scheduler, a person or a lack of memory sends these. Any other end of a worker is the solver's own doing.
_SIGNALS_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP")
_SECONDS_PER_POLL = 0.1
_SECONDS_TO_EXIT = 2.0


class WorkerLost(Exception):
    """A worker was ended from outside, so its design may well be sound."""


class Worker:
    """A process that holds some functions, at the head of its own process group."""

    def __init__(self, payload: bytes, environment: Mapping[str, str], log: IO[bytes] | None) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", serve.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            start_new_session=True,
        )
        self._payload: bytes | None = payload
        self._replies: queue.SimpleQueue[tuple[bytes, str]] = queue.SimpleQueue()
        self._end_lock = threading.Lock()
        self._ended = False
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        """Whether it can take a call."""
        return not self._ended and self._process.poll() is None

    def call(self, name: str, *arguments: Any, time_limit: float | None) -> tuple[Any, str]:
        """What the function of this name returns and no message, or None and what went wrong."""
        if self._payload is not None:  # Starting up does not count against the time limit.
            payload = self._payload
            self._payload = None
            _, error = self._exchange((sys.path, payload), math.inf)
            if error:
                self.end()
                return None, error
        return self._exchange((name, arguments), time_limit or math.inf)

    def shut_down(self) -> None:
        """Let an idle worker close its files and exit."""
        self._send(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_EXIT)

    def end(self) -> None:
        """Kill the process and all that it started."""
        with self._end_lock:
            if self._ended:
                return
            self._ended = True
            descendants = []
            # The group holds the orphans, and the tree those that left the group, as the ranks of an MPI job do.
            if self._process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    descendants = psutil.Process(self._process.pid).children(recursive=True)
            if sys.platform != "win32":
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            for descendant in descendants:
                with contextlib.suppress(psutil.Error):
                    descendant.kill()
            self._process.wait()
            assert self._process.stdin is not None
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _exchange(self, request: Any, time_limit: float) -> tuple[Any, str]:
        self._send(request)
        deadline = time.monotonic() + time_limit
        while True:
            status = self._process.poll()
            with contextlib.suppress(queue.Empty):
                pickled, error = self._replies.get(timeout=_SECONDS_PER_POLL)
                return (None, error) if error else serve.attempt(pickle.loads, pickled)
            if status is not None:
                self.end()
                if describe_exit(status).endswith(_SIGNALS_FROM_OUTSIDE):
                    raise WorkerLost(f"its process {describe_exit(status)}")
                return None, f"The solver's process {describe_exit(status)}."
            if time.monotonic() > deadline:
                self.end()
                return None, f"The solver was stopped at its time limit of {time_limit:g} s."

    def _send(self, request: Any) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # A dead worker shows in its exit status.
            self._process.stdin.write(pickle.dumps(request))
            self._process.stdin.flush()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))


class Workers:
    """The worker processes of one run, each started when it is first needed.

    Args:
        count: how many will work at once. They share the cores, unless the user has set the thread counts.
    """

    def __init__(self, count: int = 1) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._limits = dict.fromkeys(_THREAD_COUNTS if count > 1 else (), str(max(1, cores // count)))
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._lock = threading.Lock()
        self._finalizer = weakref.finalize(self, _end_all, self._lock, self._idle, self._busy)

    @contextlib.contextmanager
    def acquire(self, payload: bytes, log: IO[bytes] | None = None, **environment: str) -> Iterator[Worker]:
        """A worker that holds the pickled dictionary of functions `payload`.

        It is kept for the next caller, who must bring the same payload. One that writes to a `log` is not.
        """
        with self._lock:
            if not self._finalizer.alive:
                raise WorkerLost("the run has ended")
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().end()
            if self._idle:
                worker = self._idle.pop()
            else:
                worker = Worker(payload, {**self._limits, **os.environ, **environment}, log)
            self._busy.add(worker)
        reusable = False
        try:
            yield worker
            reusable = log is None
        finally:
            with self._lock:
                self._busy.discard(worker)
                if reusable and self._finalizer.alive:
                    self._idle.append(worker)
                else:
                    worker.end()

    def close(self) -> None:
        """End them all, and start no more."""
        self._finalizer()


def describe_exit(status: int) -> str:
    """How a process with this exit status ended, in words."""
    if status >= 0:
        return f"exited with status {status}"
    return "was ended by " + next((s.name for s in signal.Signals if s == -status), f"signal {-status}")


def _end_all(lock: threading.Lock, idle: list[Worker], busy: set[Worker]) -> None:
    with lock:
        for worker in busy:
            worker.end()
        for worker in idle:
            worker.shut_down()
            worker.end()
