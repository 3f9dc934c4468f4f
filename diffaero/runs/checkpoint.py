"""A run's result and state as the plain arrays of checkpoint.npz. docs/run-folder.md lists the keys."""

import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import msgspec
import numpy as np

from diffaero.core.description import Description, Objective
from diffaero.core.verification import Recheck
from diffaero.runs.plan import Plan, as_json
from diffaero.runs.result import Designs, Failure, Result

Arrays = dict[str, np.ndarray]

_FIGURES = ("n_evals", "n_grads", "n_failed", "stop_reason", "compile_time", "run_time")


def to_arrays(result: Result, state: Any) -> Arrays:
    """All that is kept of a run's progress."""
    arrays = {name: np.asarray(getattr(result, name)) for name in _FIGURES}
    for group, designs in (("front", result), ("population", result.population)):
        arrays |= {f"{group}/{name}": getattr(designs, name) for name in "xfg"}
    arrays |= {"history/names": np.array(list(result.history))}
    arrays |= {f"history/{i}": column for i, column in enumerate(result.history.values())}
    arrays |= {_state_key(path): leaf for path, leaf in jax.tree.leaves_with_path(state)}
    if result.failures:
        columns = zip(Failure._fields, zip(*result.failures, strict=True), strict=True)
        arrays |= {f"failures/{name}": np.array(column) for name, column in columns}
    if result.recheck is not None:
        stored = result.recheck._asdict() | {"outputs": msgspec.json.encode(result.recheck.outputs).decode()}
        arrays |= {f"recheck/{name}": np.asarray(value) for name, value in stored.items() if value is not None}
    return arrays | {"problem": np.asarray(fingerprint(result.description))}


def result_in(arrays: Arrays, plan: Plan) -> Result:
    """The result that these arrays hold, of a run with this plan."""
    front, population = (_designs(arrays, group, plan.problem) for group in ("front", "population"))
    history = {str(name): arrays[f"history/{i}"] for i, name in enumerate(arrays["history/names"])}
    if {column.shape for column in history.values()} != {(len(history["generation"]),)}:
        raise ValueError("the columns of its history differ in shape")
    figures = {name: arrays[name].item() for name in _FIGURES}
    return Result(
        front.x,
        front.f,
        front.g,
        population,
        **figures,
        history=history,
        description=plan.problem,
        failures=_failures(arrays) if "failures/x" in arrays else (),
        goal_schedule=plan.goals_followed(history, figures["n_evals"]),
        recheck=_recheck(arrays) if "recheck/method" in arrays else None,
        optimizer=plan.optimizer,
    )


def state_in(arrays: Arrays, like: Any) -> Any:
    """The state that these arrays hold, as a pytree like `like`. None unless it has those shapes and dtypes."""
    expected, structure = jax.tree.flatten_with_path(like)
    leaves = [arrays.get(_state_key(path)) for path, _ in expected]
    found = [None if leaf is None else (leaf.shape, leaf.dtype) for leaf in leaves]
    return jax.tree.unflatten(structure, leaves) if found == [(e.shape, e.dtype) for _, e in expected] else None


def fingerprint(description: Description) -> str:
    """What ties a checkpoint to its run.json. It is part of the format, so it names each field that it uses."""
    bounds = [(v.name, v.lower, v.upper) for v in description.variables]
    options = sorted(dict(description.options or ()).items())
    return hashlib.sha256(json.dumps(as_json([Path(description.name).name, bounds, options])).encode()).hexdigest()


def _designs(arrays: Arrays, group: str, description: Description) -> Designs:
    x, f, g = (arrays[f"{group}/{name}"].astype(float, casting="same_kind", copy=False) for name in "xfg")
    columns = description.variables, description.objectives, description.constraints
    if [x.shape, f.shape, g.shape] != [(len(x), len(names)) for names in columns]:
        raise ValueError(f"its {group} has the shapes {x.shape}, {f.shape} and {g.shape}, unlike run.json's problem")
    return Designs(x, f, g)


def _failures(arrays: Arrays) -> tuple[Failure, ...]:
    rows = zip(*(arrays[f"failures/{name}"] for name in Failure._fields), strict=True)
    return tuple(Failure(int(number), x, str(message), bool(partly)) for number, x, message, partly in rows)


def _recheck(arrays: Arrays) -> Recheck:
    stored = {name: arrays[f"recheck/{name}"] for name in Recheck._fields if f"recheck/{name}" in arrays}
    outputs = msgspec.json.decode(str(stored.pop("outputs")), type=tuple[Objective, ...])
    return Recheck(str(stored.pop("method")), outputs, stored.pop("searched"), stored.pop("rechecked"), **stored)


def _state_key(path: Any) -> str:
    return "state/" + jax.tree_util.keystr(path, simple=True, separator="/")
