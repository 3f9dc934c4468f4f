"""A solver that is a Python function."""

import dataclasses
import pickle
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from diffaero.core.external.interface import Job, Outcome, Solver
from diffaero.core.external.serve import attempt
from diffaero.core.external.workers import Workers
from diffaero.errors import InputError

Functions = dict[str, Callable[[np.ndarray], Any]]


@dataclass(frozen=True, eq=False)
class FunctionSolver(Solver):
    """The arguments of `Problem.from_callable`."""

    functions: Functions
    """`fn`, and perhaps `jacobian`."""
    n_obj: int
    n_con: int
    time_limit: float | None
    remake: Callable[[], Functions] | None = None
    """Gives the functions in another process, if they cannot be pickled."""
    payload: bytes | None = None
    """The pickled functions, if they are to run in a worker process."""

    @property
    def has_jacobian(self) -> bool:
        return "jacobian" in self.functions

    def prepared(self, isolated: bool) -> Solver:
        # A thread cannot be stopped, so a time limit needs a process too.
        return dataclasses.replace(self, payload=self._pickled()) if isolated or self.time_limit else self

    def solve(self, job: Job, workers: Workers) -> Outcome:
        if self.payload is None:
            return self._solve(job, lambda name: attempt(self.functions[name], job.x.copy()))
        # A function that uses JAX must find the float64 that it has here.
        with workers.acquire(self.payload, JAX_ENABLE_X64="1") as worker:
            return self._solve(job, lambda name: worker.call(name, job.x, time_limit=self.time_limit))

    def __reduce__(self) -> tuple[Any, ...]:
        functions = _CalledOnLoad(pickle.loads, (self.payload or self._pickled(),))
        return FunctionSolver, (functions, self.n_obj, self.n_con, self.time_limit, self.remake, self.payload)

    def _solve(self, job: Job, call: Callable[[str], tuple[Any, str]]) -> Outcome:
        returned, error = call("fn")
        values = None if error else self._stacked(returned)
        if values is None:
            wanted = f"the pair (f, g) of {self.n_obj} and {self.n_con}" if self.n_con else self.n_obj
            return Outcome.failure(error or f"fn returned {_shown(returned)}. Return {wanted} number(s).")
        if not job.wants_jacobian or not np.isfinite(values).all():
            return Outcome.of(values)
        returned, error = call("jacobian")
        jacobian = None if error else self._stacked(returned, len(job.x))
        if jacobian is None:
            shape = (self.n_obj + self.n_con, len(job.x))
            return Outcome.failure(error or f"jacobian returned {_shown(returned)}. Return shape {shape}.", values)
        return Outcome.of(values, jacobian)

    def _stacked(self, returned: Any, *width: int) -> np.ndarray | None:
        """The rows of `f` above those of `g`, whether they came so or as a pair. None if they are neither."""
        if isinstance(returned, tuple | list) and len(returned) == 2:
            f = _numbers(returned[0], self.n_obj, *width)
            g = _numbers(returned[1], self.n_con, *width)
            if f is not None and g is not None:
                return np.concatenate([f, g])
        return _numbers(returned, self.n_obj + self.n_con, *width)

    def _pickled(self) -> bytes:
        try:
            return cloudpickle.dumps(self.functions)
        except Exception as error:
            if self.remake is not None:
                return cloudpickle.dumps(_CalledOnLoad(self.remake))
            raise InputError(
                f"The solver cannot be sent to another process: {error}. Open files, locks and libraries inside "
                "the function, or put the problem in a file and get it as module.py:name."
            ) from error


@dataclass(frozen=True)
class _CalledOnLoad:
    """Unpickles as what the function returns."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _numbers(value: Any, *shape: int) -> np.ndarray | None:
    """`value` in this shape, if it is real numbers and differs at most by axes of length one."""
    array, error = attempt(np.asarray, value)
    if error or array.dtype.kind not in "iuf":
        return None
    fits = array.squeeze().shape == tuple(n for n in shape if n != 1) or array.size == 0 == shape[0]
    return array.astype(float).reshape(shape) if fits else None


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with shape {value.shape}"
    return reprlib.repr(value)
