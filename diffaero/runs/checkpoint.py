"""A run's result and state as the plain arrays of checkpoint.npz. docs/run-folder.md lists the keys."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import msgspec
import numpy as np

from diffaero.core.description import Description, Objective, design_shapes
from diffaero.core.verification import Recheck
from diffaero.optimizers.hybrid.base import HybridState
from diffaero.optimizers.hybrid.tandem.method import AdamPool, TandemState
from diffaero.optimizers.local import augmented_lagrangian
from diffaero.optimizers.local.adam import AdamRun, AdamState
from diffaero.optimizers.local.guided import FeasibilitySearch, GuidedState
from diffaero.optimizers.local.sqp import SQPSearch
from diffaero.optimizers.local.weighted_sum import WeightedSumState
from diffaero.optimizers.single.cma_es import Gaussian
from diffaero.optimizers.single.de import DEState
from diffaero.optimizers.single.multistart import MultistartState
from diffaero.optimizers.single.optax import OptaxState
from diffaero.optimizers.single.sampler import SamplerState
from diffaero.runs.design_warnings import DesignWarnings
from diffaero.runs.plan import Plan, as_json
from diffaero.runs.result import Designs, Failure, Result
from diffaero.runs.warm_start import GivenDesigns

Arrays = dict[str, np.ndarray]

# The version of the run folder, which run.json and the checkpoint each state.
FORMAT = 4
# A checkpoint that states no version is of format 1 or 2, and those have the same keys.
_UNSTATED_FORMAT = 2

# For each format, the fields that it renamed in each class of state: {name in the format before: name in this one}.
# An entry holds wherever its class is nested, for all that lies below the field, and for no other class. Never edit
# the entries of a released format: a further rename goes under a new one.
RENAMED_FIELDS: dict[int, dict[type, dict[str, str]]] = {
    3: {
        TandemState: {"room": "capacity", "walks": "adam", "ways": "operators", "gains": "rewards"},
        AdamPool: {"walkers": "runs", "first_strides": "initial_step_sizes"},
        AdamRun: {"age": "iteration", "length": "max_iterations", "aim": "reference_point"},
        AdamState: {"walkers": "runs"},
        HybridState: {"descents": "local_search"},
        WeightedSumState: {"gains": "step_sizes", "boosts": "step_factors"},
        GuidedState: {"age": "n_generations", "approach": "feasibility", "is_alone": "is_exclusive"},
        FeasibilitySearch: {"sizes": "g_size", "reach": "radius"},
        SQPSearch: {"here": "iterate", "age": "n_evals"},
        MultistartState: {"n_told": "n_evals"},
        augmented_lagrangian.Search: {
            "opening": "starting",
            "n_stages": "n_subproblems",
            "stage": "subproblem",
            "slope": "gradient_scale",
            "descent": "inner",
        },
        augmented_lagrangian.Subproblem: {"reach": "step_limit"},
        OptaxState: {"waited": "n_stalled", "memory": "transformation_state"},
        SamplerState: {"afresh": "restarting"},
        Gaussian: {"age": "generation"},
        DEState: {"former": "archive", "centres": "parameter_means", "drawn": "parameters"},
    },
}

_FIGURES = ("n_evals", "n_grads", "n_failed", "stop_reason", "compile_time", "run_time")


def to_arrays(result: Result, state: Any) -> Arrays:
    """All that is kept of a run's progress."""
    arrays = {name: np.asarray(getattr(result, name)) for name in _FIGURES}
    for group, designs in (("front", result), ("population", result.population)):
        arrays |= {f"{group}/{name}": getattr(designs, name) for name in "xfg"}
    arrays["history/names"] = np.array(list(result.history))
    arrays |= {f"history/{i}": column for i, column in enumerate(result.history.values())}
    arrays |= {_state_key(path): leaf for path, leaf in jax.tree.leaves_with_path(state)}
    if result._stored_warnings:
        arrays["warnings"] = np.array(result._stored_warnings)
    if result.failures:
        for name in Failure._fields:
            arrays[f"failures/{name}"] = np.array([getattr(failure, name) for failure in result.failures])
    if result.recheck is not None:
        stored = result.recheck._asdict() | {"outputs": msgspec.json.encode(result.recheck.outputs).decode()}
        arrays |= {f"recheck/{name}": np.asarray(value) for name, value in stored.items() if value is not None}
    if result.design_warnings is not None:
        arrays["front/warnings"] = np.asarray(json.dumps(result.design_warnings))
    arrays["problem"] = np.asarray(fingerprint(result.description))
    arrays["format"] = np.asarray(FORMAT)
    return arrays


def format_of(arrays: Arrays) -> int:
    """The format that these arrays were written in.

    That of run.json may be later: a resume writes it first, and may be killed before it writes a checkpoint.
    """
    if "format" not in arrays:
        return _UNSTATED_FORMAT
    version = arrays["format"].item()
    if not isinstance(version, int) or version <= _UNSTATED_FORMAT:
        raise ValueError(f"its format is {version!r}")
    return version


def result_in(arrays: Arrays, plan: Plan) -> Result:
    """The result that these arrays hold, of a run with this plan."""
    front = _designs(arrays, "front", plan.problem)
    population = _designs(arrays, "population", plan.problem)
    history = {str(name): arrays[f"history/{i}"] for i, name in enumerate(arrays["history/names"])}
    if {column.shape for column in history.values()} != {(len(history["generation"]),)}:
        raise ValueError("the columns of its history differ in shape")
    figures = {name: arrays[name].item() for name in _FIGURES}
    return Result(
        x=front.x,
        f=front.f,
        g=front.g,
        population=population,
        **figures,
        history=history,
        description=plan.problem,
        failures=_failures(arrays) if "failures/x" in arrays else (),
        goal_schedule=plan.goals_followed(history, figures["n_evals"]),
        recheck=_recheck(arrays) if "recheck/method" in arrays else None,
        design_warnings=_design_warnings(arrays) if "front/warnings" in arrays else None,
        optimizer=plan.optimizer,
        _stored_warnings=tuple(map(str, arrays.get("warnings", ()))),
    )


def given_in(arrays: Arrays, description: Description) -> GivenDesigns | None:
    """The designs from which the search started, if it had any. ValueError or KeyError if they are damaged."""
    if "state/given/u" not in arrays:
        return None
    designs = _designs(arrays, "state/given", description)
    return GivenDesigns(u=arrays["state/given/u"].reshape(designs.x.shape), x=designs.x, f=designs.f, g=designs.g)


def state_in(arrays: Arrays, like: Any) -> Any:
    """The state that these arrays hold, as a pytree like `like`. None unless it has those shapes and dtypes."""
    expected_leaves, structure = jax.tree.flatten(like)
    leaves = []
    for key, expected in zip(state_keys(like, format_of(arrays)), expected_leaves, strict=True):
        leaf = None if key is None else arrays.get(key)
        if leaf is None or leaf.shape != expected.shape or leaf.dtype != expected.dtype:
            return None
        leaves.append(leaf)
    return jax.tree.unflatten(structure, leaves)


def state_keys(state: Any, version: int) -> list[str | None]:
    """The key of each leaf of `state` in a checkpoint of this format, or None for a leaf that it cannot hold."""
    return list(_keys_below(state, "state", version))


def fingerprint(description: Description) -> str:
    """What ties a checkpoint to its run.json. It is part of the format, so it names each field that it uses."""
    bounds = [(v.name, v.lower, v.upper) for v in description.variables]
    options = sorted(dict(description.options or ()).items())
    return hashlib.sha256(json.dumps(as_json([Path(description.name).name, bounds, options])).encode()).hexdigest()


def _designs(arrays: Arrays, group: str, description: Description) -> Designs:
    def as_floats(name: str) -> np.ndarray:
        return arrays[f"{group}/{name}"].astype(float, casting="same_kind", copy=False)

    x = as_floats("x")
    f = as_floats("f")
    g = as_floats("g")
    if [x.shape, f.shape, g.shape] != design_shapes(description, x):
        raise ValueError(f"its {group} has the shapes {x.shape}, {f.shape} and {g.shape}, unlike run.json's problem")
    return Designs(x, f, g)


def _failures(arrays: Arrays) -> tuple[Failure, ...]:
    columns = [arrays[f"failures/{name}"] for name in Failure._fields]
    return tuple(
        Failure(evaluation=int(evaluation), x=x, message=str(message), gradient_only=bool(gradient_only))
        for evaluation, x, message, gradient_only in zip(*columns, strict=True)
    )


def _recheck(arrays: Arrays) -> Recheck:
    stored = {name: arrays[f"recheck/{name}"] for name in Recheck._fields if f"recheck/{name}" in arrays}
    outputs = msgspec.json.decode(str(stored.pop("outputs")), type=tuple[Objective, ...])
    return Recheck(
        method=str(stored.pop("method")),
        outputs=outputs,
        searched=stored.pop("searched"),
        rechecked=stored.pop("rechecked"),
        **stored,
    )


def _design_warnings(arrays: Arrays) -> DesignWarnings:
    warnings = msgspec.convert(json.loads(str(arrays["front/warnings"])), DesignWarnings)
    if len(warnings) != len(arrays["front/x"]):
        raise ValueError(f"it has the warnings of {len(warnings):,} designs, unlike its front")
    return warnings


def _state_key(path: Any) -> str:
    return "state/" + jax.tree_util.keystr(path, simple=True, separator="/")


def _keys_below(node: Any, key: str | None, version: int) -> Iterator[str | None]:
    """`state_keys` of the part of a state that is stored under `key`. It descends by one level to see each class."""
    for path, child in jax.tree.leaves_with_path(node, is_leaf=lambda part: part is not node):
        if not path:  # The node is itself a leaf.
            yield key
            continue
        name = _stored_name(type(node), jax.tree_util.keystr(path, simple=True), version)
        child_key = None if key is None or name is None else f"{key}/{name}"
        yield from _keys_below(child, child_key, version)


def _stored_name(state_class: type, name: str, version: int) -> str | None:
    """What a field was called in this format, found by undoing the later renames, newest first."""
    for later in range(FORMAT, version, -1):
        renamed = RENAMED_FIELDS.get(later, {}).get(state_class, {})
        old_names = {new: old for old, new in renamed.items()}
        if name in old_names:
            name = old_names[name]
        elif name in renamed:
            return None  # The field is newer, and what is stored under its name belongs to another.
    return name
