"""What every solver is: something that turns a job into an outcome, and whose failures are outcomes too."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffaero.core.external.workers import Workers
from diffaero.errors import real_number

_LONGEST_MESSAGE = 600


class Job(NamedTuple):
    """One call of a solver."""

    number: int
    """Its place among the evaluations of a run, or its row in a table, from 1."""
    x: np.ndarray
    wants_jacobian: bool = False
    folder: Path | None = None
    """Where a solver that works in files keeps them. Without it they are temporary."""


class Outcome(NamedTuple):
    """What came of a job."""

    values: np.ndarray | None
    """`f`, then `g`. None if the design failed."""
    jacobian: np.ndarray | None = None
    """Shape (n_obj + n_con, n_var), if it was wanted and given. It may hold NaN."""
    error: str = ""
    """Why the design failed or, beside values, why its gradients did."""

    @classmethod
    def of(cls, values: np.ndarray, jacobian: np.ndarray | None = None) -> "Outcome":
        """The outcome of a solver that gave these numbers."""
        if not np.isfinite(values).all():
            return cls.failure(f"The solver gave NaN or infinity: {values.tolist()}")
        sound = jacobian is None or np.isfinite(jacobian).all()
        return cls(values, jacobian, "" if sound else "The solver gave NaN or infinity in a gradient.")

    @classmethod
    def failure(cls, message: str, values: np.ndarray | None = None) -> "Outcome":
        """A failed design, or with `values` one whose gradients failed. The message becomes one printable line."""
        line = " ".join("".join(c if c.isprintable() else " " for c in message).split())
        half = _LONGEST_MESSAGE // 2
        return cls(values, None, line if len(line) <= _LONGEST_MESSAGE else f"{line[:half]} … {line[-half:]}")


class Solver(ABC):
    """A solver is used from several threads at once, and cloudpickle carries it to other processes."""

    @property
    @abstractmethod
    def has_jacobian(self) -> bool:
        """Whether a job may want one."""

    def prepared(self, isolated: bool) -> "Solver":
        """The solver for one run. If `isolated`, none of the user's code may run in this process."""
        return self

    @abstractmethod
    def solve(self, job: Job, workers: Workers) -> Outcome:
        """Do the job. This raises only for what is no fault of the design, such as `WorkerLost`."""


def checked_time_limit(seconds: float | None) -> float | None:
    """A time limit as a float, or None for no limit."""
    return None if seconds is None else real_number("time_limit", seconds, 1e-3, 1e9)
