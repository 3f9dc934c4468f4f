"""Runs and designs in words and small tables, for the terminal and for pages alike."""

import jax
import numpy as np

from diffaero.metrics import hypervolume
from diffaero.problem import Problem
from diffaero.runs.result import Result
from diffaero.runs.tables import heading

_LONGEST_VECTOR = 12


def run_facts(result: Result) -> dict[str, str]:
    """What a run found and what it cost."""
    description = result.description
    facts = {
        "Designs": f"{len(result.x):,} " + ("non-dominated and feasible" if result.feasible else "(none is feasible)")
    }
    if description.reference is not None and result.feasible:
        corner = zip(description.objectives, description.reference, strict=True)
        point = ", ".join(f"{o.sign * value:.7g} {o.unit}".strip() for o, value in corner)
        facts["Hypervolume"] = f"{hypervolume(result.f, description.reference):,.5g} from ({point})"
    return facts | {
        "Cost": f"{result.n_evals:,} evaluations and {result.n_grads:,} gradient passes",
        "Stopped": f"{result.stop_reason}, after {len(result.history['generation']):,} generations",
        "Time": f"{result.compile_time:.1f} s compiling, {result.run_time:.1f} s running",
    }


def chosen_rows(result: Result, count: int) -> np.ndarray:
    """The rows, from 0, of at most `count` designs spread over the front."""
    chosen = result.select(count).f
    return np.flatnonzero((result.f[:, None] == chosen[None]).all(axis=2).any(axis=1))


def front_table(result: Result, count: int) -> list[list[str]]:
    """A header, then the objectives of at most `count` designs, numbered as the rows of front.csv."""
    objectives = result.description.objectives
    body = [
        [str(row + 1), *(number(o.sign * value) for o, value in zip(objectives, result.f[row], strict=True))]
        for row in chosen_rows(result, count)
    ]
    return [["design", *(heading(o.name, o.unit) for o in objectives)], *body]


def design_facts(problem: Problem, x: np.ndarray) -> dict[str, str]:
    """Every output of one design that is short enough to print."""
    outputs, units = jax.device_get(problem.analyze(x)), problem.output_units
    return {
        heading(name, units.get(name, "")): ", ".join(map(number, np.atleast_1d(value)))
        for name, value in outputs.items()
        if value.ndim <= 1 and value.size <= _LONGEST_VECTOR
    }


def number(value: float | np.generic) -> str:
    """A value to five figures, or yes or no."""
    return ("yes" if value else "no") if isinstance(value, np.bool_) else f"{value:.5g}"
