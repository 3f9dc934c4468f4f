"""Flows round many shapes near one section: one mesh is warped to each, and the nearest solution is its warm start."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.numerics.parallel.batching import one_blas_thread
from diffaero.physics.flow import limits
from diffaero.physics.flow.equations import Equations
from diffaero.physics.flow.mesh import o_mesh, warp_matrix
from diffaero.physics.flow.result import Flow, Status, failed_flow, uniform_loads
from diffaero.physics.flow.solvers import Iterate, LinearSolver, adjoint_gradient, cold_start, flow_of, newton
from diffaero.physics.geometry.section import Section

_TOLERANCE = 1e-9
# For a move below the usual one, in chords, the tolerance falls in proportion, as far as the tightest.
_USUAL_MOVE = 2e-3
_TIGHTEST = 1e-12
# The CFL numbers of a warm start from the nearest solution and from the baseline's, and the most steps of either.
_NEAREST_CFL = 1000.0
_BASELINE_CFL = 100.0
_WARM_STEPS = 60
# Over all stored states, which then take 100 MB. The oldest is dropped first.
_STORED_CELLS = 2_500_000


class Gradients(NamedTuple):
    """Axis 0 holds the derivatives of cl and of cd."""

    displacement: np.ndarray
    """Shape (2, around, 2)."""
    alpha: np.ndarray
    """Shape (2,), per degree."""


class _Solved(NamedTuple):
    """A converged state, and the displacement of the wall in the stream's axes that it belongs to."""

    position: np.ndarray
    state: np.ndarray


class FlowSolver:
    """One base mesh and flight condition, for NumPy arrays on the host. `alpha` is the baseline's, in degrees."""

    def __init__(
        self, section: Section, *, mach: float, reynolds: float | None, alpha: float, mesh: Any = limits.DEFAULT_MESH
    ) -> None:
        section = limits.checked_section(section)
        self._flight = limits.checked_flight(mach, reynolds, alpha)
        self._nodes = np.asarray(o_mesh(section.x, section.y, self._flight.reynolds, limits.checked_mesh(mesh)))
        self._warp = warp_matrix(self._nodes)
        self._solutions: deque[_Solved] = deque(maxlen=_STORED_CELLS // self._nodes[1:, :, 0].size)
        self._baseline: _Solved | None = None
        self._failure: tuple[np.ndarray, Iterate] | None = None
        self._linear = LinearSolver()

    @property
    def wall(self) -> np.ndarray:
        """Shape (around, 2): the nodes that a displacement moves."""
        return self._nodes[0]

    def solve(self, displacement: np.ndarray | None = None, alpha: float | None = None) -> Flow:
        """The flow with `wall` moved by `displacement`, in chords. Either argument defaults to the baseline's."""
        with one_blas_thread():
            flow, equations, _ = self._solve(displacement, alpha)
        return flow._replace(flight=equations.flight)

    def gradients(self, displacement: np.ndarray | None = None, alpha: float | None = None) -> Gradients:
        """By the adjoint of the flow that `solve` gives, which is not solved again if it is stored. NaN if it fails."""
        with one_blas_thread():
            flow, equations, state = self._solve(displacement, alpha)
            if not flow.converged:
                return Gradients(np.full((2, *self.wall.shape), np.nan), np.full(2, np.nan))
            zero = uniform_loads(self._nodes, 0.0)
            d_wall = []
            d_alpha = []
            for weights in (zero._replace(cl=np.float64(1)), zero._replace(cd=np.float64(1))):
                d_nodes, d_flight = adjoint_gradient(equations, state, weights, self._linear)
                d_wall.append(np.tensordot(self._warp, d_nodes, ((0, 1), (0, 1))))
                d_alpha.append(d_flight.alpha)
            return Gradients(np.array(d_wall), np.array(d_alpha))

    def _solve(self, displacement: np.ndarray | None, alpha: float | None) -> tuple[Flow, Equations, np.ndarray]:
        displacement = np.zeros(self.wall.shape) if displacement is None else np.asarray(displacement, float)
        if displacement.shape != self.wall.shape:
            raise InputError(f"displacement has shape {displacement.shape}. Give the wall's, {self.wall.shape}.")
        base = self._flight
        flight = limits.checked_flight(base.mach, base.reynolds, base.alpha if alpha is None else alpha)
        equations = Equations(self._nodes + self._warp @ displacement, flight)
        if not equations.unfolded:
            return failed_flow(equations.nodes, Status.NO_MESH), equations, equations.first_guess()

        # The wall as the stream sees it, turned about the middle of the chord.
        position = displacement - np.radians(flight.alpha) * np.outer(self.wall[:, 0] - 0.5, [0, 1])
        # A failure is the costliest solve, and a design's warnings ask for its flow again straight after its values.
        if self._failure is not None and np.array_equal(self._failure[0], position):
            iterate = self._failure[1]
        else:
            iterate = self._converge(equations, position)
        flow = flow_of(equations, iterate, _TOLERANCE)
        self._failure = None if flow.converged else (position, iterate)
        if flow.converged and iterate.steps:
            self._solutions.append(_Solved(position, iterate.state))
            if self._baseline is None:
                self._baseline = self._solutions[-1]
        return flow, equations, iterate.state

    def _converge(self, equations: Equations, position: np.ndarray) -> Iterate:
        """Try from the nearest solution, then from the first one, then from the free stream."""
        starts = []
        tolerance = _TOLERANCE
        if self._baseline is not None:
            candidates = [self._baseline, *self._solutions]
            nearest = min(candidates, key=lambda known: np.sum((known.position - position) ** 2))
            starts = [(nearest.state, _NEAREST_CFL), (self._baseline.state, _BASELINE_CFL)]
            # A small move needs a small error, or differences of the forces would be noise.
            move = np.abs(nearest.position - position).max()
            if move:
                tolerance = np.clip(_TOLERANCE * move / _USUAL_MOVE, _TIGHTEST, _TOLERANCE)
        steps = 0
        for state, cfl in starts:
            iterate = newton(equations, state, cfl, _WARM_STEPS, tolerance, self._linear)
            steps += iterate.steps
            if iterate.residual <= _TOLERANCE:
                return iterate._replace(steps=steps)
        iterate = cold_start(equations, _TOLERANCE, self._linear)
        return iterate._replace(steps=steps + iterate.steps)
