"""The Python side of a run: it calls the compiled loop, and keeps the history, the clock and the folder.

A round is one iteration of ask, evaluate and tell. The loop takes them in chunks of a fraction of a second, so that
Python can show progress, save and hear Ctrl-C in between.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.external.dispatch import check_workers
from diffaero.core.problem import Description, Problem
from diffaero.io.files import WriteError
from diffaero.numerics.parallel.batching import serial_lapack
from diffaero.numerics.parallel.devices import has_peers, synchronize
from diffaero.optimizers.goals import goal_values, shortfall, with_goals
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.runs import loop, schedule
from diffaero.runs.archive import admit
from diffaero.runs.console import Interrupts, ProgressBar
from diffaero.runs.design_warnings import front_warnings, has_warnings
from diffaero.runs.folder import RunFolder
from diffaero.runs.plan import Plan
from diffaero.runs.result import Designs, Failure, Result
from diffaero.runs.warm_start import GivenDesigns, with_given_x

_SECONDS_PER_CHUNK = 0.3
_SECONDS_PER_CHECKPOINT = 5.0
# A checkpoint holds the whole history, so at a fixed interval a long run would spend ever more of its time on them.
_RUN_TIME_PER_SAVE_TIME = 20
_SECONDS_TO_TRACE = 0.05
_NO_LIMIT = 2**62
# The size of a result in which no design meets the goals.
_MAX_NEAREST_DESIGNS = 10


class Chunk(NamedTuple):
    """The outcome of one call of the compiled loop."""

    state: loop.RunState
    stop: loop.Stop
    rounds: int
    history: dict[str, np.ndarray]
    failures: tuple[Failure, ...] = ()


class History(Mapping[str, np.ndarray]):
    """The history's columns by name. Their capacity doubles when full, so adding a row takes constant time."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self._columns = dict(columns)
        self._n_rows = len(columns["generation"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name][: self._n_rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def extend(self, rows: Mapping[str, np.ndarray]) -> None:
        """Add rows to every column. A new column has NaN in the earlier ones."""
        start = self._n_rows
        end = self._n_rows + len(rows["generation"])
        for name, values in rows.items():
            if name not in self._columns:
                self._columns[name] = np.full(start, np.nan)
            if len(self._columns[name]) < end:
                self._columns[name] = np.resize(self._columns[name], 2 * end)
            self._columns[name][start:end] = values
        self._n_rows = end


@dataclass
class Run:
    """A run between two chunks of rounds.

    Under `jax.distributed` every process holds the whole run. Their clocks differ, so they `synchronize` on
    whatever a clock decides, and only the first has the folder.
    """

    problem: Problem
    optimizer: Optimizer
    plan: Plan
    folder: RunFolder | None
    state: loop.RunState
    """NumPy arrays, so that the loop is given the same types in its first chunk, in later ones and after a resume."""
    bar: ProgressBar
    interrupts: Interrupts
    history: History
    failures: list[Failure] = field(default_factory=list)
    compile_time: float = 0.0
    run_time: float = 0.0
    given: GivenDesigns | None = None
    """The designs of a warm start, or those from which the search started again under a changed model."""
    stored_warnings: tuple[str, ...] = ()
    stop: loop.Stop = field(default=loop.Stop.UNFINISHED, init=False)
    _rounds_per_chunk: int = field(default=1, init=False)
    other_files: ClassVar[tuple[str, ...]] = ()
    """What this kind of run adds to a folder."""

    def __post_init__(self) -> None:
        self._traced_problem = self.traced(self.problem)
        # An optimiser that was started again counts from 0, while the run's own count goes on.
        generations = self.history["generation"]
        self._earlier_generations = int(generations[-1] - self.state.optimizer.generation) if len(generations) else 0
        synchronize(self._shared_task)

    @classmethod
    @contextmanager
    def constructor(
        cls, problem: Any, executor: Executor | None, workers: int | None
    ) -> Iterator[Callable[..., "Run"]]:
        """The constructor of this kind of run, whose workers last as long as the block."""
        warn_of_unused_workers(problem, executor, workers)
        yield cls

    @staticmethod
    def traced(problem: Problem) -> Problem:
        """The problem as compiled programs are given it."""
        return problem

    def finish(self) -> Result:
        """Go on to the end of the budget, and verify the front. However that ends, the folder holds the last round."""
        try:
            self.compile()
            self.take(_NO_LIMIT)
        finally:
            self.save()
        result = self._verified(self.result())
        warnings = result.warnings
        unused = self.plan.goals.keys() - result.goal_schedule
        if unused:
            warnings.append(f"The goals that hold after {min(unused):,} generations wait for a larger budget.")
        for warning in warnings:
            logging.getLogger("diffaero").warning(warning)
        return result

    def compile(self, for_changes: bool = False) -> None:
        """Compile the loop, so that the time for that is kept apart; and a change of goals, if one may come."""
        started = time.perf_counter()
        self._take_chunk(0, _NO_LIMIT)
        # Counting the memory maps takes milliseconds, and is needless when the loop was compiled already.
        was_traced = time.perf_counter() - started > _SECONDS_TO_TRACE
        was_cleared = was_traced and loop.clear_caches_if_short_of_maps()
        if synchronize(number=int(was_cleared)):
            self._take_chunk(0, _NO_LIMIT)
        if for_changes or self._next_change < _NO_LIMIT:
            self._advance(self._state_with_goals({}), 0, _NO_LIMIT)
        self.compile_time += time.perf_counter() - started
        self.bar.stage("Running")

    def step(self) -> None:
        """Finish one more generation, or as much of it as the budget allows."""
        self.take(_NO_LIMIT, self.generation + 1)

    def take(self, rounds: int, until: int = _NO_LIMIT) -> None:
        """Take this many rounds, unless the budget ends or `until` generations are finished first."""
        due = time.monotonic() + _SECONDS_PER_CHECKPOINT
        while rounds and self.stop == loop.Stop.UNFINISHED and self.generation < until:
            started = time.perf_counter()
            taken = self._take_chunk(min(rounds, self._rounds_per_chunk), min(until, self._next_change))
            seconds = time.perf_counter() - started
            self.run_time += seconds
            rounds -= taken
            most = min(16 * self._rounds_per_chunk, loop.MAX_ROUNDS)
            self._rounds_per_chunk = int(np.clip(taken * _SECONDS_PER_CHUNK / seconds, 1, most))
            self._show_progress()
            began = time.monotonic()
            if began > due:
                self.save()
                ended = time.monotonic()
                due = ended + max(_SECONDS_PER_CHECKPOINT, _RUN_TIME_PER_SAVE_TIME * (ended - began))

    def set_goals(self, goals: schedule.GoalsOrSchedule) -> None:
        """Follow these goals from the next generation to begin, or this schedule. The folder has them at once."""
        self.plan = self.plan.with_goals(self.optimizer, goals, self.history, int(self.state.n_evals))
        if self.folder is not None:
            self.folder.write_plan(self.plan)

    def save(self, result: Result | None = None) -> None:
        """Write the checkpoint and the tables, if there is a folder."""
        if self.folder is not None:
            with self.interrupts.deferred():
                result = result or self.result()
                try:
                    self.folder.write_progress(result, self.state._asdict() | {"given": self.given})
                except WriteError as error:
                    error.result = result
                    raise

    @property
    def goals(self) -> dict[str, float]:
        """The goals of the next generation to begin."""
        now = schedule.generations_begun(self.history, int(self.state.n_evals))
        return schedule.in_force(self.plan.goals, now) or {}

    @property
    def generation(self) -> int:
        """How many generations are finished."""
        return self._earlier_generations + int(self.state.optimizer.generation)

    @property
    def cost(self) -> int:
        """The evaluations and adjoint solves (VJPs) so far."""
        return int(self.state.n_evals + self.state.n_grads)

    def result(self) -> Result:
        """The run so far."""
        state = self.state
        front, front_x, shortfalls, members, members_x = jax.device_get(
            _front_and_members(self._traced_problem, state.archive, state.optimizer.population, state.goals)
        )
        front_x = with_given_x(front_x, front, self.given)
        members_x = with_given_x(members_x, members, self.given)
        rows = np.flatnonzero(front.ok)
        # By shortfall from the goals, and then by each objective in turn.
        rows = rows[np.lexsort([*front.f[rows].T[::-1], shortfalls[rows]])]
        n_meeting_goals = np.sum(shortfalls[rows] == 0)
        rows = rows[: n_meeting_goals or _MAX_NEAREST_DESIGNS]
        return Result(
            x=front_x[rows],
            f=front.f[rows],
            g=front.g[rows],
            population=Designs(members_x[members.ok], members.f[members.ok], members.g[members.ok]),
            n_evals=int(self.state.n_evals),
            n_grads=int(self.state.n_grads),
            n_failed=int(self.state.n_failed),
            stop_reason=self.stop.name.lower(),
            history=dict(self.history),
            compile_time=self.compile_time,
            run_time=self.run_time,
            description=self.problem.description,
            failures=tuple(self.failures),
            optimizer=self.plan.optimizer,
            goal_schedule=self.plan.goals_followed(self.history, int(state.n_evals)),
            _stored_warnings=self.stored_warnings,
        )

    def _verified(self, result: Result) -> Result:
        """The result with its front verified by the problem's finer model, and with its designs' warnings."""
        has_finer_model = type(self.problem).recheck is not Problem.recheck
        if len(result.x) and (has_finer_model or has_warnings(self.problem)):
            self.bar.stage("Checking the front")
            recheck = self.problem.recheck(result.x, result.f)
            if recheck is not None:
                result = replace(result, recheck=recheck._replace(searched_f=result.f))
            try:
                result = replace(result, design_warnings=front_warnings(self.problem, result.x, recheck))
            finally:
                self.save(result)
        return result

    @property
    def _shared_task(self) -> tuple[Any, ...]:
        """What must be the same in every process. A setting that is a function reads differently in each."""
        settings = eqx.filter(self.optimizer, eqx.is_array_like)
        return self.plan.problem, self.plan.optimizer, settings, repr(self.plan.goals), self._limits, self.state

    @property
    def _limits(self) -> loop.Limits:
        return loop.Limits(
            evals=np.int64(self.plan.max_evals or _NO_LIMIT),
            generations=np.int64((self.plan.max_generations or _NO_LIMIT) - self._earlier_generations),
        )

    @property
    def _next_change(self) -> int:
        return next((start for start in self.plan.goals if start > self.generation), _NO_LIMIT)

    @property
    def _pending_goals(self) -> dict[str, float] | None:
        """The goals that the schedule has now, unless the state has them too."""
        goals = schedule.in_force(self.plan.goals, self.generation)
        if self.state.goals is None or (goal_vector(goals, self.plan.problem) != self.state.goals).any():
            return goals
        return None

    def _state_with_goals(self, goals: dict[str, float]) -> loop.RunState:
        optimizer: Any = with_array_settings(self.optimizer)
        vector = goal_vector(goals, self.plan.problem)
        return jax.device_get(loop.change_goals(self._traced_problem, optimizer, self.state, vector))

    def _advance(self, state: loop.RunState, rounds: int, until: int) -> Chunk:
        """Take up to this many rounds from `state`, `until` a generation of the optimiser. With none, only compile."""
        # Once the peer processes have synchronised, each counts on the others to enter the loop.
        with self.interrupts.deferred() if has_peers() else nullcontext(), serial_lapack(self.problem.batching):
            if has_peers():
                rounds = synchronize(self._shared_task, rounds)
            arguments = with_array_settings(self.optimizer), state, self._limits, np.asarray(rounds), np.asarray(until)
            advance = loop.compiled_advance(self.problem.batching.spread)
            state, stop, taken, history, n_rows = jax.tree.map(np.asarray, advance(self.problem, *arguments))
        history = {name: column[:n_rows] for name, column in history.items()}
        return Chunk(state=state, stop=loop.Stop(int(stop)), rounds=int(taken), history=history)

    def _take_chunk(self, rounds: int, until: int) -> int:
        """Advance by one chunk, and record its outcome. Returns the rounds taken.

        New goals are kept only with a round taken under them. So those that were replaced before that leave no trace.
        """
        goals = self._pending_goals
        state = self.state if goals is None else self._state_with_goals(goals)
        chunk = self._advance(state, rounds, until - self._earlier_generations)
        with self.interrupts.deferred():
            self.stop = chunk.stop
            if chunk.rounds:
                self.state = chunk.state
                self.failures += chunk.failures
                generations = chunk.history["generation"] + self._earlier_generations
                self.history.extend(chunk.history | {"generation": generations})
                if self.stop == loop.Stop.MAX_EVALS and self._pending_goals is not None:
                    self.stop = loop.Stop.UNFINISHED  # Under the new goals the next round may cost less.
        return chunk.rounds

    def _show_progress(self, evals_in_round: int = 0) -> None:
        cost = self.cost + evals_in_round
        generation = self.generation
        of_evals = cost / (self.plan.max_evals or _NO_LIMIT)
        of_generations = generation / (self.plan.max_generations or _NO_LIMIT)
        self.bar.update(max(of_evals, of_generations), f"generation {generation:,}, cost {cost:,}")


def warn_of_unused_workers(problem: Problem, executor: Executor | None, workers: int | None) -> None:
    """Say that workers are of no use to a JAX problem, if any were offered."""
    if check_workers(executor, workers) is not None or executor is not None:
        logging.getLogger("diffaero").warning(
            "%s is a JAX problem, which is evaluated in batches in this process, so the workers are not used. "
            "They serve a problem from Problem.from_callable or a solver's TOML file.",
            problem.description.name,
        )


def with_array_settings(optimizer: Optimizer) -> Optimizer:
    """The optimiser with real-valued settings as arrays, and goals left to its state, so that no change compiles."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, with_goals(optimizer, None))


def goal_vector(goals: dict[str, float] | None, description: Description) -> Any:
    """A schedule's entry as compiled programs are given it. None stays None."""
    return None if goals is None else np.array(goal_values(goals, description), float)


@eqx.filter_jit
def _front_and_members(
    problem: Problem, archive: Population, members: Population, goals: Array | None
) -> tuple[Population, Array, Array, Population, Array]:
    """The front, its `x` and its shortfalls; then the population and its `x`."""
    members = loop.candidates(problem, members)
    to_design = problem.space.to_design
    front = archive if len(archive.ok) else admit(Population.empty(problem, len(members.ok)), members)
    shortfalls = jnp.zeros(len(front.ok)) if goals is None else shortfall(front.f, goals)
    return front, to_design(front.u), shortfalls, members, to_design(members.u)
