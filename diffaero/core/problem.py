"""What an optimiser is given: variables, objectives, constraints, and the analysis that joins them."""

import copy
import logging
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.config import require_float64
from diffaero.core.description import (
    MAX_CONSTRAINTS,
    MAX_OBJECTIVES,
    Description,
    check_counts,
    check_names,
    count_outputs,
    declared_variables,
    describe_function,
    split_outputs,
)
from diffaero.core.description import Objective as Objective
from diffaero.core.external.dispatch import Dispatcher
from diffaero.core.external.function import FunctionSolver
from diffaero.core.external.interface import Job, Solver, checked_time_limit
from diffaero.core.variables import Space, Variable
from diffaero.core.verification import Recheck
from diffaero.errors import InputError, true_or_false, whole_number
from diffaero.numerics.parallel.batching import Batching, map_live_rows, serial_lapack
from diffaero.numerics.parallel.devices import gather_to_host, synchronize


class Evaluation(NamedTuple):
    """The objectives and constraints of one design, or of several along a leading axis."""

    f: Array
    """Minimised."""
    g: Array
    """Feasible where at most zero."""
    ok: Array
    """False for a failed design: some value is NaN or infinite."""


class Problem(eqx.Module):
    """A design problem. Get one from `get_problem`, `Problem.from_function` or `Problem.from_callable`."""

    description: Description = eqx.field(static=True)
    space: Space
    batching: Batching = eqx.field(static=True)

    def __init__(self, description: Description, batching: Batching | None = None) -> None:
        check_counts(len(description.variables), len(description.objectives), len(description.constraints))
        check_names(description)
        self.description = description
        self.space = Space(description.variables)
        self.batching = batching or Batching()

    def __hash__(self) -> int:
        # `jax.jit(problem.evaluate)` hashes the problem, and a module's own hash fails on its arrays.
        return hash(self.description)

    @staticmethod
    def from_function(
        fn: Callable[[Array], Any],
        lower: ArrayLike | Sequence[float] | None = None,
        upper: ArrayLike | Sequence[float] | None = None,
        *,
        variables: Sequence[Variable] | None = None,
        reference: Sequence[float] | None = None,
        chunk_size: int | None = None,
        spread: bool = False,
    ) -> "Problem":
        """A problem from a JAX function of one design, which returns `f` or the tuple `(f, g)`.

        Args:
            fn: takes shape (n_var,). It marks a failed analysis by returning NaN. Whatever else it reads is
                fixed now: to change a parameter, make a new problem.
            lower, upper: the bounds of continuous variables; one of them may be a single number.
            variables: instead of bounds, for named, integer or choice variables.
            reference: a reference point, to follow the hypervolume of two objectives during a run.
            chunk_size: for a costly `fn`, evaluate this many designs at a time.
            spread: for a costly `fn`, share each batch between all of JAX's devices. A CPU device then takes one
                design at a time, unless `chunk_size` is given.
        """
        return _FunctionProblem(fn, declared_variables(lower, upper, variables), reference, chunk_size, spread)

    @staticmethod
    def from_callable(
        fn: Callable[[np.ndarray], Any],
        lower: ArrayLike | Sequence[float] | None = None,
        upper: ArrayLike | Sequence[float] | None = None,
        n_obj: int = 2,
        n_con: int = 0,
        jacobian: Callable[[np.ndarray], Any] | None = None,
        *,
        variables: Sequence[Variable] | None = None,
        reference: Sequence[float] | None = None,
        time_limit: float | None = None,
    ) -> "Problem":
        """A problem from any Python function of one design, which returns `f` or the tuple `(f, g)`.

        Args:
            fn: takes a NumPy array of shape (n_var,). If it raises, or returns anything but finite numbers, that
                design has failed. It is not called until a design is evaluated.
            lower, upper, variables, reference: as for `from_function`.
            n_obj, n_con: the lengths of `f` and `g`.
            jacobian: returns shape (n_obj + n_con, n_var), or the pair of its parts for `f` and `g`. It is only
                ever called straight after `fn`, on the same design and in the same process.
            time_limit: the seconds that one call may take. With it the calls are made in a worker process.
        """
        functions = {"fn": fn} if jacobian is None else {"fn": fn, "jacobian": jacobian}
        for name, function in functions.items():
            if not callable(function):
                raise InputError(f"{name} is {function!r}. Give a function of one design.")
        n_obj = whole_number("n_obj", n_obj, 1, MAX_OBJECTIVES)
        n_con = whole_number("n_con", n_con, 0, MAX_CONSTRAINTS)
        description = describe_function(fn, declared_variables(lower, upper, variables), n_obj, n_con, reference)
        return HostProblem(description, FunctionSolver(functions, n_obj, n_con, checked_time_limit(time_limit)))

    @abstractmethod
    def compute(self, x: Array) -> tuple[Array, Array]:
        """`f` and `g` of one design, unchecked. A kind of problem defines this."""

    def compute_for_search(self, x: Array) -> tuple[Array, Array]:
        """`compute`, with the derivatives that optimisers follow. A kind whose true ones mislead defines this."""
        return self.compute(x)

    @property
    def has_derivatives(self) -> bool:
        """Whether an optimiser may ask for gradients."""
        return True

    @property
    def is_costly(self) -> bool:
        """Whether an evaluation takes seconds, and its whole Jacobian no longer."""
        return False

    @property
    def suits_descent(self) -> bool:
        """Whether it has one objective, which its true derivatives are known to lead far down in every variable."""
        return False

    @property
    def has_search_directions(self) -> bool:
        """Whether the derivatives of `evaluate_for_search` differ from the true ones."""
        return type(self).compute_for_search is not Problem.compute_for_search

    def outputs(self, x: Array) -> dict[str, Array]:
        """The named outputs of one design, unchecked. A kind of problem may offer more than `f` and `g`."""
        f, g = self.compute(x)
        objectives = {o.name: o.sign * value for o, value in zip(self.description.objectives, f, strict=True)}
        return objectives | dict(zip(self.description.constraints, g, strict=True))

    def recheck(self, x: np.ndarray, f: np.ndarray) -> Recheck | None:
        """Verify a Pareto front by a finer model. A kind of problem that has one defines this, and runs end with it."""
        return None

    def warnings(self, x: ArrayLike) -> list[str]:
        """Why the results of one design are not to be trusted. The list is empty inside the model's validity.

        Each warning starts with its subject and a colon, and names the quantity, its value, the limit and the remedy.
        `jit`, `vmap` and `grad` do not accept this.
        """
        x = self._as_designs(x)
        if isinstance(x, jax.core.Tracer):
            raise InputError("warnings gives text, so jit, vmap and grad cannot trace it. Call it outside them.")
        if x.ndim != 1:
            raise InputError(f"warnings takes one design, and x has shape {x.shape}. Call it for each row.")
        return self.find_warnings(np.asarray(x))

    def find_warnings(self, x: np.ndarray) -> list[str]:
        """`warnings`, unchecked. A kind of problem that knows its model's validity defines this."""
        return []

    @property
    def default_design(self) -> np.ndarray:
        """The one that a command takes if it is given none: the middle of the bounds, unless the kind has its own."""
        return np.asarray(self.from_unit(np.full(self.n_var, 0.5)))

    @property
    def unused_outputs(self) -> set[str]:
        """Those `outputs` that have no bearing on this problem, and are not printed."""
        return set()

    @property
    def output_units(self) -> dict[str, str]:
        """The units of those `outputs` that have one."""
        return {objective.name: objective.unit for objective in self.description.objectives}

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.description.variables)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return len(self.description.objectives)

    @property
    def n_con(self) -> int:
        """The number of constraints."""
        return len(self.description.constraints)

    @property
    def lower(self) -> Array:
        """The lowest value of each variable."""
        return self.space.lower

    @property
    def upper(self) -> Array:
        """The highest value of each variable."""
        return self.space.upper

    def from_unit(self, u: ArrayLike) -> Array:
        """The legal designs at points of the unit box, shape (n_var,) or (n, n_var)."""
        return _from_unit(self.space, self._as_designs(u))

    def evaluate(self, x: ArrayLike) -> Evaluation:
        """Evaluate designs of shape (n_var,) or (n, n_var), as they are: nothing is snapped or clipped.

        `jit`, `vmap` and `grad` accept this. Called outside them, it spreads a costly batch over the devices.
        Under `jax.distributed` every process must then make the same call.
        """
        x = self._as_designs(x)
        if x.ndim == 1 or not len(x) or not self.batching.spread or isinstance(jnp.sum(x), jax.core.Tracer):
            return _evaluate(self, x, searching=False)
        designs = gather_to_host(x)
        synchronize((self.description, designs))
        with serial_lapack(self.batching):
            return jax.tree.map(lambda a: jnp.asarray(np.asarray(a)), _evaluate_on_every_device(self, designs))

    def evaluate_for_search(self, x: ArrayLike) -> Evaluation:
        """The values of `evaluate`, whose derivatives are the surrogate gradients that optimisers follow.

        They are the true derivatives unless the problem `has_search_directions`. Then they point the way over
        steps and plateaus, and are not slopes of the values.
        """
        return _evaluate(self, self._as_designs(x), searching=True)

    def analyze(self, x: ArrayLike) -> dict[str, Array]:
        """Every named output of one design. `jit`, `vmap` and `grad` accept this."""
        x = self._as_designs(x)
        if x.ndim != 1:
            raise InputError(f"analyze takes one design, and x has shape {x.shape}. Use jax.vmap for several.")
        return _outputs(self, x)

    def pareto_front(self, n_points: int = 10_000) -> np.ndarray:
        """About `n_points` rows of `f` spread over the true front, where that is known."""
        raise InputError(f"The true front of {self.description.name} is not known. Compare hypervolumes instead.")

    def described_as(self, description: Description) -> "Problem":
        """The same problem under another description, which must have the same variables and outputs."""
        twin = copy.copy(self)
        object.__setattr__(twin, "description", description)
        return twin

    def _as_designs(self, x: ArrayLike) -> Array:
        require_float64()
        try:
            x = jnp.asarray(x, float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The design is not an array of numbers ({error}). Give {self.n_var} in each row."
            ) from None
        if x.ndim not in (1, 2) or x.shape[-1] != self.n_var:
            raise InputError(
                f"The design has shape {x.shape}, and {self.description.name} has {self.n_var} variables. "
                f"Give shape ({self.n_var},) or (n, {self.n_var})."
            )
        return x


def checked(f: Array, g: Array) -> Evaluation:
    """The evaluation of one design with these values."""
    return Evaluation(f, g, jnp.all(jnp.isfinite(f)) & jnp.all(jnp.isfinite(g)))


@jax.jit
def _from_unit(space: Space, u: Array) -> Array:
    return space.to_design(space.snap(u))


@eqx.filter_jit
def _outputs(problem: Problem, x: Array) -> dict[str, Array]:
    return OrderedDict(problem.outputs(x))  # JAX would sort the keys of a plain dict.


@eqx.filter_jit
def _evaluate(problem: Problem, x: Array, *, searching: bool) -> Evaluation:
    compute = problem.compute_for_search if searching else problem.compute
    if x.ndim == 1:
        return checked(*compute(x))
    if (chunk_size := problem.batching.rows_per_chunk(lambda x: compute(x), x)) is None:
        return jax.vmap(checked)(*jax.vmap(lambda x: compute(x))(x))
    # `lax.map` cannot put together chunks of an empty `g`.
    values = lax.map(lambda x: jnp.concatenate(compute(x)), x, batch_size=chunk_size if chunk_size > 1 else None)
    return jax.vmap(checked)(*jnp.split(values, [problem.n_obj], axis=1))


@eqx.filter_jit
def _evaluate_on_every_device(problem: Problem, x: np.ndarray) -> Evaluation:
    live = jnp.ones(len(x), bool)
    return map_live_rows(lambda x: checked(*problem.compute(x)), x, live, problem.batching, with_peers=True)


class HostProblem(Problem):
    """A problem whose solver runs outside JAX, a design at a time. `jit`, `vmap` and `grad` do not accept it."""

    solver: Solver

    def __init__(self, description: Description, solver: Solver) -> None:
        require_float64()
        super().__init__(description)
        self.solver = solver

    @property
    def has_derivatives(self) -> bool:
        return self.solver.has_jacobian

    def compute(self, x: Array) -> tuple[Array, Array]:
        return self.evaluate(x)[:2]

    def evaluate(self, x: ArrayLike, *, executor: Executor | None = None, workers: int | None = None) -> Evaluation:
        """Call the solver on each design. One that fails has NaN for its values, and its message is logged."""
        x = self._as_designs(x)
        if isinstance(x, jax.core.Tracer):
            raise InputError(
                f"{self.description.name} runs outside JAX, so jit, vmap and grad cannot trace it. "
                "Give evaluate an array of designs, or write the analysis in JAX for Problem.from_function."
            )
        jobs = [Job(number, design) for number, design in enumerate(np.atleast_2d(np.asarray(x)), 1)]
        values = np.full((len(jobs), self.n_obj + self.n_con), np.nan)
        with Dispatcher(self.solver, executor, workers) as dispatcher:
            for job, outcome in dispatcher.solve(jobs):
                if outcome.values is None:
                    logging.getLogger("diffaero").warning("Design %d failed. %s", job.number, outcome.error)
                else:
                    values[job.number - 1] = outcome.values
        values = values if x.ndim == 2 else values[0]
        return Evaluation(*map(jnp.asarray, (*np.split(values, [self.n_obj], -1), np.isfinite(values).all(-1))))

    def evaluate_for_search(self, x: ArrayLike) -> Evaluation:
        return self.evaluate(x)

    def analyze(self, x: ArrayLike) -> dict[str, Array]:
        x = self._as_designs(x)
        if x.ndim != 1:
            raise InputError(f"analyze takes one design, and x has shape {x.shape}. Use evaluate for several.")
        return self.outputs(x)


class _FunctionProblem(Problem):
    function: Callable[[Array], Any]

    def __init__(
        self,
        function: Callable[[Array], Any],
        variables: tuple[Variable, ...],
        reference: Sequence[float] | None,
        chunk_size: int | None,
        spread: bool,
    ) -> None:
        require_float64()
        description = describe_function(function, variables, *count_outputs(function, len(variables)), reference)
        spread = true_or_false("spread", spread)
        if chunk_size is not None:
            batching = Batching(whole_number("chunk_size", chunk_size, 1, 10**6), spread, fixed=True)
        else:
            # A design at a time batches none of the function's factorisations, which could hang: see `numerics.dense`.
            batching = Batching(1 if spread else None, spread)
        super().__init__(description, batching)
        self.function = function
        if not isinstance(function, eqx.Module):
            # Tracing now fixes the globals that it reads, and keeps apart two problems made from one function.
            self.function = jax.jit(lambda x: split_outputs(function(x)))
            jax.eval_shape(self.function, jax.ShapeDtypeStruct((len(variables),), float))

    def compute(self, x: Array) -> tuple[Array, Array]:
        f, g = split_outputs(self.function(x))
        return f.astype(x.dtype), g.astype(x.dtype)
