"""The flows round a deformed section in each of its flight states, and the constraints that hold it to its baseline.

This is a multipoint design, in which a *state* is one flight condition. A design is the moves of the FFD control
points, then an angle of attack for each state. `lifts_and_values` offers the same numbers to JAX.
"""

import threading
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from diffaero.numerics.parallel.host import on_host
from diffaero.physics.flow.design import FlowSolver
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.flow.result import Flow, flow_warnings
from diffaero.physics.geometry.free_form import FreeForm

STATIONS = np.linspace(0.05, 0.95, 10)
# A shortfall in lift is a fraction of the baseline's, or of this where that is nearly zero.
_LEAST_LIFT = 0.1
_TRIM_STEPS = 5
_TRIM_MARGIN = 2e-4


class Unconverged(Exception):
    """A flow that a design's values need was not found."""


@dataclass(frozen=True, eq=False)
class SectionModel:
    """Nothing is meshed or solved until it is needed. Each process then keeps its own solutions to start from."""

    shape: FreeForm
    flights: tuple[FlightCondition, ...]
    """With the baseline's angles."""
    mesh: tuple[int, int]
    min_thickness: float
    _lock: Any = field(default_factory=threading.RLock, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the model without its lock and its solutions."""
        return SectionModel, tuple(getattr(self, part.name) for part in fields(self) if part.init)

    @property
    def baseline(self) -> list[Flow]:
        """The flows round the undeformed section at its own angles."""
        with self._lock:
            return [state.baseline for state in self._points]

    @property
    def lift_scales(self) -> np.ndarray:
        """What the shortfall in each lift is a fraction of."""
        with self._lock:
            return np.array([state.lift_scale for state in self._points])

    def split(self, x: Any) -> tuple[Any, Any]:
        """The moves and the angles."""
        return x[: 2 * self.shape.columns], x[2 * self.shape.columns :]

    def flows(self, x: np.ndarray) -> list[Flow]:
        """One for each state."""
        moves, angles = self.split(x)
        with self._lock:
            return [state.solve(moves, angle) for state, angle in zip(self._points, angles, strict=True)]

    def values(self, x: np.ndarray) -> np.ndarray:
        """What `drags_and_constraints` gives, unless a flow is `Unconverged`."""
        _require_converged(self.baseline, "The baseline, which sets the lifts, failed")
        flows = self.flows(x)
        _require_converged(flows, "The flow failed")
        return self.drags_and_constraints(x, flows)

    def warnings(self, x: np.ndarray) -> list[str]:
        """Those of each state's flow. Flows that this process has solved are not solved again."""
        found = []
        for number, (flow, baseline) in enumerate(zip(self.flows(x), self.baseline, strict=True), 1):
            # An optimiser's angle is no slip of units, though the baseline's may be.
            own = [text for text in flow_warnings(flow, f"in state {number}") if not text.startswith("Units:")]
            of_baseline = flow_warnings(baseline, f"of the baseline in state {number}")
            found += own + [text for text in of_baseline if text.startswith(("Units:", "Not converged:"))]
        return found

    def drags_and_constraints(self, x: np.ndarray, flows: list[Flow]) -> np.ndarray:
        """The drags, then the shortfalls in each lift, in area, and in each thickness, relative to the baseline's."""
        shortfalls = [state.shortfall(flow) for state, flow in zip(self._points, flows, strict=True)]
        allowed = np.append(0, np.full(len(STATIONS), 1 - self.min_thickness))
        moves, _ = self.split(x)
        return np.concatenate([[flow.cd for flow in flows], shortfalls, -self._size_sensitivities @ moves - allowed])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Of `values`, by two adjoint solves in each state."""
        moves, angles = self.split(x)
        with self._lock:
            by_state = [state.gradients(moves, angle) for state, angle in zip(self._points, angles, strict=True)]
        # The drags, then the shortfalls in lift. Each depends on every move, and on its own state's angle alone.
        rows = [np.hstack([part[:, :-1], np.diag(part[:, -1])]) for part in np.array(by_state).swapaxes(0, 1)]
        return np.vstack([*rows, np.pad(-self._size_sensitivities, ((0, 0), (0, len(angles))))])

    def trimmed(self, x: np.ndarray) -> tuple[np.ndarray, list[Flow]]:
        """The design with each angle raised, where need be, until it lifts as the baseline does; and its flows."""
        moves, angles = self.split(x)
        with self._lock:
            found = [state.trim(moves, angle) for state, angle in zip(self._points, angles, strict=True)]
        return np.append(moves, [angle for angle, _ in found]), [flow for _, flow in found]

    @cached_property
    def _points(self) -> list["_FlightPoint"]:
        return [_FlightPoint(self.shape, flight, self.mesh) for flight in self.flights]

    @cached_property
    def _size_sensitivities(self) -> np.ndarray:
        """The relative change of the area and of each thickness for a unit of each move. Both are linear in those."""
        sections = [self.shape.section, *map(self.shape.deform, np.eye(2 * self.shape.columns))]
        sizes = np.array([np.append(section.area, section.thickness(STATIONS)) for section in sections])
        return (sizes[1:] / sizes[0] - 1).T


class _FlightPoint:
    """One flight condition. Its baseline is solved first, which gives every design a warm start."""

    def __init__(self, shape: FreeForm, flight: FlightCondition, mesh: tuple[int, int]) -> None:
        self._solver = FlowSolver(shape.section, **flight._asdict(), mesh=mesh)
        self._mach = flight.mach
        self._basis = shape.basis(*self._solver.wall.T)
        self.baseline = self._solver.solve()
        self.lift_scale = np.maximum(abs(self.baseline.cl), _LEAST_LIFT)

    def solve(self, moves: np.ndarray, angle: float) -> Flow:
        return self._solver.solve(self._displacement(moves), angle)

    def shortfall(self, flow: Flow) -> float:
        return (self.baseline.cl - flow.cl) / self.lift_scale

    def gradients(self, moves: np.ndarray, angle: float) -> np.ndarray:
        """Of the drag and of the shortfall, in the moves and then the angle."""
        d_wall, d_angle = self._solver.gradients(self._displacement(moves), angle)
        lift, drag = np.column_stack([d_wall[..., 1] @ self._basis, d_angle])
        return np.array([drag, -lift / self.lift_scale])

    def trim(self, moves: np.ndarray, angle: float) -> tuple[float, Flow]:
        """The secant method, from thin-airfoil theory's lift slope. It gives up where more angle adds no lift."""
        flow = self.solve(moves, angle)
        slope = np.radians(2 * np.pi) / np.sqrt(1 - self._mach**2)
        lifts_too_little = flow.cl < self.baseline.cl
        if not lifts_too_little:
            return angle, flow
        for _ in range(_TRIM_STEPS):
            missing = self.baseline.cl + _TRIM_MARGIN - flow.cl
            if not (abs(missing) > _TRIM_MARGIN and slope > 0):
                break
            step = np.clip(missing / slope, -1, 1)
            before = flow
            angle = angle + step
            flow = self.solve(moves, angle)
            slope = (flow.cl - before.cl) / step
        return angle, flow

    def _displacement(self, moves: np.ndarray) -> np.ndarray:
        return np.outer(self._basis @ moves, [0, 1])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def lifts_and_values(model: SectionModel, x: Array) -> Array:
    """The lifts of one design, then what `model.drags_and_constraints` gives. What depends on a failed flow is NaN."""

    def solve(x: np.ndarray) -> np.ndarray:
        flows = model.flows(x)
        return np.append([flow.cl for flow in flows], model.drags_and_constraints(x, flows))

    return on_host(solve, np.zeros(3 * len(model.flights) + 1 + len(STATIONS)), x)


@lifts_and_values.defjvp
def _jvp(model: SectionModel, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    (dx,) = tangents

    def full_jacobian(x: np.ndarray) -> np.ndarray:
        jacobian = model.jacobian(x)
        count = len(model.flights)
        of_lifts = -model.lift_scales[:, None] * jacobian[count : 2 * count]
        return np.vstack([of_lifts, jacobian])

    values = lifts_and_values(model, x)
    return values, on_host(full_jacobian, np.zeros((len(values), len(x))), x) @ dx


def _require_converged(flows: list[Flow], message: str) -> None:
    for number, flow in enumerate(flows, 1):
        if not flow.converged:
            raise Unconverged(f"{message} in state {number}. {flow.reason}")
