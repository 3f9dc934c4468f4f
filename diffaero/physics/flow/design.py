"""Flows round many shapes near one section, each started from the nearest that has converged."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.numerics.parallel.batching import one_blas_thread
from diffaero.physics.flow import limits
from diffaero.physics.flow.equations import Equations
from diffaero.physics.flow.mesh import o_mesh, warp_matrix
from diffaero.physics.flow.result import Flow, Status, failed_flow, flow_of, uniform_loads
from diffaero.physics.flow.solvers import Attempt, LinearSolver, from_free_stream, gradient, march
from diffaero.physics.geometry.section import Section

_TOLERANCE, _TIGHTEST, _USUAL_MOVE = 1e-9, 1e-12, 2e-3
_NEAREST_CFL, _BASELINE_CFL, _WARM_STEPS = 1000.0, 100.0, 60
# Over all stored states, which then take 100 MB. The oldest is dropped first.
_STORED_CELLS = 2_500_000


class Gradients(NamedTuple):
    """Axis 0 holds the derivatives of cl and of cd."""

    displacement: np.ndarray
    """Shape (2, around, 2)."""
    alpha: np.ndarray
    """Shape (2,), per degree."""


class _Solved(NamedTuple):
    place: np.ndarray
    state: np.ndarray


class FlowSolver:
    """One base mesh and flight state, for NumPy arrays on the host. `alpha` is the baseline's angle, in degrees."""

    def __init__(
        self, section: Section, *, mach: float, reynolds: float | None, alpha: float, mesh: Any = limits.DEFAULT_MESH
    ) -> None:
        section, self._flight = limits.checked_section(section), limits.checked_flight(mach, reynolds, alpha)
        self._nodes = np.asarray(o_mesh(section.x, section.y, self._flight.reynolds, limits.checked_mesh(mesh)))
        self._warp = warp_matrix(self._nodes)
        self._store: deque[_Solved] = deque(maxlen=_STORED_CELLS // self._nodes[1:, :, 0].size)
        self._baseline: _Solved | None = None
        self._linear = LinearSolver()

    @property
    def wall(self) -> np.ndarray:
        """Shape (around, 2): the nodes that a displacement moves."""
        return self._nodes[0]

    def solve(self, displacement: np.ndarray | None = None, alpha: float | None = None) -> Flow:
        """The flow with `wall` moved by `displacement`, in chords. Either argument defaults to the baseline's."""
        with one_blas_thread():
            return self._solve(displacement, alpha)[0]

    def gradients(self, displacement: np.ndarray | None = None, alpha: float | None = None) -> Gradients:
        """Those of the flow that `solve` gives, which is not solved again if it is in the store. NaN if it fails."""
        with one_blas_thread():
            flow, equations, state = self._solve(displacement, alpha)
            if not flow.converged:
                return Gradients(np.full((2, *self.wall.shape), np.nan), np.full(2, np.nan))
            zero, one = uniform_loads(self._nodes, 0.0), np.float64(1)
            weights = zero._replace(cl=one), zero._replace(cd=one)
            lift, drag = (gradient(equations, state, weight, self._linear) for weight in weights)
            on_wall = [np.tensordot(self._warp, on_nodes, ((0, 1), (0, 1))) for on_nodes, _ in (lift, drag)]
            return Gradients(np.array(on_wall), np.array([lift[1].alpha, drag[1].alpha]))

    def _solve(self, displacement: np.ndarray | None, alpha: float | None) -> tuple[Flow, Equations, np.ndarray]:
        displacement = np.zeros(self.wall.shape) if displacement is None else np.asarray(displacement, float)
        if displacement.shape != self.wall.shape:
            raise InputError(f"displacement has shape {displacement.shape}. Give the wall's, {self.wall.shape}.")
        flight = limits.checked_flight(*self._flight[:2], self._flight.alpha if alpha is None else alpha)
        equations = Equations(self._nodes + self._warp @ displacement, flight)
        if not equations.unfolded:
            return failed_flow(equations.nodes, Status.NO_MESH), equations, equations.first_guess()

        # The wall as the stream sees it, turned about the middle of the chord.
        place = displacement - np.radians(flight.alpha) * np.outer(self.wall[:, 0] - 0.5, [0, 1])
        attempt = self._converge(equations, place)
        flow = flow_of(equations, attempt, _TOLERANCE)
        if flow.converged and attempt.steps:
            self._store.append(_Solved(place, attempt.state))
            self._baseline = self._baseline or self._store[-1]
        return flow, equations, attempt.state

    def _converge(self, equations: Equations, place: np.ndarray) -> Attempt:
        """Try from the nearest solution, then from the first one, then from the free stream."""
        starts, tolerance = [], _TOLERANCE
        if self._baseline:
            nearest = min([self._baseline, *self._store], key=lambda known: np.sum((known.place - place) ** 2))
            starts = [(nearest.state, _NEAREST_CFL), (self._baseline.state, _BASELINE_CFL)]
            # A small move needs a small error, or differences of the forces would be noise.
            if move := np.abs(nearest.place - place).max():
                tolerance = np.clip(_TOLERANCE * move / _USUAL_MOVE, _TIGHTEST, _TOLERANCE)
        steps = 0
        for state, cfl in starts:
            attempt = march(equations, state, cfl, _WARM_STEPS, tolerance, self._linear)
            steps += attempt.steps
            if attempt.residual <= _TOLERANCE:
                return attempt._replace(steps=steps)
        attempt = from_free_stream(equations, _TOLERANCE, self._linear)
        return attempt._replace(steps=steps + attempt.steps)
