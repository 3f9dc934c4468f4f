"""A run held open for steering.

One thread `work`s, and alone touches the run. Any other may read `snapshot` and make requests, which never wait.
"""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from diffaero.core.description import Description
from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.numerics.parallel.devices import require_single_process
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.report.text import command_line
from diffaero.runs.auto import choose
from diffaero.runs.driver import Run, goal_vector
from diffaero.runs.folder import RunFolder
from diffaero.runs.loop import Stop
from diffaero.runs.opening import Execution, new_run, same_problem, stored_run
from diffaero.runs.plan import DEFAULT_ARCHIVE, plan_for
from diffaero.runs.result import Result
from diffaero.runs.schedule import GoalsOrSchedule
from diffaero.steering.region import Region, all_designs, non_dominated, spread

# A cheap problem is held back to a pace that the eye can follow.
_SECONDS_PER_GENERATION = 0.1
_EARLIER_KEPT = 150


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The session at one moment. Its designs are on the disk."""

    region: Region
    earlier: np.ndarray
    """A sample of the non-dominated feasible `f` that the session has seen, under whatever goals."""
    until: float
    """The generation at which to pause: infinite for a run that is to go on."""
    task: str = "compiling"
    """Or `running`, or nothing."""
    error: str = ""

    @property
    def generation(self) -> int:
        """How many are finished."""
        return len(self.region.result.history["generation"])

    @property
    def activity(self) -> str:
        """A word for the page. It is `pausing` while a generation that is no longer wanted is being finished."""
        if self.task == "running" and not self.until:
            return "pausing"
        return self.task or ("running" if self.generation < self.until else "paused")


class Session:
    """A run that takes generations on request. It begins paused, but for the first generation of a new run."""

    def __init__(self, run: Run, folder: RunFolder) -> None:
        require_single_process("A steered run", "Leave jax.distributed out")
        self.plan = run.plan
        self.folder = folder
        self._run = run
        self._lock = threading.RLock()
        self._new_goals: dict[str, float | None] = {}
        self._n_viewers = 0
        self._is_compiled = False
        result = run.result()
        self.snapshot = Snapshot(
            Region(result, self._goal_vector(run.goals)), _with_front(result.f[:0], result), until=1
        )

    def set_goal(self, index: int, text: str) -> None:
        """Set an objective's goal, as typed in its own units and sense. It holds from the next generation."""
        objective = self.plan.problem.objectives[index]
        goal = _parsed_goal(objective.name, text)
        with self._lock:
            self._new_goals[objective.name] = goal
            region = self.snapshot.region
            goals = region.goals.copy()
            goals[index] = np.inf if goal is None else objective.sign * goal
            self._publish(region=Region(region.result, goals))

    def run(self) -> None:
        """Go on until paused."""
        self._publish(until=math.inf, error="")

    def pause(self) -> None:
        """Stop once the present generation is finished."""
        self._publish(until=0)

    def step(self) -> None:
        """Take one more generation."""
        with self._lock:
            self._publish(until=max(self.snapshot.until, self.snapshot.generation) + 1, error="")

    def count_viewers(self, change: int) -> None:
        """Note that pages have opened or closed. No budget holds the run, so it pauses when the last has gone."""
        with self._lock:
            self._n_viewers += change
            if not self._n_viewers:
                self.pause()

    def work(self) -> NoReturn:
        """Carry out requests until Ctrl-C, which wants the main thread."""
        try:
            while True:
                started = time.monotonic()
                self.catch_up()
                self._run.interrupts.check()
                time.sleep(max(0, started + _SECONDS_PER_GENERATION - time.monotonic()))
        finally:
            self._store_goals()

    def catch_up(self) -> None:
        """Store any new goals, and take a generation if one is wanted. An error pauses the run, and is shown."""
        try:
            if not (self._is_compiled or self.snapshot.error):
                self._publish(task="compiling")
                self._run.compile(for_changes=True)
                self._is_compiled = True
            self._store_goals()
            if self.snapshot.generation < self.snapshot.until:
                self._publish(task="running")
                self._take_generation()
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self._publish(until=0, error=f"The run has paused. {cause}")
        if self.snapshot.task:
            self._publish(task="")

    def _store_goals(self) -> None:
        with self._lock:
            new = self._new_goals
            self._new_goals = {}
        if new:
            self._run.set_goals(self._run.goals | new)

    def _take_generation(self) -> None:
        run = self._run
        wanted = self.snapshot.generation + 1
        while run.generation < wanted and run.stop != Stop.STALLED:
            if run.stop != Stop.UNFINISHED:
                # The budget grows by no more than is used, so that the stored run is a finished one.
                run.plan = run.plan.with_budget(None, wanted)
                run.stop = Stop.UNFINISHED
                self.folder.write_plan(run.plan)
            run.step()
        result = run.result()
        run.save(result)
        earlier = _with_front(self.snapshot.earlier, result)
        with self._lock:
            self._publish(region=Region(result, self._goal_vector(run.goals | self._new_goals)), earlier=earlier)
        if run.stop == Stop.STALLED:
            raise InputError("The optimiser finds no new design to try.")

    def _goal_vector(self, goals: Any) -> np.ndarray:
        return goal_vector(goals, self.plan.problem)

    def _publish(self, **changes: Any) -> None:
        with self._lock:
            self.snapshot = replace(self.snapshot, **changes)


@contextmanager
def stored_session(
    path: Path,
    goals: GoalsOrSchedule | None = None,
    problem: Problem | None = None,
    optimizer: Optimizer | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Session]:
    """A session on a stored run. A problem, an optimiser or a seed that is given must be the run's own."""
    folder = _absolute_folder(path)
    plan = folder.read_plan()
    _check_stored_problem(plan.problem, problem)
    if plan.optimizer not in OPTIMIZERS or not follows_goals(OPTIMIZERS[plan.optimizer]):
        command = command_line("steer", Path(f"{folder.path}-steered"), "--from", path)
        raise InputError(f"{plan.optimizer} cannot be steered. Start a new run from its designs with: {command}")
    if seed not in (None, plan.seed):
        raise InputError(f"{path} holds a run with seed {plan.seed}. Leave out --seed, or choose another folder.")
    execution = Execution(progress=False, executor=executor, workers=workers)
    with stored_run(folder.path, goals, problem=problem, optimizer=optimizer, execution=execution) as run:
        yield Session(run, folder)


@contextmanager
def new_session(
    path: Path,
    goals: GoalsOrSchedule | None,
    problem: Problem | None,
    optimizer: str,
    settings: dict[str, Any],
    seed: int = 0,
    source: Path | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Session]:
    """A session on a new run, which has the usual budget until steering extends it.

    From the run in `source` it takes the problem, and the designs as a warm start.
    """
    folder = _absolute_folder(path)
    warm_start = None
    if source is not None:
        stored = RunFolder(source).read()
        _check_stored_problem(stored.plan.problem, problem)
        problem = same_problem(stored.plan.problem, problem, stored.result.population)
        warm_start = all_designs(stored.result)
    if problem is None:
        raise InputError(f"{path} holds no run. Give a run's folder, or start a new run with --problem or --from.")
    _check_objectives(problem.description)
    method = choose(optimizer, problem, settings, None, has_goals=True).build(settings)
    # With goals from the start, even open ones, the loop is compiled only once.
    plan = plan_for(
        problem,
        method,
        seed,
        DEFAULT_ARCHIVE,
        max_evals=None,
        max_generations=None,
        goals={} if goals is None else goals,
    )
    execution = Execution(progress=False, executor=executor, workers=workers)
    with new_run(problem, method, plan, folder, warm_start, execution) as run:
        yield Session(run, folder)


def can_continue(path: Path) -> bool:
    """Whether there is a run to go on with. One that stored nothing is begun again, by the command that began it."""
    folder = RunFolder(path)
    return folder.holds_run and not folder.is_blank


def _parsed_goal(name: str, text: str) -> float | None:
    if text.strip().lower() in ("", "open"):
        return None
    try:
        goal = float(text)
    except ValueError:
        goal = math.nan
    if not math.isfinite(goal):
        raise InputError(f"The goal for {name} is {text!r}. Give a finite number, or nothing to leave it open.")
    return goal


def _with_front(earlier: np.ndarray, result: Result) -> np.ndarray:
    found = all_designs(result)
    f = np.vstack([earlier, found.f[(found.g <= 0).all(axis=1)]])
    f = f[non_dominated(f)]
    return f[spread(f, _EARLIER_KEPT)]


def _check_stored_problem(description: Description, given: Problem | None) -> None:
    _check_objectives(description)
    if description.options is None and given is None:
        raise InputError(
            f"The run's problem, {description.name}, cannot be made by name. Give --problem module.py:name."
        )


def _check_objectives(description: Description) -> None:
    if len(description.objectives) < 2:
        raise InputError(f"{description.name} has one objective, and steering needs several. Use `diffaero optimize`.")


def _absolute_folder(path: Path) -> RunFolder:
    """A solver that runs in this process may change the working folder."""
    return RunFolder(RunFolder(path).path.absolute())
