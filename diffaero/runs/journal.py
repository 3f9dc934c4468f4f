"""The journal of a host problem's evaluations, which holds each from the moment it has finished."""

import logging
import os
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np

from diffaero.core.external.interface import Job, Outcome
from diffaero.core.problem import Description
from diffaero.errors import InputError
from diffaero.io.files import reading, write_atomically, writing
from diffaero.runs.checkpoint import fingerprint
from diffaero.runs.folder import JOURNAL

FORMAT = 1
# On another machine a design is generated again only to within rounding. This is a fraction of each variable's range;
# or, since wide bounds would make unlike designs the same, of its value or of 1.
_SAME_DESIGN = 1e-12
# In msgspec 0.19 the second is not a kind of the first.
_UNREADABLE = (ValueError, msgspec.DecodeError)
_MAX_HEADER_BYTES = 2**10
_SPARE_BYTES = 2**16


class _Header(msgspec.Struct):
    format: int
    problem: str = ""


class _Entry(msgspec.Struct, omit_defaults=True):
    evaluation: int
    x: list[float]
    values: list[float] | None = None
    jacobian: list[list[float | None]] | None = None
    """JSON has null for what is not finite."""
    error: str = ""


class Journal:
    """Lines are only ever added. Those beyond the checkpoint are given back when their jobs come up again."""

    def __init__(self, folder: Path, description: Description, n_evals: int) -> None:
        """Read the journal in a run's folder, if there is one. The checkpoint there holds `n_evals` evaluations."""
        self._path = folder / JOURNAL
        self._header = _Header(FORMAT, fingerprint(description))
        self._shape = len(description.objectives) + len(description.constraints), len(description.variables)
        self._ranges = np.array([v.upper - v.lower for v in description.variables])
        self._ahead: dict[int, tuple[np.ndarray, Outcome]] = {}
        self._lock = threading.Lock()
        if self._path.exists():
            self._read(n_evals)

    def recall(self, job: Job) -> Outcome | None:
        """The outcome of this job, if it was paid for before the run was interrupted."""
        x, outcome = self._ahead.pop(job.number, (job.x, None))
        tolerance = _SAME_DESIGN * np.minimum(self._ranges, np.maximum(np.abs(job.x), 1))
        return outcome if np.all(np.abs(x - job.x) <= tolerance) else None

    def record(self, job: Job, outcome: Outcome) -> None:
        """Put an outcome on the disk."""
        entry = _Entry(
            evaluation=job.number,
            x=job.x.tolist(),
            values=_listed(outcome.values),
            jacobian=_listed(outcome.jacobian),
            error=outcome.error,
        )
        with self._lock, writing(self._path):
            if outcome.error:
                self._check_room()
            if not self._path.exists():
                write_atomically(self._path, msgspec.json.encode(self._header) + b"\n")
            with self._path.open("ab+") as file:
                file.seek(-1, os.SEEK_END)
                line = msgspec.json.encode(entry) + b"\n"
                if file.read(1) != b"\n":  # A crash has torn the last line.
                    line = b"\n" + line
                file.write(line)
                file.flush()
                os.fsync(file.fileno())

    def discard(self) -> None:
        """Forget every evaluation."""
        self._path.unlink(missing_ok=True)

    def _check_room(self) -> None:
        """A solver that fails on a full disk must stop the run, and not give its design a failure for good."""
        with tempfile.TemporaryFile(dir=self._path.parent) as probe:
            probe.write(os.urandom(_SPARE_BYTES))

    def _read(self, n_evals: int) -> None:
        remedy = "Restore it from a copy, or remove it and pay again for the evaluations since the checkpoint."
        with reading(self._path, remedy), self._path.open("rb") as file:
            header = msgspec.json.decode(file.readline(_MAX_HEADER_BYTES).decode("utf-8-sig"), type=_Header)
            if header == self._header:
                return self._read_entries(file, n_evals)
        if header.format != FORMAT:
            raise InputError(
                f"{self._path} has format {header.format}, and this version reads {FORMAT}. Upgrade diffaero."
            )
        raise InputError(f"{self._path} is from another problem than run.json describes. {remedy}")

    def _read_entries(self, lines: Iterable[bytes], n_evals: int) -> None:
        unreadable = 0
        for line in filter(bytes.strip, lines):
            try:
                entry = msgspec.json.decode(line, type=_Entry)
                if entry.evaluation > n_evals:
                    self._ahead[entry.evaluation] = np.reshape(entry.x, self._shape[1]), self._outcome(entry)
                else:
                    unreadable = 0  # The checkpoint holds whatever those lines did.
            except _UNREADABLE:
                unreadable += 1
        if unreadable:
            logging.getLogger("diffaero").warning(
                "%s has %d torn or damaged line(s). Their designs are evaluated again.", self._path, unreadable
            )

    def _outcome(self, entry: _Entry) -> Outcome:
        if entry.values is None and not entry.error:
            raise ValueError("neither values nor an error")
        values = None if entry.values is None else np.array(entry.values).reshape(self._shape[0])
        jacobian = None if entry.jacobian is None else np.array(entry.jacobian, float).reshape(self._shape)
        return Outcome(values, jacobian, entry.error)


def _listed(array: np.ndarray | None) -> list | None:
    return None if array is None else array.tolist()
