"""A run on a host problem: a round at a time, with the solver called from Python."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from diffaero.core.external.dispatch import Dispatcher
from diffaero.core.external.interface import Job, Outcome
from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.numerics.parallel.devices import require_alone
from diffaero.runs import host_loop, loop
from diffaero.runs.driver import Run, Visit, with_array_settings
from diffaero.runs.folder import DESIGNS, HOST_FILES, RunFolder
from diffaero.runs.host_loop import Answers, Outline
from diffaero.runs.journal import Journal
from diffaero.runs.result import Failure, Result


@dataclass
class HostRun(Run):
    """Every live row is one call of the solver and one evaluation, even of a design that was seen before.

    So the counts are those of the compiled loop, and a Jacobian is always asked for straight after its values.
    """

    dispatcher: Dispatcher = field(kw_only=True)
    other_files = HOST_FILES

    def __post_init__(self) -> None:
        if self.folder is not None:  # A solver that runs in this process may change the working folder.
            self.folder = RunFolder(self.folder.path.absolute())
        super().__post_init__()
        n_evals = int(self.state.n_evals)
        self._journal = Journal(self.folder.path, self.problem.description, n_evals) if self.folder else None
        self.failures = [failure for failure in self.failures if failure.evaluation <= n_evals]

    @classmethod
    @contextmanager
    def maker(cls, problem: Any, executor: Executor | None, workers: int | None) -> Iterator[Callable[..., Run]]:
        require_alone(f"{problem.description.name} runs outside JAX, and", "Give it workers or an executor")
        with Dispatcher(problem.solver, executor, workers) as dispatcher:
            yield functools.partial(cls, dispatcher=dispatcher)

    @staticmethod
    def traced(problem: Problem) -> Outline:
        return Outline(problem)

    def _rechecked(self, result: Result) -> Result:
        self.dispatcher.close()  # A finer model needs the memory that the workers hold.
        return super()._rechecked(result)

    def _advance(self, state: loop.RunState, rounds: int, until: int) -> Visit:
        outline: Any = self._traced_problem
        arguments = outline, with_array_settings(self.optimizer), state, self._limits
        stop, query, x = jax.device_get(host_loop.pose(*arguments))
        answers, columns = Answers.blank(self.problem, query), loop.empty_history(self.problem, state)
        if stop != loop.Stop.UNFINISHED:
            return Visit(state, stop, 0, columns)
        if not rounds:
            # Compiling now keeps its time apart, and shows a mistake before anything has been paid for.
            settle: Any = host_loop.settle
            settle.lower(*arguments, query, answers).compile()
            return Visit(state, stop, 0, columns)

        failures = self._fill(answers, x, np.flatnonzero(query.live).tolist())
        state, row = jax.device_get(host_loop.settle(*arguments, query, answers))
        finished = int(state.optimizer.generation > self.generation)
        history = {name: np.full(finished, value) for name, value in zip(columns, row, strict=True)}
        return Visit(state, stop, 1, history, failures)

    def _fill(self, answers: Answers, x: np.ndarray, rows: list[int]) -> tuple[Failure, ...]:
        """Evaluate these rows. Each has its number beforehand, so the order in which they finish has no effect."""
        first, folder = int(self.state.n_evals) + 1, self.folder.path / DESIGNS if self.folder else None
        jobs = [Job(first + i, x[row], row < len(answers.jacobians), folder) for i, row in enumerate(rows)]
        errors = {}
        for done, (job, outcome) in enumerate(self._outcomes(jobs), 1):
            if outcome.values is not None:
                answers.values[rows[job.number - first]] = outcome.values
            if outcome.jacobian is not None and job.wants_jacobian:
                answers.jacobians[rows[job.number - first]] = outcome.jacobian
            if outcome.error:
                errors[job.number] = Failure(job.number, job.x.copy(), outcome.error, outcome.values is not None)
            self._show_progress(done)
            self.interrupts.check()
        failures = tuple(errors[number] for number in sorted(errors))
        if first == 1 and jobs and np.isnan(answers.values).all() and not self.state.optimizer.population.ok.any():
            # This says more of the solver than of the designs. Once it is mended, a resumed run must try them again.
            self.failures = list(failures)
            if self._journal is not None:
                self._journal.discard()
            raise InputError(
                f"All {len(jobs):,} designs of the first batch failed, so the run has stopped. Mend the solver or "
                f"the bounds. The first error: {failures[0].message}"
            )
        return failures

    def _outcomes(self, jobs: list[Job]) -> Iterator[tuple[Job, Outcome]]:
        if self._journal is None:
            yield from self.dispatcher.solve(jobs)
            return
        recalled = [(job, self._journal.recall(job)) for job in jobs]
        yield from ((job, outcome) for job, outcome in recalled if outcome is not None)
        yield from self.dispatcher.solve([job for job, outcome in recalled if outcome is None], self._record)

    def _record(self, job: Job, outcome: Outcome) -> None:
        # A solver that catches every exception turns Ctrl-C into a failure, which is no fault of the design.
        if self._journal is not None and not (outcome.error and self.interrupts.pressed):
            self._journal.record(job, outcome)
