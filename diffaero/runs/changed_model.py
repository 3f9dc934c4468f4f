"""Resuming a run whose model has changed, by a new release or an edit of the user's function.

An optimiser's state holds old values in many forms: gradients, surrogates' samples, scales, ideal points. So none of
it is kept. The optimiser starts again, with the stored designs and their new values as a warm start.
"""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array

from diffaero.core.problem import HostProblem, Problem
from diffaero.core.variables import Space
from diffaero.errors import InputError
from diffaero.io.files import write_atomically, writing
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.optimizers.local.augmented_lagrangian import Search
from diffaero.optimizers.local.guided import GuidedState
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.runs import loop, schedule
from diffaero.runs.driver import goal_vector, with_array_settings
from diffaero.runs.folder import RunFolder
from diffaero.runs.plan import Plan
from diffaero.runs.result import Designs
from diffaero.runs.stored_values import evaluated_if_changed
from diffaero.runs.warm_start import GivenDesigns, with_given_x


class Progress(NamedTuple):
    """What a resumed run goes on from."""

    plan: Plan
    state: loop.RunState
    history: Mapping[str, np.ndarray]
    given: GivenDesigns | None
    warnings: tuple[str, ...]


def restart_if_changed(problem: Problem, optimizer: Optimizer, stored: Progress) -> Progress | None:
    """The run with no old value left in it, if the problem no longer gives the stored ones. Otherwise None."""
    if isinstance(problem, HostProblem):
        return None
    designs = evaluated_if_changed(problem, _stored_designs(problem, stored))
    if designs is None:
        return None
    given = GivenDesigns.of(problem, designs)
    known = given.population
    count = len(designs.x)
    if not known.ok.any():
        raise InputError(
            f"The model has changed, and fails on all {count:,} stored designs. Mend it, or start a new run."
        )
    logging.getLogger("diffaero").warning("The model has changed, so the search starts again from the stored designs.")

    plan = msgspec.structs.replace(stored.plan, problem=problem.description)
    generations = stored.history["generation"]
    generation = int(generations[-1]) if len(generations) else 0
    goals = goal_vector(schedule.in_force(plan.goals, generation), plan.problem)
    seed = np.asarray(plan.seed)
    state, _ = loop.initial_state(problem, with_array_settings(optimizer), seed, plan.archive, known, goals)
    state = state._replace(
        n_evals=stored.state.n_evals + count,
        n_grads=stored.state.n_grads,
        n_failed=stored.state.n_failed + np.sum(~known.ok),
    )

    cost = int(state.n_evals + state.n_grads)
    has_evals = plan.max_evals is None or cost < plan.max_evals
    has_generations = plan.max_generations is None or generation < plan.max_generations
    if not has_evals:  # No design may keep its old values for want of a budget.
        plan = plan.with_budget(cost, plan.max_generations)
    sequel = "The search started again from them."
    if not (has_evals and has_generations):
        sequel = "The budget was spent, so a search under the new model needs a resume with a larger one."
    warning = (
        f"Changed model: after generation {generation:,} the problem no longer gave the stored values, so "
        f"{count:,} designs were evaluated again, and counted. {sequel} "
        f"The earlier values are only in the run's folder {_earlier_name(int(stored.state.n_evals))}."
    )
    # The counts are whole numbers, and still true.
    history = {
        name: column if column.dtype.kind == "i" else np.full(len(column), np.nan)
        for name, column in stored.history.items()
    }
    return Progress(
        plan=plan,
        state=jax.tree.map(np.asarray, state),
        history=history,
        given=given,
        warnings=(*stored.warnings, warning),
    )


def keep_earlier_run(folder: RunFolder, n_evals: int) -> None:
    """Copy the run as it is into a folder within its own, and move its report there. This may be repeated."""
    earlier = folder.path / _earlier_name(n_evals)
    with writing(earlier):
        earlier.mkdir(exist_ok=True)
        for name in ("checkpoint.npz", "front.csv", "history.csv", "report.html", "run.json"):
            if (folder.path / name).is_file():
                write_atomically(earlier / name, (folder.path / name).read_bytes())
        (folder.path / "report.html").unlink(missing_ok=True)


def _earlier_name(n_evals: int) -> str:
    return f"earlier-model-{n_evals}"


def _stored_designs(problem: Problem, stored: Progress) -> Designs:
    """Every legal design that the run holds with its values, each once: a change may show in only a few."""
    state = stored.state
    groups = [state.archive, state.optimizer.population]
    # A user's own optimiser may keep scaled or predicted values in a `Population`.
    if stored.plan.optimizer in OPTIMIZERS:
        groups += _populations_in(state.optimizer)
    members, x = jax.device_get(_joined(problem.space, groups))
    x = with_given_x(x, members, stored.given)
    rows = np.flatnonzero(members.ok)
    rows = rows[np.sort(np.unique(x[rows], axis=0, return_index=True)[1])]
    return Designs(x[rows], members.f[rows], members.g[rows])


def _populations_in(state: Any) -> list[Population]:
    """Those in the state of a built-in optimiser whose values are the problem's."""
    # A `Search` keeps a relaxed design's values beside its rounding, and guided searches add the goals to their `g`.
    parts = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, Population | GuidedState | Search))
    parts = [part.best if isinstance(part, GuidedState) else part for part in parts]
    return [part for part in parts if isinstance(part, Population)]


@eqx.filter_jit
def _joined(space: Space, groups: list[Population]) -> tuple[Population, Array]:
    """All their rows, whatever leading axes they have, without the relaxed designs; and their `x`."""

    def as_rows(group: Population) -> Population:
        return jax.tree.map(lambda a: a.reshape(group.ok.size, *a.shape[group.ok.ndim :]), group)

    members = jax.tree.map(lambda *parts: jnp.concatenate(parts), *map(as_rows, groups))
    return members._replace(ok=members.ok & space.is_legal(members.u)), space.to_design(members.u)
