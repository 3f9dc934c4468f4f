"""The compiled loop: each round asks, evaluates, counts, archives and tells, and one call takes a chunk of rounds."""

import functools
import math
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.core.problem import Evaluation, Problem, checked
from diffaero.errors import within_limit
from diffaero.metrics.indicators import dominated_area
from diffaero.numerics.parallel.batching import map_live_rows
from diffaero.optimizers.goals import Steerable, shortfall, with_goals
from diffaero.optimizers.interface import Merit, Optimizer, Population, Query, Reply
from diffaero.runs.archive import admit

MAX_ROUNDS = 1024
"""The most rounds in one chunk, and so the most rows of history that it can write."""

# This many take 1.6 GB, and a run holds several copies.
_MAX_NUMBERS = 2 * 10**8
_STALLED_ROUNDS = 100
# A loop holds up to some thousands of memory maps until JAX drops it. Linux allows 65,530, and XLA crashes there.
_MAX_MAPS = 40_000
# The widest vectors that the CPU has, and an order of small steps that passes fewer of them between threads.
_FOR_CHEAP_PROBLEMS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}


class Stop(IntEnum):
    """Why the loop may not go on. A result gives the name in lower case."""

    UNFINISHED = 0
    MAX_EVALS = 1
    MAX_GENERATIONS = 2
    STALLED = 3
    """The optimiser has long asked for nothing."""


class Limits(NamedTuple):
    """The budget. These are array leaves, so a new budget does not compile again."""

    evals: np.int64
    generations: np.int64


class RunState(NamedTuple):
    """All that a run needs to go on."""

    optimizer: Any
    archive: Population
    n_evals: Array
    n_grads: Array
    n_failed: Array
    idle_rounds: Array
    goals: Array | None = None
    """None until the run has had any."""


@eqx.filter_jit
def initial_state(
    problem: Problem,
    optimizer: Optimizer,
    seed: np.ndarray,
    archive_size: int,
    known: Population | None,
    goals: Array | None = None,
) -> tuple[RunState, Array]:
    """The state before anything is evaluated, and the cost of the first round."""
    archive = Population.empty(problem, archive_size)
    if known is not None:
        archive = admit(archive, known, goals, optimizer.favours_converged)
    # A raw key, unlike a typed one, can be stored as a plain array.
    state = with_goals(optimizer, goals).init(problem, jax.random.PRNGKey(seed), known)
    query = optimizer.ask(problem, state)
    zero = jnp.zeros((), int)
    _check_size(problem, archive, state, query)
    first = RunState(
        optimizer=state, archive=archive, n_evals=zero, n_grads=zero, n_failed=zero, idle_rounds=zero, goals=goals
    )
    return first, query.cost


def _check_size(problem: Problem, archive: Population, state: Any, query: Query) -> None:
    """While `initial_state` is traced, every shape is known, and nothing has been compiled or allocated."""
    archived = sum(jnp.size(leaf) for leaf in jax.tree.leaves(archive))
    own = sum(jnp.size(leaf) for leaf in jax.tree.leaves((state, query)))
    if query.merits is not None:  # The reply holds a gradient for each.
        own += math.prod(query.merits.weights.shape[:2]) * problem.n_var
    remedy = "Lower archive." if archived > own else "Lower population_size, or the optimiser's other sizes."
    within_limit("The count of numbers that the run would hold", archived + own, _MAX_NUMBERS, remedy)


@eqx.filter_jit
def change_goals(problem: Problem, optimizer: Steerable, state: RunState, goals: Array) -> RunState:
    """The state with other goals, between two generations."""
    # The archive may have let go of members that the new goals favour.
    archive = admit(state.archive, candidates(problem, state.optimizer.population), goals, optimizer.favours_converged)
    return state._replace(optimizer=optimizer.aim(state.optimizer, goals), archive=archive, goals=goals)


@functools.cache
def compiled_advance(costly: bool) -> Callable[..., Any]:
    """`advance` under `jit`.

    For a costly problem it uses XLA's older CPU emitters, if it has them. They compile the wing in half the
    memory, but make slower code of selection and variation.
    """
    options: Any = {"xla_cpu_use_fusion_emitters": False} if costly else _FOR_CHEAP_PROBLEMS
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        options = {}
    jit: Any = eqx.filter_jit  # It hands further arguments to `jax.jit`, which its annotations do not say.
    return jit(advance, compiler_options=options)


def clear_caches_if_short_of_maps() -> bool:
    """Clear JAX's compiled programs if they hold too many memory maps. Those on disk stay."""
    try:
        is_short = Path("/proc/self/maps").read_bytes().count(b"\n") > _MAX_MAPS
    except OSError:
        return False
    if is_short:
        jax.clear_caches()
    return is_short


def advance(
    problem: Problem, optimizer: Optimizer, state: RunState, limits: Limits, rounds: np.ndarray, until: np.ndarray
) -> tuple[RunState, Array, Array, dict[str, Array], Array]:
    """Take up to `rounds` rounds, or `until` so many generations are finished.

    Returns the state, a `Stop`, the rounds taken, columns of history and how many rows they fill.
    """
    Carry = tuple[RunState, dict[str, Array], Array, Array]

    def should_continue(carry: Carry) -> Array:
        state, _, _, taken = carry
        is_wanted = (taken < rounds) & (state.optimizer.generation < until)
        return is_wanted & (reason_to_stop(problem, optimizer, state, limits) == Stop.UNFINISHED)

    def take_round(carry: Carry) -> Carry:
        before, history, n_rows, taken = carry
        query = optimizer.ask(problem, before.optimizer)
        state = apply_reply(problem, optimizer, before, limits, query, evaluate_query(problem, query))
        finished = state.optimizer.generation > before.optimizer.generation
        row = lax.cond(finished, lambda: history_row(problem, state), lambda: blank)
        return (
            state,
            jax.tree.map(lambda a, b: a.at[n_rows].set(b), history, row),
            n_rows + finished,
            taken + 1,
        )

    blank = {name: jnp.zeros((), column.dtype) for name, column in empty_history(problem, state).items()}
    history = jax.tree.map(lambda a: jnp.zeros(MAX_ROUNDS, a.dtype), blank)
    zero = jnp.zeros((), int)
    state, history, n_rows, taken = lax.while_loop(should_continue, take_round, (state, history, zero, zero))
    return state, reason_to_stop(problem, optimizer, state, limits), taken, history, n_rows


def evaluate_query(problem: Problem, query: Query) -> Reply:
    """Evaluate the live rows of a query."""

    def without_gradients(u: Array) -> Evaluation:
        return checked(*problem.compute(problem.space.to_design(u)))

    def with_gradients(row: tuple[Array, Merit]) -> tuple[Evaluation, Array]:
        u, merits = row
        (f, g), vjp = jax.vjp(lambda u: problem.compute_for_search(problem.space.to_design(u)), u)
        return checked(f, g), lax.map(lambda merit: vjp((merit.weights, merit.pull(g)))[0], merits)

    def map_rows(function: Any, rows: Any, live: Array) -> Any:
        return map_live_rows(function, rows, live, problem.batching, with_peers=True)

    count = 0 if query.merits is None else len(query.merits.weights)
    parts = []
    gradients = None
    if count:
        evaluation, gradients = map_rows(with_gradients, (query.u[:count], query.merits), query.live[:count])
        parts.append(evaluation)
    if count < len(query.u):
        parts.append(map_rows(without_gradients, query.u[count:], query.live[count:]))
    f, g, ok = jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)
    return Reply(f, g, ok & query.live, gradients)


def reason_to_stop(problem: Problem, optimizer: Optimizer, state: RunState, limits: Limits) -> Array:
    """The `Stop` that forbids the next round, if any."""
    query = optimizer.ask(problem, state.optimizer)
    reached = {
        Stop.MAX_GENERATIONS: state.optimizer.generation >= limits.generations,
        Stop.MAX_EVALS: state.n_evals + state.n_grads + query.cost > limits.evals,
        Stop.STALLED: state.idle_rounds >= _STALLED_ROUNDS,
    }
    return jnp.select(list(reached.values()), list(reached), Stop.UNFINISHED)


def apply_reply(
    problem: Problem, optimizer: Optimizer, state: RunState, limits: Limits, query: Query, reply: Reply
) -> RunState:
    """The state after a round: count its evaluations, archive its designs and tell the optimiser."""
    new = candidates(problem, Population(query.u, reply.f, reply.g, reply.ok))
    fraction_spent = jnp.maximum(
        (state.n_evals + state.n_grads + query.cost) / limits.evals,
        (state.optimizer.generation + 1) / limits.generations,
    )
    return RunState(
        optimizer=optimizer.tell(problem, optimizer.pace(state.optimizer, fraction_spent), reply),
        archive=admit(state.archive, new, state.goals, optimizer.favours_converged),
        n_evals=state.n_evals + query.live.sum(),
        n_grads=state.n_grads + query.n_grads,
        n_failed=state.n_failed + jnp.sum(query.live & ~reply.ok),
        idle_rounds=jnp.where(query.live.any(), 0, state.idle_rounds + 1),
        goals=state.goals,
    )


def candidates(problem: Problem, designs: Population) -> Population:
    """Without the relaxed designs, which lie between the legal values of a discrete variable."""
    return designs._replace(ok=designs.ok & problem.space.is_legal(designs.u))


def empty_history(problem: Problem, state: RunState) -> dict[str, np.ndarray]:
    """The columns of a run's history, with no rows."""
    counts = ["generation", "n_evals", "n_grads", "n_failed"]
    values = ["violation"]
    if problem.description.reference is not None and problem.n_obj == 2:
        values.append("hypervolume")
    for objective in problem.description.objectives:
        values += [f"best_{objective.name}", f"mean_{objective.name}"]
    if state.goals is not None:
        values.append("n_inside")
    return {name: np.zeros(0, int if name in counts else float) for name in counts + values}


def history_row(problem: Problem, state: RunState) -> dict[str, Array]:
    """The state as a row of `empty_history`, in the order of its columns."""
    members = state.optimizer.population
    columns = empty_history(problem, state)
    best = state.archive if len(state.archive.ok) else members
    feasible = best.violations == 0
    row = [state.optimizer.generation, state.n_evals, state.n_grads, state.n_failed, best.violations.min()]
    if "hypervolume" in columns:
        row.append(dominated_area(best.f, feasible, jnp.array(problem.description.reference)))
    lowest = jnp.nanmin(jnp.where(feasible[:, None], best.f, jnp.nan), axis=0)
    mean = jnp.nanmean(jnp.where(members.ok[:, None], members.f, jnp.nan), axis=0)
    for i, objective in enumerate(problem.description.objectives):
        row += [objective.sign * lowest[i], objective.sign * mean[i]]
    if state.goals is not None:
        row.append(jnp.sum((members.violations == 0) & (shortfall(members.f, state.goals) == 0), dtype=float))
    return dict(zip(columns, row, strict=True))
