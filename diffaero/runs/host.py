"""A run on a host problem, whose solver runs outside JAX.

Each round has two compiled halves, `ask` and `tell`, and the solver is called from Python between them.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.core.external.dispatch import Dispatcher
from diffaero.core.external.interface import Job, Outcome
from diffaero.core.problem import Description, Problem
from diffaero.errors import InputError
from diffaero.numerics.parallel.devices import require_single_process
from diffaero.optimizers.interface import Merit, Optimizer, Query, Reply
from diffaero.runs import loop
from diffaero.runs.driver import Chunk, Run, with_array_settings
from diffaero.runs.folder import DESIGNS, HOST_FILES, RunFolder
from diffaero.runs.journal import Journal
from diffaero.runs.result import Failure, Result


class _Shape(Description):
    """A description that equals any other for which the same programs are compiled. Bounds are arrays there."""

    def _key(self) -> tuple[Any, ...]:
        kinds = tuple((v.levels, v.ordered, v.lower == v.upper) for v in self.variables)
        return kinds, tuple(o.sign for o in self.objectives), len(self.constraints), self.reference

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Shape) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class ShapeOnlyProblem(Problem):
    """A host problem without its solver. The optimiser is shown this, so problems of one shape compile once."""

    differentiable: bool = eqx.field(static=True)
    costly: bool = eqx.field(static=True)

    def __init__(self, problem: Problem) -> None:
        described = problem.description
        entries = {entry.name: getattr(described, entry.name) for entry in dataclasses.fields(described)}
        super().__init__(_Shape(**entries))
        self.differentiable = problem.has_derivatives
        self.costly = problem.is_costly

    @property
    def has_derivatives(self) -> bool:
        return self.differentiable

    @property
    def is_costly(self) -> bool:
        return self.costly

    def compute(self, x: Array) -> tuple[Array, Array]:
        raise NotImplementedError("An optimiser asks for evaluations, and never makes them.")


class SolverOutputs(NamedTuple):
    """What the solver gave for a query, row for row. NaN stands for whatever failed or was not asked."""

    values: np.ndarray
    """Shape (n, n_obj + n_con)."""
    jacobians: np.ndarray
    """Shape (m, n_obj + n_con, n_var), for the rows that have merits."""

    @classmethod
    def blank(cls, problem: Problem, query: Query) -> "SolverOutputs":
        """With no row filled in."""
        width = problem.n_obj + problem.n_con
        count = n_gradient_rows(query)
        return cls(
            values=np.full((len(query.u), width), np.nan), jacobians=np.full((count, width, problem.n_var), np.nan)
        )


@dataclass
class HostRun(Run):
    """A run that takes one round at a time, and calls the solver in each.

    Every live row is one call of the solver and one evaluation, even of a design that was seen before. So the counts
    are those of the compiled loop, and a Jacobian is always asked for straight after its values.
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
    def constructor(cls, problem: Any, executor: Executor | None, workers: int | None) -> Iterator[Callable[..., Run]]:
        require_single_process(f"{problem.description.name} runs outside JAX, and", "Give it workers or an executor")
        with Dispatcher(problem.solver, executor, workers) as dispatcher:
            yield functools.partial(cls, dispatcher=dispatcher)

    @staticmethod
    def traced(problem: Problem) -> ShapeOnlyProblem:
        return ShapeOnlyProblem(problem)

    def _verified(self, result: Result) -> Result:
        self.dispatcher.close()  # A finer model needs the memory that the workers hold.
        return super()._verified(result)

    def _advance(self, state: loop.RunState, rounds: int, until: int) -> Chunk:
        outline: Any = self._traced_problem
        arguments = outline, with_array_settings(self.optimizer), state, self._limits
        code, query, x = jax.device_get(ask(*arguments))
        stop = loop.Stop(int(code))
        outputs = SolverOutputs.blank(self.problem, query)
        columns = loop.empty_history(self.problem, state)
        if stop != loop.Stop.UNFINISHED:
            return Chunk(state=state, stop=stop, rounds=0, history=columns)
        if not rounds:
            # Compiling now keeps its time apart, and shows a mistake before anything has been paid for.
            jitted: Any = tell
            jitted.lower(*arguments, query, outputs).compile()
            return Chunk(state=state, stop=stop, rounds=0, history=columns)

        failures = self._evaluate_rows(outputs, x, np.flatnonzero(query.live).tolist())
        state, row = jax.device_get(tell(*arguments, query, outputs))
        finished = int(state.optimizer.generation > self.state.optimizer.generation)
        history = {name: np.full(finished, value) for name, value in zip(columns, row, strict=True)}
        return Chunk(state=state, stop=stop, rounds=1, history=history, failures=failures)

    def _evaluate_rows(self, outputs: SolverOutputs, x: np.ndarray, rows: list[int]) -> tuple[Failure, ...]:
        """Evaluate these rows. Each has its number beforehand, so the order in which they finish has no effect."""
        first = int(self.state.n_evals) + 1
        folder = self.folder.path / DESIGNS if self.folder else None
        jobs = [
            Job(first + i, x[row], wants_jacobian=row < len(outputs.jacobians), folder=folder)
            for i, row in enumerate(rows)
        ]
        errors = {}
        for done, (job, outcome) in enumerate(self._outcomes(jobs), 1):
            row = rows[job.number - first]
            if outcome.values is not None:
                outputs.values[row] = outcome.values
            if outcome.jacobian is not None and job.wants_jacobian:
                outputs.jacobians[row] = outcome.jacobian
            if outcome.error:
                errors[job.number] = Failure(
                    evaluation=job.number,
                    x=job.x.copy(),
                    message=outcome.error,
                    gradient_only=outcome.values is not None,
                )
            self._show_progress(done)
            self.interrupts.check()
        failures = tuple(errors[number] for number in sorted(errors))
        if first == 1 and jobs and np.isnan(outputs.values).all() and not self.state.optimizer.population.ok.any():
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


def n_gradient_rows(query: Query) -> int:
    """How many rows of a query, from the first, want gradients."""
    return 0 if query.merits is None or not query.merits.weights.size else len(query.merits.weights)


@eqx.filter_jit
def ask(
    problem: ShapeOnlyProblem, optimizer: Optimizer, state: loop.RunState, limits: loop.Limits
) -> tuple[Array, Query, Array]:
    """A `Stop`, the next query, and its designs in their own units."""
    query = optimizer.ask(problem, state.optimizer)
    return loop.reason_to_stop(problem, optimizer, state, limits), query, problem.space.to_design(query.u)


@eqx.filter_jit
def tell(
    problem: ShapeOnlyProblem,
    optimizer: Optimizer,
    state: loop.RunState,
    limits: loop.Limits,
    query: Query,
    outputs: SolverOutputs,
) -> tuple[loop.RunState, list[Array]]:
    """The state after the round, and its row of history."""
    f, g = jnp.split(outputs.values, [problem.n_obj], axis=1)
    ok = jnp.isfinite(outputs.values).all(axis=1)
    gradients = None
    if query.merits is not None:
        count = len(outputs.jacobians)
        u = query.u[:count]
        _, dx_du = jax.jvp(problem.space.to_design, (u,), (jnp.ones_like(u),))
        if count:
            gradients = jax.vmap(_gradients)(query.merits, g[:count], outputs.jacobians, dx_du)
    state = loop.apply_reply(problem, optimizer, state, limits, query, Reply(f, g, ok, gradients))
    return state, list(loop.history_row(problem, state).values())


def _gradients(merits: Merit, g: Array, jacobian: Array | np.ndarray, dx_du: Array) -> Array:
    """The gradients in the unit box of one design's merits, all from its one Jacobian."""
    cotangents = lax.map(lambda merit: jnp.concatenate([merit.weights, merit.pull(g)]), merits)
    # A derivative that is not finite spoils only the merits that use it, and none if its variable cannot move.
    finite = jnp.isfinite(jacobian)
    spoilt = ((cotangents != 0) @ ~finite) & (dx_du != 0)[None]
    return jnp.where(spoilt, jnp.nan, cotangents @ jnp.where(finite, jacobian, 0) * dx_du[None])
