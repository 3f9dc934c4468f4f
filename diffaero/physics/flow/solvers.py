"""The steady state by pseudo-transient Newton-Krylov iteration, and its discrete adjoint.

Both solve linear systems in the residual's Jacobian, so they share one preconditioned GMRES solver.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from diffaero.numerics.gmres import Operator, gmres
from diffaero.physics.flow.equations import Equations
from diffaero.physics.flow.preconditioner import Factors
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.flow.result import Flow, Loads, Status, failed_flow
from diffaero.physics.flow.turbulence import EDDY_UNIT

# Of GMRES, within a Newton step.
_LINEAR_TOLERANCE = 0.05
_LINEAR_ITERATIONS = 12
# Of GMRES, for the adjoint. This leaves an error of a few millionths in a gradient.
_ADJOINT_TOLERANCE = 1e-7
_ADJOINT_ITERATIONS = 20
# The largest change in one step: of density and pressure over themselves, and of velocity over the speed of sound.
_LARGEST_CHANGE = 0.35
_LINE_SEARCH_TRIALS = 5
_LOWEST_CFL = 1e-3
_HIGHEST_CFL = 1e12
_COLD_CFL = 2.0
_COLD_STEPS = 120
# Full Newton steps can oscillate about a solution. A cold start that ends below this residual goes on in half steps.
_NEARLY_STEADY = 1e-4
_HALF_STEPS = 40
_LOG = logging.getLogger("diffaero.flow")


class Iterate(NamedTuple):
    """Where a Newton iteration ended, whether or not it converged."""

    state: np.ndarray
    residual: float
    """The root mean square."""
    steps: int


class LinearSolver:
    """GMRES on exact Jacobian-vector products, with a lagged preconditioner: the factors of an earlier Jacobian."""

    def __init__(self) -> None:
        self._factors: Factors | None = None

    def solve(
        self,
        product: Operator,
        factorize: Callable[[], Factors],
        rhs: np.ndarray,
        tolerance: float,
        iterations: int,
        transposed: bool = False,
    ) -> tuple[np.ndarray, float]:
        """The solution and its relative residual. `factorize` is called if the old factors need more `iterations`."""
        precondition = Factors.solve_transposed if transposed else Factors.solve
        if self._factors:
            solution, error = gmres(product, partial(precondition, self._factors), rhs, tolerance, iterations)
            if error <= tolerance:
                return solution, error
        self._factors = None  # Their memory is free before the new ones need it.
        self._factors = factorize()
        return gmres(product, partial(precondition, self._factors), rhs, tolerance, iterations)


@np.errstate(all="ignore")  # A step that overflows is refused by the line search.
def newton(
    equations: Equations,
    state: np.ndarray,
    cfl: float,
    steps: int,
    tolerance: float,
    linear: LinearSolver,
    relaxation: float = 1.0,
) -> Iterate:
    """Pseudo-transient continuation from `state`, until the residual is below `tolerance` or `steps` are taken.

    Each step is one of implicit Euler with local time steps, times `relaxation`. The CFL number starts at `cfl` and
    grows while steps succeed, so that the method ends as Newton's.
    """
    residual = equations.residual(state)
    taken = 0
    while taken < steps and cfl > _LOWEST_CFL and _rms(residual) > tolerance:
        product = equations.linearized(state, 1 / cfl)
        factorize = partial(equations.factorize, state, 1 / cfl)
        change, _ = linear.solve(product, factorize, -residual, _LINEAR_TOLERANCE, _LINEAR_ITERATIONS)
        state, residual, length, reduction = _line_search(equations, state, residual, relaxation * change, cfl)
        taken += 1
        _LOG.debug("step %d: CFL %.1e, length %.3f, residual %.2e", taken, cfl, length, _rms(residual))
        cfl = min(cfl * _cfl_factor(length, reduction), _HIGHEST_CFL)
    return Iterate(state, _rms(residual), taken)


def cold_start(equations: Equations, tolerance: float, linear: LinearSolver) -> Iterate:
    """Iterate from the free stream, with no earlier solution to start from."""
    first = newton(equations, equations.first_guess(), _COLD_CFL, _COLD_STEPS, tolerance, linear)
    if not tolerance < first.residual < _NEARLY_STEADY:
        return first
    second = newton(equations, first.state, _HIGHEST_CFL, _HALF_STEPS, tolerance, linear, relaxation=0.5)
    return second._replace(steps=first.steps + second.steps)


def flow_of(equations: Equations, iterate: Iterate, tolerance: float) -> Flow:
    """The result of an iteration, which has loads only if its residual is within `tolerance`."""
    flow = failed_flow(equations.nodes, Status.UNSTEADY, iterate.residual, iterate.steps)
    if iterate.residual <= tolerance:
        loads = jax.tree.map(lambda load: load[()], equations.loads(iterate.state))
        return flow._replace(**loads._asdict(), status=np.int64(Status.CONVERGED))
    return flow


def adjoint_gradient(
    equations: Equations, state: np.ndarray, weights: Loads, linear: LinearSolver
) -> tuple[np.ndarray, FlightCondition]:
    """The derivatives of a weighted sum of the loads in the nodes and the flight condition, at a converged `state`.

    They take one solve with the transposed Jacobian, and are NaN if that fails.
    """
    product = partial(equations.state_vjp, state, weights=jax.tree.map(np.zeros_like, weights))
    rhs = -equations.state_vjp(state, np.zeros(state.shape), weights)
    factorize = partial(equations.factorize, state, 0.0)
    adjoint, error = linear.solve(product, factorize, rhs, _ADJOINT_TOLERANCE, _ADJOINT_ITERATIONS, transposed=True)
    solved = error <= 10 * _ADJOINT_TOLERANCE
    return equations.inputs_vjp(state, adjoint if solved else adjoint * np.nan, weights)


def _line_search(
    equations: Equations, state: np.ndarray, residual: np.ndarray, change: np.ndarray, cfl: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The new state, its residual, the fraction of `change` taken, and the unsteady residual over the old residual."""
    largest = max(np.abs(change[[0, 3]] / state[[0, 3]]).max(), np.abs(change[1:3]).max())
    if largest == 0:
        return state, residual, 0.0, 1.0
    length = _LARGEST_CHANGE / max(largest, _LARGEST_CHANGE)
    # The turbulence variable may fall by 90 %, or by one viscosity where it is smaller than that.
    floor = np.where(state[4:] > 1 / EDDY_UNIT, 0.1 * state[4:], state[4:] - 1 / EDDY_UNIT)
    for _ in range(_LINE_SEARCH_TRIALS):
        trial = state + length * change
        trial[4:] = np.maximum(trial[4:], floor)
        trial_residual = equations.residual(trial)
        reduction = _rms(trial_residual + (trial - state) / cfl) / _rms(residual)
        if reduction < 1.5:
            return trial, trial_residual, length, reduction
        length /= 2
    return state, residual, 0.0, 1.0


def _cfl_factor(length: float, reduction: float) -> float:
    """The CFL number grows after a full step, and shrinks after one that the line search cut short."""
    if length == 1:
        return 4 if reduction < 0.3 else 2
    if length > 0.3:
        return 1
    return 0.5 if length > 0.05 else 0.1


def _rms(residual: np.ndarray) -> float:
    return float(np.sqrt(np.mean(residual**2)))
