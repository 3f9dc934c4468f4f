"""The Python side of a run: it visits the compiled loop, and keeps the history, the clock and the folder."""

import logging
import time
from collections.abc import Callable, Iterator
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
from diffaero.numerics.parallel.devices import has_partners, meet
from diffaero.optimizers.goals import goal_values, shortfall, with_goals
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.runs import loop, schedule
from diffaero.runs.archive import admit
from diffaero.runs.folder import RunFolder
from diffaero.runs.history import History
from diffaero.runs.interrupts import Interrupts
from diffaero.runs.plan import Plan
from diffaero.runs.programs import forget_if_crowded
from diffaero.runs.progress import ProgressBar
from diffaero.runs.result import Designs, Failure, Result

_SECONDS_PER_VISIT = 0.3
_SECONDS_PER_CHECKPOINT = 5.0
# A checkpoint holds the whole history, so at a fixed interval a long run would spend ever more of its time on them.
_RUNNING_PER_SAVING = 20
_SECONDS_TO_TRACE = 0.05
_NO_LIMIT = 2**62
_NEAREST_GIVEN = 10


class Visit(NamedTuple):
    """What some rounds have brought."""

    state: loop.RunState
    stop: int
    rounds: int
    history: dict[str, np.ndarray]
    failures: tuple[Failure, ...] = ()


@dataclass
class Run:
    """A run between two visits to the compiled loop.

    Under `jax.distributed` every process holds the whole run. Their clocks differ, so they `meet` on whatever a clock
    decides, and only the first has the folder.
    """

    problem: Problem
    optimizer: Optimizer
    plan: Plan
    folder: RunFolder | None
    state: loop.RunState
    """NumPy arrays, so that the loop meets the same types on its first visit, on later ones and after a resume."""
    bar: ProgressBar
    interrupts: Interrupts
    history: History
    failures: list[Failure] = field(default_factory=list)
    compile_time: float = 0.0
    run_time: float = 0.0
    stop: loop.Stop = field(default=loop.Stop.UNFINISHED, init=False)
    _rounds_per_visit: int = field(default=1, init=False)
    other_files: ClassVar[tuple[str, ...]] = ()
    """What this kind of run adds to a folder."""

    def __post_init__(self) -> None:
        self._traced_problem = self.traced(self.problem)
        meet(self._task)

    @classmethod
    @contextmanager
    def maker(cls, problem: Any, executor: Executor | None, workers: int | None) -> Iterator[Callable[..., "Run"]]:
        """What makes a run of this kind, whose workers last as long as the block."""
        check_unshared(problem, executor, workers)
        yield cls

    @staticmethod
    def traced(problem: Problem) -> Problem:
        """The problem as compiled programs are given it."""
        return problem

    def finish(self) -> Result:
        """Go on to the end of the budget, and check the front. However that ends, the folder holds the last round."""
        try:
            self.compile()
            self.take(_NO_LIMIT)
        finally:
            self.save()
        result = self._rechecked(self.result())
        warnings = result.warnings
        if unused := self.plan.goals.keys() - result.goal_schedule:
            warnings.append(f"The goals that hold after {min(unused):,} generations wait for a larger budget.")
        for warning in warnings:
            logging.getLogger("diffaero").warning(warning)
        return result

    def compile(self, for_changes: bool = False) -> None:
        """Compile the loop, so that the time for that is kept apart; and a change of goals, if one may come."""
        started = time.perf_counter()
        self._visit(0, _NO_LIMIT)
        # Looking takes milliseconds, and is needless when the loop was at hand.
        if meet(number=int(time.perf_counter() - started > _SECONDS_TO_TRACE and forget_if_crowded())):
            self._visit(0, _NO_LIMIT)
        if for_changes or self._next_change < _NO_LIMIT:
            self._advance(self._aimed({}), 0, _NO_LIMIT)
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
            some = self._visit(min(rounds, self._rounds_per_visit), min(until, self._next_change))
            seconds = time.perf_counter() - started
            self.run_time += seconds
            rounds -= some
            most = min(16 * self._rounds_per_visit, loop.MAX_ROUNDS)
            self._rounds_per_visit = int(np.clip(some * _SECONDS_PER_VISIT / seconds, 1, most))
            self._show_progress()
            if (began := time.monotonic()) > due:
                self.save()
                ended = time.monotonic()
                due = ended + max(_SECONDS_PER_CHECKPOINT, _RUNNING_PER_SAVING * (ended - began))

    def set_goals(self, goals: schedule.GoalsOrSchedule) -> None:
        """Follow these goals from the next generation to begin, or this schedule. The folder has them at once."""
        self.plan = self.plan.with_goals(self.optimizer, goals, self.history, int(self.state.n_evals))
        if self.folder is not None:
            self.folder.write_plan(self.plan)

    def save(self, result: Result | None = None) -> None:
        """Write the checkpoint and the tables, if there is a folder."""
        if self.folder is not None:
            with self.interrupts.held():
                result = result or self.result()
                try:
                    self.folder.write_progress(result, self.state)
                except WriteError as error:
                    error.result = result
                    raise

    @property
    def goals(self) -> dict[str, float]:
        """Those of the next generation to begin."""
        now = schedule.generations_begun(self.history, int(self.state.n_evals))
        return schedule.in_force(self.plan.goals, now) or {}

    @property
    def generation(self) -> int:
        """How many generations are finished."""
        return int(self.state.optimizer.generation)

    @property
    def cost(self) -> int:
        """The evaluations and reverse passes so far."""
        return int(self.state.n_evals + self.state.n_grads)

    def result(self) -> Result:
        """The run so far."""
        state = self.state
        front, missed, members = jax.device_get(
            _in_own_units(self._traced_problem, state.archive, state.optimizer.population, state.goals)
        )
        rows = np.flatnonzero(front.ok)
        rows = rows[np.lexsort([*front.f[rows].T[::-1], missed[rows]])]
        rows = rows[: np.sum(missed[rows] == 0) or _NEAREST_GIVEN]
        return Result(
            front.u[rows],
            front.f[rows],
            front.g[rows],
            population=Designs(*(column[members.ok] for column in members[:3])),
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
        )

    def _rechecked(self, result: Result) -> Result:
        if len(result.x) and type(self.problem).recheck is not Problem.recheck:
            self.bar.stage("Checking the front")
            result = replace(result, recheck=self.problem.recheck(result.x, result.f))
            self.save(result)
        return result

    @property
    def _task(self) -> tuple[Any, ...]:
        """What must be the same in every process. A setting that is a function reads differently in each."""
        settings = eqx.filter(self.optimizer, eqx.is_array_like)
        return self.plan.problem, self.plan.optimizer, settings, repr(self.plan.goals), self._limits, self.state

    @property
    def _limits(self) -> loop.Limits:
        return loop.Limits(*(np.int64(n or _NO_LIMIT) for n in (self.plan.max_evals, self.plan.max_generations)))

    @property
    def _next_change(self) -> int:
        return next((start for start in self.plan.goals if start > self.generation), _NO_LIMIT)

    @property
    def _due_goals(self) -> dict[str, float] | None:
        """The goals that the schedule has now, unless the state has them too."""
        goals = schedule.in_force(self.plan.goals, self.generation)
        held = self.state.goals
        return goals if held is None or (as_point(goals, self.plan.problem) != held).any() else None

    def _aimed(self, goals: dict[str, float]) -> loop.RunState:
        arguments: Any = with_array_settings(self.optimizer), self.state, as_point(goals, self.plan.problem)
        return jax.device_get(loop.aim(self._traced_problem, *arguments))

    def _advance(self, state: loop.RunState, rounds: int, until: int) -> Visit:
        """Take up to this many rounds from `state`. With none, only compile."""
        # Once the processes have met, each counts on the others to enter the loop.
        with self.interrupts.held() if has_partners() else nullcontext(), serial_lapack(self.problem.batching):
            rounds = meet(self._task, rounds) if has_partners() else rounds
            arguments = with_array_settings(self.optimizer), state, self._limits, np.asarray(rounds), np.asarray(until)
            advance = loop.compiled_advance(self.problem.batching.spread)
            state, stop, taken, history, n_rows = jax.tree.map(np.asarray, advance(self.problem, *arguments))
        return Visit(state, stop, int(taken), {name: column[:n_rows] for name, column in history.items()})

    def _visit(self, rounds: int, until: int) -> int:
        """Advance, and take in what that brings. Returns the rounds taken.

        New goals are kept only with a round taken under them. So those that were replaced before that leave no trace.
        """
        goals = self._due_goals
        visit = self._advance(self.state if goals is None else self._aimed(goals), rounds, until)
        with self.interrupts.held():
            self.stop = loop.Stop(visit.stop)
            if visit.rounds:
                self.state = visit.state
                self.failures += visit.failures
                self.history.extend(visit.history)
                if self.stop == loop.Stop.MAX_EVALS and self._due_goals is not None:
                    self.stop = loop.Stop.UNFINISHED  # Under the new goals the next round may cost less.
        return visit.rounds

    def _show_progress(self, evals_in_round: int = 0) -> None:
        cost, generation = self.cost + evals_in_round, self.generation
        share = max(cost / (self.plan.max_evals or _NO_LIMIT), generation / (self.plan.max_generations or _NO_LIMIT))
        self.bar.update(share, f"generation {generation:,}, cost {cost:,}")


def check_unshared(problem: Problem, executor: Executor | None, workers: int | None) -> None:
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


def as_point(goals: dict[str, float] | None, description: Description) -> Any:
    """A schedule's entry as compiled programs are given it. None stays None."""
    return None if goals is None else np.array(goal_values(goals, description), float)


@eqx.filter_jit
def _in_own_units(
    problem: Problem, archive: Population, members: Population, goals: Array | None
) -> tuple[Population, Array, Population]:
    """The front, its shortfalls and the population, with designs in place of points of the unit box."""
    members, to_design = loop.candidates(problem, members), problem.space.to_design
    front = archive if len(archive.ok) else admit(Population.empty(problem, len(members.ok)), members)
    missed = jnp.zeros(len(front.ok)) if goals is None else shortfall(front.f, goals)
    return front._replace(u=to_design(front.u)), missed, members._replace(u=to_design(members.u))
