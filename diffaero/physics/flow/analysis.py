"""`solve_flow`: the host's Newton solver as a JAX function, whose reverse derivative is the adjoint."""

from typing import Any

import jax
import numpy as np

from diffaero.numerics.parallel.host import on_host
from diffaero.physics.flow import limits
from diffaero.physics.flow.equations import Equations
from diffaero.physics.flow.mesh import o_mesh
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.flow.result import Flow, Loads, Status, failed_flow
from diffaero.physics.flow.solvers import LinearSolver, adjoint_gradient, cold_start, flow_of, newton
from diffaero.physics.geometry.section import Section

# The tolerance leaves about 1e-9 in the lift. A few plain Newton steps more make it fit for finite differences.
_TOLERANCE = 1e-11
_POLISHING_STEPS = 2


def solve_flow(
    section: Section, *, mach: Any, reynolds: Any, alpha: Any, mesh: tuple[int, int] = limits.DEFAULT_MESH
) -> Flow:
    """The steady flow round a section: fully turbulent with Spalart-Allmaras, or inviscid for `reynolds=None`.

    `alpha` is in degrees from the x axis, and `mesh` counts the cells round the section and outwards. `jax.grad`,
    `jit` and `vmap` accept this function, with derivatives in the section's points and the three numbers.
    """
    section = limits.checked_section(section)
    flight = limits.checked_flight(mach, reynolds, alpha)
    cells = limits.checked_mesh(mesh)
    flow = _steady_flow(o_mesh(section.x, section.y, flight.reynolds, cells), flight)
    return flow._replace(flight=flight)


@jax.custom_vjp
def _steady_flow(nodes: Any, flight: FlightCondition) -> Flow:
    return _forward(nodes, flight)[0]


def _forward(nodes: Any, flight: FlightCondition) -> tuple[Flow, tuple]:
    flow, state = on_host(_solve, _unsolved(np.zeros(nodes.shape), flight, Status.NO_MESH), nodes, flight)
    return flow, (nodes, flight, state)


def _backward(saved: tuple, weights: Flow) -> tuple[Any, FlightCondition]:
    load_weights = Loads(*weights[: len(Loads._fields)])
    nodes, flight, state = saved
    d_nodes, d_flight = on_host(_gradient, (nodes, flight), nodes, flight, state, load_weights)
    return d_nodes + weights.nodes, d_flight


_steady_flow.defvjp(_forward, _backward)


def _solve(nodes: np.ndarray, flight: FlightCondition) -> tuple[Flow, np.ndarray]:
    """The flow and its state, which is NaN unless it converged."""
    if not limits.in_range(flight):
        return _unsolved(nodes, flight, Status.OUT_OF_RANGE)
    equations = Equations(nodes, flight)
    if not equations.unfolded:
        return _unsolved(nodes, flight, Status.NO_MESH)
    linear = LinearSolver()
    iterate = cold_start(equations, _TOLERANCE, linear)
    if iterate.residual <= _TOLERANCE:
        polished = newton(equations, iterate.state, np.inf, _POLISHING_STEPS, 0.0, linear)
        iterate = polished._replace(steps=iterate.steps + polished.steps)
    flow = flow_of(equations, iterate, _TOLERANCE)
    return flow, np.where(flow.converged, iterate.state, np.nan)


def _unsolved(nodes: np.ndarray, flight: FlightCondition, status: Status) -> tuple[Flow, np.ndarray]:
    flow = failed_flow(nodes, status)
    n_variables = 4 if flight.reynolds is None else 5
    return flow, np.full((n_variables, *flow.local_mach.shape), np.nan)


def _gradient(
    nodes: np.ndarray, flight: FlightCondition, state: np.ndarray, weights: Loads
) -> tuple[np.ndarray, FlightCondition]:
    if np.isnan(state).any():
        return jax.tree.map(lambda value: value * np.nan, (nodes, flight))
    return adjoint_gradient(Equations(nodes, flight), state, weights, LinearSolver())
