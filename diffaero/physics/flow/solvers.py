"""Pseudo-transient Newton-Krylov iteration."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from diffaero.numerics.gmres import Operator, gmres
from diffaero.physics.flow.equations import Equations
from diffaero.physics.flow.loads import Loads
from diffaero.physics.flow.preconditioner import Factors
from diffaero.physics.flow.residual import EDDY_UNIT, Flight

_LINEAR_TOLERANCE, _LINEAR_ITERATIONS = 0.05, 12
# The largest change in one step: of density and pressure over themselves, and of velocity over the speed of sound.
_LARGEST_CHANGE = 0.35
_LOWEST_CFL, _HIGHEST_CFL = 1e-3, 1e12
_COLD_CFL, _COLD_STEPS = 2.0, 120
# Whole steps can hop to and fro across a solution. A march that ends below this residual goes on in half steps.
_NEARLY_STEADY, _HALF_STEPS = 1e-4, 40
_LOG = logging.getLogger("diffaero.flow")


class Attempt(NamedTuple):
    """Where an iteration ended."""

    state: np.ndarray
    residual: float
    """The root mean square."""
    steps: int


def from_free_stream(equations: Equations, tolerance: float, linear: LinearSolver) -> Attempt:
    """Iterate with no earlier solution to start from."""
    first = march(equations, equations.first_guess(), _COLD_CFL, _COLD_STEPS, tolerance, linear)
    if not tolerance < first.residual < _NEARLY_STEADY:
        return first
    second = march(equations, first.state, _HIGHEST_CFL, _HALF_STEPS, tolerance, linear, share=0.5)
    return second._replace(steps=first.steps + second.steps)


@np.errstate(all="ignore")  # A step that overflows is refused by the line search.
def march(
    equations: Equations,
    state: np.ndarray,
    cfl: float,
    steps: int,
    tolerance: float,
    linear: LinearSolver,
    share: float = 1.0,
) -> Attempt:
    """Iterate from `state` until the residual is below `tolerance`, by at most `steps` times a `share` of a step."""
    residual = equations.residual(state)
    taken = 0
    while taken < steps and cfl > _LOWEST_CFL and _size(residual) > tolerance:
        product, factorize = equations.linearized(state, 1 / cfl), partial(equations.factorize, state, 1 / cfl)
        change, _ = linear.solve(product, factorize, -residual, _LINEAR_TOLERANCE, _LINEAR_ITERATIONS)
        state, residual, length, fall = _line_search(equations, state, residual, share * change, cfl)
        taken += 1
        _LOG.debug("step %d: CFL %.1e, length %.3f, residual %.2e", taken, cfl, length, _size(residual))
        cfl = min(cfl * _cfl_factor(length, fall), _HIGHEST_CFL)
    return Attempt(state, _size(residual), taken)


def _line_search(
    equations: Equations, state: np.ndarray, residual: np.ndarray, change: np.ndarray, cfl: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The new state, its residual, the share of `change` taken, and the unsteady residual over the old residual."""
    largest = max(np.abs(change[[0, 3]] / state[[0, 3]]).max(), np.abs(change[1:3]).max())
    length = _LARGEST_CHANGE / max(largest, _LARGEST_CHANGE)
    # The turbulence variable may fall by 90 %, or by one viscosity where it is smaller than that.
    floor = np.where(state[4:] > 1 / EDDY_UNIT, 0.1 * state[4:], state[4:] - 1 / EDDY_UNIT)
    for _ in range(5 if largest else 0):
        trial = state + length * change
        trial[4:] = np.maximum(trial[4:], floor)
        new = equations.residual(trial)
        fall = _size(new + (trial - state) / cfl) / _size(residual)
        if fall < 1.5:
            return trial, new, length, fall
        length /= 2
    return state, residual, 0.0, 1.0


def _cfl_factor(length: float, fall: float) -> float:
    if length == 1:
        return 4 if fall < 0.3 else 2
    return 1 if length > 0.3 else 0.5 if length > 0.05 else 0.1


def _size(residual: np.ndarray) -> float:
    return float(np.sqrt(np.mean(residual**2)))


# This leaves an error of a few millionths in a gradient.
_TOLERANCE, _ITERATIONS = 1e-7, 20


def gradient(
    equations: Equations, state: np.ndarray, weights: Loads, linear: LinearSolver
) -> tuple[np.ndarray, Flight]:
    """The derivatives of a weighted sum of the loads in the nodes and the flight state. NaN if the solve fails."""
    product = partial(equations.on_state, state, weights=jax.tree.map(np.zeros_like, weights))
    rhs = -equations.on_state(state, np.zeros(state.shape), weights)
    factorize = partial(equations.factorize, state, 0.0)
    adjoint, error = linear.solve(product, factorize, rhs, _TOLERANCE, _ITERATIONS, transposed=True)
    return equations.on_inputs(state, adjoint if error <= 10 * _TOLERANCE else adjoint * np.nan, weights)


class LinearSolver:
    """GMRES on exact products, preconditioned by the factors of whichever Jacobian was factorised last."""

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
