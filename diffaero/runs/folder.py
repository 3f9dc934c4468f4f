"""A run on disk. docs/run-folder.md describes the format."""

import contextlib
import json
import os
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from diffaero.errors import InputError
from diffaero.io.arrays import read_arrays, write_arrays
from diffaero.io.files import WriteError, locked, reading, remove_temporaries, user_path, write_atomically, writing
from diffaero.runs import checkpoint, schedule
from diffaero.runs.plan import Plan, as_json
from diffaero.runs.result import Result
from diffaero.runs.tables import failure_columns, front_columns, to_csv

JOURNAL = "evaluations.jsonl"
DESIGNS = "designs"
HOST_FILES = (JOURNAL, DESIGNS, "failures.csv")
_PLAN = "run.json"
_CHECKPOINT = "checkpoint.npz"
_FRONT = "front.csv"
_FILES = (_PLAN, _CHECKPOINT, _FRONT, "history.csv", "report.html")
_MOST_PLAN_BYTES = 2**26
_TO_START_AGAIN = (
    f"Restore it from a copy. Or move it and {_FRONT} out of the folder, and resume: the run then starts again, "
    f"without paying for the designs that it meets again in {JOURNAL} if it has one."
)


class Stored(NamedTuple):
    """What a run folder holds."""

    plan: Plan
    result: Result
    arrays: checkpoint.Arrays
    versions: dict[str, str]


class RunFolder:
    """The folder of one run. The checkpoint alone holds its progress; the tables are copies, for people."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = user_path(path)

    @property
    def holds_run(self) -> bool:
        """Whether a run has been begun here."""
        return self._has(_PLAN)

    @property
    def is_blank(self) -> bool:
        """Whether it holds a run with no result, so that nothing is lost if that starts again."""
        return self.holds_run and not (self._has(_CHECKPOINT) or self._has(_FRONT))

    def check_vacant(self, plan: Plan | None = None, other_files: tuple[str, ...] = ()) -> None:
        """Refuse a folder in which a new run would overwrite something. A blank run of the same plan is nothing."""
        if not self.holds_run:
            present = [name for name in _FILES + other_files if self._has(name)]
            if present:
                raise InputError(f"{self.path} already holds a {present[0]}. Move that, or choose another folder.")
        elif not self._can_start_again(plan):
            raise InputError(
                f"{self.path} already holds a run. Choose another folder, or continue it with `diffaero resume`."
            )
        with writing(self.path):
            nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise WriteError(f"{nearest} is not a folder that can be written to. Choose another place for the run.")

    def check_begun(self) -> None:
        """Refuse a folder without a run."""
        with reading(self.path, "Give the folder that a run wrote.", "no folder"):
            is_begun = (self.path / _PLAN).is_file()
        if not is_begun:
            raise InputError(
                f"{self.path} holds no run: it has no {_PLAN}. Give the folder that a run wrote. "
                "If the run was stopped before it had stored anything, start it again as before."
            )

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Be the folder's only writer for this block."""
        with locked(self.path):
            remove_temporaries(self.path, _FILES + HOST_FILES)
            try:
                yield
            except WriteError as error:
                if self.holds_run:
                    error.add_note("What was stored is whole, and can be resumed here or from a copy of the folder.")
                raise

    def write_plan(self, plan: Plan) -> None:
        """Write run.json."""
        record = {"format": checkpoint.FORMAT, **as_json(plan)}
        if plan.problem.options is not None:
            record["problem"]["options"] = dict(record["problem"]["options"])
        record["versions"] = library_versions()
        write_atomically(self.path / _PLAN, msgspec.json.format(msgspec.json.encode(record)) + b"\n")

    def write_progress(self, result: Result, state: Any) -> None:
        """Write the checkpoint, then the tables."""
        write_arrays(self.path / _CHECKPOINT, checkpoint.to_arrays(result, state))
        tables: dict[str, Any] = {
            _FRONT: front_columns(result),
            "history.csv": result.history,
        }
        if result.failures or self._has(JOURNAL):
            tables["failures.csv"] = failure_columns(result.description, result.failures)
        for name, columns in tables.items():
            try:
                write_atomically(self.path / name, to_csv(columns).encode())
            except WriteError as error:
                # On Windows a table that is open in a spreadsheet cannot be replaced, which must not stop the run.
                if result.stop_reason != "unfinished" or not isinstance(error.__cause__, PermissionError):
                    raise

    def read_plan(self) -> Plan:
        """Read run.json alone."""
        return self._read_record()[0]

    def read(self) -> Stored:
        """Read the run. Nothing in the folder is executed or unpickled."""
        plan, versions = self._read_record()
        path = self.path / _CHECKPOINT
        if self.is_blank:
            raise InputError(f"The run in {self.path} has no checkpoint yet. If it has stopped, resume it.")
        with reading(path, _TO_START_AGAIN, "missing or damaged"):
            arrays = read_arrays(path)
            version = checkpoint.format_of(arrays)
            if version <= checkpoint.FORMAT and arrays["problem"].item() == checkpoint.fingerprint(plan.problem):
                return Stored(plan=plan, result=checkpoint.result_in(arrays, plan), arrays=arrays, versions=versions)
        if version > checkpoint.FORMAT:
            raise _unknown_format(path, version)
        raise InputError(f"{path} is from another problem than {_PLAN} describes. Restore this run's own files.")

    def restore(self, stored: Stored, like: Any) -> Any:
        """The stored state, as a pytree with the structure and shapes of `like`."""
        state = checkpoint.state_in(stored.arrays, like)
        if state is None:
            raise InputError(
                f"The checkpoint in {self.path} does not fit the optimiser and settings in its {_PLAN}. "
                "Restore this run's own files, or start a new run with this one as its warm start."
            )
        return state

    def _has(self, name: str) -> bool:
        return os.path.lexists(self.path / name)

    def _can_start_again(self, plan: Plan | None) -> bool:
        try:
            return self.is_blank and (plan or self.read_plan()).is_same_run(self.read_plan())
        except InputError:
            return False

    def _read_record(self) -> tuple[Plan, dict[str, str]]:
        self.check_begun()
        path = self.path / _PLAN
        remedy = "Restore it from a copy. Or start the same run in another folder, stop it, and copy that one's here."
        with reading(path, remedy):
            size = path.stat().st_size
            if size > _MOST_PLAN_BYTES:
                raise ValueError(f"it has {size:,} bytes")
            record = json.loads(path.read_bytes())
            # Format 1 has no goals, and format 2 always has them.
            earliest = 2 if "goals" in record else 1
            if record["format"] == earliest or record["format"] in range(3, checkpoint.FORMAT + 1):
                return _plan_in(record), dict(record["versions"])
        raise _unknown_format(path, record["format"])


def library_versions() -> dict[str, str]:
    """The versions on which a run's exact course depends."""
    return {name: metadata.version(name) for name in ("diffaero", "jax", "jaxlib", "numpy")}


def _unknown_format(path: Path, version: object) -> InputError:
    return InputError(
        f"{path} has format {version!r}, and this version reads formats up to {checkpoint.FORMAT}, "
        "of which 1 has no goals and 2 has them. Upgrade diffaero."
    )


def _plan_in(record: dict[str, Any]) -> Plan:
    if record["problem"]["options"] is not None:
        record["problem"]["options"] = _hashable(list(record["problem"]["options"].items()))
    plan = msgspec.convert(record, Plan, str_keys=True).checked()
    goals = schedule.with_changes({}, plan.goals, plan.problem, 0) if plan.goals else {}
    return msgspec.structs.replace(plan, goals=goals)


def _hashable(value: Any) -> Any:
    """`value` with tuples in place of lists, as a description holds them."""
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value
