"""A run on disk. docs/run-folder.md describes the format."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import msgspec
import numpy as np

from diffaero.errors import InputError
from diffaero.files import write_atomically
from diffaero.optimizers.interface import Optimizer
from diffaero.problem import Description, Objective
from diffaero.recheck import Recheck
from diffaero.runs import schedule
from diffaero.runs.result import Designs, Failure, Result
from diffaero.runs.tables import design_columns, failure_columns, recheck_columns, to_csv

# Only a run with goals has the later format, so that older versions refuse it and still read the others.
FORMAT, FORMAT_WITH_GOALS = 1, 2
JOURNAL, DESIGNS = "evaluations.jsonl", "designs"
_FILES = ("run.json", "checkpoint.npz", "front.csv", "history.csv", "report.html")
_HOST_FILES = (JOURNAL, DESIGNS, "failures.csv")
_FIGURES = ("n_evals", "n_grads", "n_failed", "stop_reason", "compile_time", "run_time")


class Plan(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a run was asked to do."""

    problem: Description
    optimizer: str
    settings: dict[str, Any]
    seed: int
    archive: int
    max_evals: int | None
    max_generations: int | None
    goals: schedule.Schedule = {}

    def with_goals(self, optimizer: Optimizer, goals: Any, history: dict[str, np.ndarray], n_evals: int) -> "Plan":
        """The plan with these goals or this schedule, for a run that has got this far."""
        schedule.check_steerable(optimizer)
        now = schedule.generations_begun(history, n_evals)
        return msgspec.structs.replace(self, goals=schedule.with_changes(self.goals, goals, self.problem, now))

    def goals_followed(self, history: dict[str, np.ndarray], n_evals: int) -> schedule.Schedule:
        """The part of the schedule that has taken effect in a run that has got this far."""
        return schedule.before(self.goals, schedule.generations_begun(history, n_evals))


class Stored(NamedTuple):
    """What a run folder holds."""

    plan: Plan
    result: Result
    arrays: dict[str, np.ndarray]
    versions: dict[str, str]


class RunFolder:
    """The folder of one run. The checkpoint alone holds its progress; the tables are copies, for people."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    def check_vacant(self, for_host: bool = False) -> None:
        """Refuse a folder in which a new run would overwrite something."""
        if (self.path / "run.json").exists():
            raise InputError(
                f"{self.path} already holds a run. Choose another folder, or continue it with `diffaero resume`."
            )
        for name in _FILES + _HOST_FILES * for_host:
            if (self.path / name).exists():
                raise InputError(f"{self.path} already holds a {name}. Move that, or choose another folder.")
        nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} is not a folder that can be written to. Choose another place for the run.")

    def create(self, plan: Plan, result: Result, state: Any) -> None:
        """Begin a run here."""
        self.check_vacant()
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            (self.path / "run.json").touch(exist_ok=False)  # Of two runs started at once, only one gets past this.
        except FileExistsError:
            self.check_vacant()
        self.write_plan(plan)
        self.write_progress(result, state)

    def write_plan(self, plan: Plan) -> None:
        """Write run.json."""
        record = {"format": FORMAT_WITH_GOALS if plan.goals else FORMAT, **as_json(plan)}
        if plan.problem.options is not None:
            record["problem"]["options"] = dict(record["problem"]["options"])
        record["versions"] = library_versions()
        write_atomically(self.path / "run.json", msgspec.json.format(msgspec.json.encode(record)) + b"\n")

    def write_progress(self, result: Result, state: Any) -> None:
        """Write the checkpoint, then the tables."""
        arrays = {name: np.asarray(getattr(result, name)) for name in _FIGURES}
        for group, designs in (("front", result), ("population", result.population)):
            arrays |= {f"{group}/{column.name}": getattr(designs, column.name) for column in fields(Designs)}
        arrays |= {"history/names": np.array(list(result.history))}
        arrays |= {f"history/{i}": column for i, column in enumerate(result.history.values())}
        arrays |= {_state_key(path): leaf for path, leaf in jax.tree.leaves_with_path(state)}
        if result.failures:
            columns = zip(Failure._fields, zip(*result.failures, strict=True), strict=True)
            arrays |= {f"failures/{name}": np.array(column) for name, column in columns}
        if result.recheck is not None:
            stored = result.recheck._asdict() | {"outputs": msgspec.json.encode(result.recheck.outputs).decode()}
            arrays |= {f"recheck/{name}": np.asarray(value) for name, value in stored.items() if value is not None}
        arrays["problem"] = np.asarray(fingerprint(result.description))
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        write_atomically(self.path / "checkpoint.npz", content.getvalue())
        front = design_columns(result.description, result) | recheck_columns(result.recheck)
        write_atomically(self.path / "front.csv", to_csv(front).encode())
        write_atomically(self.path / "history.csv", to_csv(result.history).encode())
        if result.failures or (self.path / JOURNAL).exists():
            table = to_csv(failure_columns(result.description, result.failures))
            write_atomically(self.path / "failures.csv", table.encode())

    def read(self) -> Stored:
        """Read the run. Nothing in the folder is executed or unpickled."""
        (plan, versions), path = self._read_plan(), self.path / "checkpoint.npz"
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            front, population = ([arrays[f"{group}/{c}"] for c in "xfg"] for group in ("front", "population"))
            history = {str(name): arrays[f"history/{i}"] for i, name in enumerate(arrays["history/names"])}
            figures = {name: arrays[name].item() for name in _FIGURES}
            figures["failures"] = _failures(arrays) if "failures/x" in arrays else ()
            figures["recheck"] = _recheck(arrays) if "recheck/method" in arrays else None
            figures["goal_schedule"] = plan.goals_followed(history, figures["n_evals"])
            tie = arrays["problem"].item()
        except (
            OSError,
            ValueError,
            KeyError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(
                f"{path} is missing or damaged ({error}). Restore it from a copy, or start a new run."
            ) from None
        if tie != fingerprint(plan.problem):
            raise InputError(f"{path} is from another problem than run.json describes. Restore this run's own files.")
        x, f, g = front
        figures |= {"history": history, "description": plan.problem, "optimizer": plan.optimizer}
        result = Result(x, f, g, Designs(*population), **figures)
        return Stored(plan, result, arrays, versions)

    def restore(self, stored: Stored, like: Any) -> Any:
        """The stored state, as a pytree with the structure and shapes of `like`."""

        def leaf(path: Any, expected: Any) -> np.ndarray:
            found = stored.arrays.get(_state_key(path))
            if found is None or (found.shape, found.dtype) != (expected.shape, expected.dtype):
                raise InputError(
                    f"The checkpoint in {self.path} does not fit the optimiser and settings in its run.json. "
                    "Restore this run's own files, or start a new run with this one as its warm start."
                )
            return found

        return jax.tree.map_with_path(leaf, like)

    def _read_plan(self) -> tuple[Plan, dict[str, str]]:
        path = self.path / "run.json"
        if not path.is_file():
            raise InputError(f"{self.path} holds no run: it has no run.json. Give the folder that a run wrote.")
        try:
            record = json.loads(path.read_bytes())
            if record["format"] == (FORMAT_WITH_GOALS if "goals" in record else FORMAT):
                if record["problem"]["options"] is not None:
                    record["problem"]["options"] = _hashable(list(record["problem"]["options"].items()))
                plan = msgspec.convert(record, Plan, str_keys=True)
                goals = schedule.with_changes({}, plan.goals, plan.problem, 0) if plan.goals else {}
                return msgspec.structs.replace(plan, goals=goals), dict(record["versions"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError, msgspec.ValidationError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or start a new run.") from None
        raise InputError(
            f"{path} has format {record['format']!r}, and this version reads {FORMAT}, "
            f"or {FORMAT_WITH_GOALS} with goals. Upgrade diffaero."
        )


def library_versions() -> dict[str, str]:
    """The versions on which a run's exact course depends."""
    return {name: metadata.version(name) for name in ("diffaero", "jax", "jaxlib", "numpy")}


def as_json(value: Any) -> Any:
    """`value` as it reads back from run.json."""
    return msgspec.json.decode(
        msgspec.json.encode(value, enc_hook=lambda a: a.tolist() if hasattr(a, "tolist") else repr(a))
    )


def _failures(arrays: dict[str, np.ndarray]) -> tuple[Failure, ...]:
    rows = zip(*(arrays[f"failures/{name}"] for name in Failure._fields), strict=True)
    return tuple(Failure(int(number), x, str(message), bool(partly)) for number, x, message, partly in rows)


def _recheck(arrays: dict[str, np.ndarray]) -> Recheck:
    stored = {name: arrays[f"recheck/{name}"] for name in Recheck._fields if f"recheck/{name}" in arrays}
    outputs = msgspec.json.decode(str(stored.pop("outputs")), type=tuple[Objective, ...])
    return Recheck(str(stored.pop("method")), outputs, stored.pop("searched"), stored.pop("rechecked"), **stored)


def _hashable(value: Any) -> Any:
    """`value` with tuples in place of lists, as a description holds them."""
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value


def _state_key(path: Any) -> str:
    return "state/" + jax.tree_util.keystr(path, simple=True, separator="/")


def fingerprint(description: Description) -> str:
    """What ties a checkpoint to its run.json. It is part of the format, so it names each field that it uses."""
    bounds = [(v.name, v.lower, v.upper) for v in description.variables]
    options = sorted(dict(description.options or ()).items())
    return hashlib.sha256(json.dumps(as_json([Path(description.name).name, bounds, options])).encode()).hexdigest()
