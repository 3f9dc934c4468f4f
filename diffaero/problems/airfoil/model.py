"""The flows round a deformed section in each of its flight states, and the constraints that hold it to its baseline.

A design is the moves of the free-form points, then an angle for each state.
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
from diffaero.physics.flow.residual import Flight
from diffaero.physics.flow.result import Flow
from diffaero.physics.geometry.free_form import FreeForm

STATIONS = np.linspace(0.05, 0.95, 10)
# A shortfall in lift is a share of the baseline's, or of this where that is nearly zero.
_LEAST_LIFT = 0.1
_TRIM_STEPS, _TRIM_MARGIN = 5, 2e-4


class Unconverged(Exception):
    """A flow that a design's values need was not found."""


@dataclass(frozen=True, eq=False)
class SectionModel:
    """Nothing is meshed or solved until it is needed. Each process then keeps its own solutions to start from."""

    shape: FreeForm
    flights: tuple[Flight, ...]
    """With the baseline's angles."""
    mesh: tuple[int, int]
    min_thickness: float
    _lock: Any = field(default_factory=threading.RLock, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return SectionModel, tuple(getattr(self, part.name) for part in fields(self) if part.init)

    @property
    def baseline(self) -> list[Flow]:
        """The flows round the undeformed section at its own angles."""
        with self._lock:
            return [state.baseline for state in self._states]

    @property
    def lift_sizes(self) -> np.ndarray:
        """What the shortfall in each lift is a share of."""
        with self._lock:
            return np.array([state.lift_size for state in self._states])

    def split(self, x: Any) -> tuple[Any, Any]:
        """The moves and the angles."""
        return x[: 2 * self.shape.columns], x[2 * self.shape.columns :]

    def flows(self, x: np.ndarray) -> list[Flow]:
        """One for each state."""
        moves, angles = self.split(x)
        with self._lock:
            return [state.solve(moves, angle) for state, angle in zip(self._states, angles, strict=True)]

    def values(self, x: np.ndarray) -> np.ndarray:
        """What `judge` gives, unless a flow is `Unconverged`."""
        _require(self.baseline, "The baseline, which sets the lifts, failed")
        _require(flows := self.flows(x), "The flow failed")
        return self.judge(x, flows)

    def judge(self, x: np.ndarray, flows: list[Flow]) -> np.ndarray:
        """The drags, then the shortfalls in each lift, in area, and in each thickness, as shares of the baseline's."""
        shortfalls = [state.shortfall(flow) for state, flow in zip(self._states, flows, strict=True)]
        allowed = np.append(0, np.full(len(STATIONS), 1 - self.min_thickness))
        return np.concatenate([[flow.cd for flow in flows], shortfalls, -self._growth @ self.split(x)[0] - allowed])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Of `values`, by two adjoint solves in each state."""
        moves, angles = self.split(x)
        with self._lock:
            slopes = np.array([state.slopes(moves, angle) for state, angle in zip(self._states, angles, strict=True)])
        rows = [np.hstack([part[:, :-1], np.diag(part[:, -1])]) for part in slopes.swapaxes(0, 1)]
        return np.vstack([*rows, np.pad(-self._growth, ((0, 0), (0, len(angles))))])

    def trimmed(self, x: np.ndarray) -> tuple[np.ndarray, list[Flow]]:
        """The design with each angle raised, where need be, until it lifts as the baseline does; and its flows."""
        moves, angles = self.split(x)
        with self._lock:
            found = [state.trim(moves, angle) for state, angle in zip(self._states, angles, strict=True)]
        return np.append(moves, [angle for angle, _ in found]), [flow for _, flow in found]

    @cached_property
    def _states(self) -> list["_State"]:
        return [_State(self.shape, flight, self.mesh) for flight in self.flights]

    @cached_property
    def _growth(self) -> np.ndarray:
        """The relative change of the area and of each thickness for a unit of each move. Both are linear in those."""
        sections = [self.shape.section, *map(self.shape.deform, np.eye(2 * self.shape.columns))]
        sizes = np.array([np.append(section.area, section.thickness(STATIONS)) for section in sections])
        return (sizes[1:] / sizes[0] - 1).T


class _State:
    """One flight state. Its baseline is solved first, which gives every design a flow to start from."""

    def __init__(self, shape: FreeForm, flight: Flight, mesh: tuple[int, int]) -> None:
        self._solver, self._mach = FlowSolver(shape.section, **flight._asdict(), mesh=mesh), flight.mach
        self._basis = shape.basis(*self._solver.wall.T)
        self.baseline = self._solver.solve()
        self.lift_size = np.maximum(abs(self.baseline.cl), _LEAST_LIFT)

    def solve(self, moves: np.ndarray, angle: float) -> Flow:
        return self._solver.solve(self._displacement(moves), angle)

    def shortfall(self, flow: Flow) -> float:
        return (self.baseline.cl - flow.cl) / self.lift_size

    def slopes(self, moves: np.ndarray, angle: float) -> np.ndarray:
        """Of the drag and of the shortfall, in the moves and then the angle."""
        on_wall, on_angle = self._solver.gradients(self._displacement(moves), angle)
        lift, drag = np.column_stack([on_wall[..., 1] @ self._basis, on_angle])
        return np.array([drag, -lift / self.lift_size])

    def trim(self, moves: np.ndarray, angle: float) -> tuple[float, Flow]:
        """By secants, from the lift slope of a thin section. It gives up where more angle brings no more lift."""
        flow, slope = self.solve(moves, angle), np.radians(2 * np.pi) / np.sqrt(1 - self._mach**2)
        for _ in range(_TRIM_STEPS if flow.cl < self.baseline.cl else 0):
            missing = self.baseline.cl + _TRIM_MARGIN - flow.cl
            if not (abs(missing) > _TRIM_MARGIN and slope > 0):
                break
            step, before = np.clip(missing / slope, -1, 1), flow
            angle, flow = angle + step, self.solve(moves, angle + step)
            slope = (flow.cl - before.cl) / step
        return angle, flow

    def _displacement(self, moves: np.ndarray) -> np.ndarray:
        return np.outer(self._basis @ moves, [0, 1])


def _require(flows: list[Flow], message: str) -> None:
    for number, flow in enumerate(flows, 1):
        if not flow.converged:
            raise Unconverged(f"{message} in state {number}. {flow.reason}")


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def lifts_and_values(model: SectionModel, x: Array) -> Array:
    """The lifts of one design, then what `model.judge` gives. All that a failed flow bears on is NaN."""

    def solve(x: np.ndarray) -> np.ndarray:
        flows = model.flows(x)
        return np.append([flow.cl for flow in flows], model.judge(x, flows))

    return on_host(solve, np.zeros(3 * len(model.flights) + 1 + len(STATIONS)), x)


@lifts_and_values.defjvp
def _jvp(model: SectionModel, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    def slopes(x: np.ndarray) -> np.ndarray:
        jacobian, count = model.jacobian(x), len(model.flights)
        return np.vstack([-model.lift_sizes[:, None] * jacobian[count : 2 * count], jacobian])

    values = lifts_and_values(model, *primals)
    return values, on_host(slopes, np.zeros((len(values), len(primals[0]))), *primals) @ tangents[0]
