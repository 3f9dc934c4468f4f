"""What a flow solution gives: force coefficients, surface distributions, and a status that flags a failure."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.numerics.trees import is_traced
from diffaero.physics.flow.fluxes import GAMMA
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.flow.validity import Solution, solution_warnings


class Status(enum.IntEnum):
    """How a solution ended."""

    CONVERGED = 0
    NO_MESH = 1
    UNSTEADY = 2
    OUT_OF_RANGE = 3


_REASONS = {
    Status.CONVERGED: "",
    Status.NO_MESH: "The mesh has folded cells. Look for a kink, a cove or surfaces that touch.",
    Status.UNSTEADY: "No steady flow was found. Past stall or buffet there may be none. Try less angle or more cells.",
    Status.OUT_OF_RANGE: "A traced Mach number, Reynolds number or angle is out of range.",
}


class Flow(NamedTuple):
    """A steady flow. Lengths are in chords. Unless it converged, the first six fields are NaN."""

    cl: Any
    cd: Any
    cm: Any
    """About (0.25, 0), nose up positive."""
    cp: Any
    """Shape (around,): the pressure coefficient at `surface`."""
    cf: Any
    """Shape (around,): the wall's shear over the free stream's dynamic pressure, positive from nose to tail."""
    local_mach: Any
    """Shape (layers, around): the Mach number in each cell."""
    nodes: Any
    """Shape (layers + 1, around, 2). Row 0 is the wall, from the tail over the upper surface. No node is repeated."""
    status: Any
    residual: Any
    steps: Any
    """Newton steps, over all attempts."""
    flight: FlightCondition | None = None
    """The `mach`, `reynolds` and `alpha` that were solved for."""

    @property
    def converged(self) -> Any:
        return self.status == Status.CONVERGED.value

    @property
    def reason(self) -> str:
        """Why it did not converge, or an empty string. Not under `jit` or `vmap`."""
        return _REASONS[Status(int(self.status))]

    @property
    def warnings(self) -> list[str]:
        """Why this flow is not to be trusted. The list is empty inside the solver's validity.

        Each warning starts with its subject and a colon. Not under `jit`, `vmap` or `grad`, nor for a batch.
        """
        return flow_warnings(self)

    @property
    def surface(self) -> Any:
        """Shape (around, 2): the middles of the wall's faces. Those of a blunt base come last."""
        wall = self.nodes[..., 0, :, :]
        return (wall + wall[..., np.roll(np.arange(wall.shape[-2]), -1), :]) / 2


def flow_warnings(flow: Flow, place: str = "") -> list[str]:
    """`Flow.warnings`. Each names the `place`, such as "at 4 degrees", that tells this flow from others."""
    if is_traced(flow):
        raise InputError("warnings gives text, so jit, vmap and grad cannot trace it. Return the flow, and ask then.")
    if np.ndim(flow.status):
        raise InputError(
            f"warnings takes one flow, and this is a batch of shape {np.shape(flow.status)}. "
            "Take row i with jax.tree.map(lambda leaf: leaf[i], flows)."
        )
    place = f" {place}" if place else ""
    if not flow.converged:
        return [f"Not converged: the flow{place} did not converge. {flow.reason}"]
    if flow.flight is None:
        raise InputError("This flow has no flight condition to be judged by. Give one that solve_flow returned.")
    solution = Solution(
        cl=float(flow.cl),
        cd=float(flow.cd),
        cp=np.asarray(flow.cp),
        cf=np.asarray(flow.cf),
        local_mach=np.asarray(flow.local_mach),
        nodes=np.asarray(flow.nodes),
        x=np.asarray(flow.surface)[:, 0],
        flight=jax.tree.map(float, flow.flight),
    )
    return solution_warnings(solution, place)


class Loads(NamedTuple):
    """The outputs that have derivatives: see `Flow`."""

    cl: Any
    cd: Any
    cm: Any
    cp: Any
    cf: Any
    local_mach: Any


def loads_of(state: Array, forces: Array, wall: Array, flight: FlightCondition) -> Loads:
    """From `forces` of shape (2, around) on the faces that start at the nodes `wall`, of shape (around, 2)."""
    dx, dy = (jnp.roll(wall, -1, axis=0) - wall).T
    x = wall[:, 0] + dx / 2
    y = wall[:, 1] + dy / 2
    dynamic_pressure = flight.mach**2 / 2
    # The free stream's pressure is 1 / GAMMA, and coefficients are measured from it.
    fx = (forces[0] + dy / GAMMA) / dynamic_pressure
    fy = (forces[1] - dx / GAMMA) / dynamic_pressure
    cos = jnp.cos(jnp.radians(flight.alpha))
    sin = jnp.sin(jnp.radians(flight.alpha))
    # The faces run forward to the nose and then aft.
    aft = jnp.where(jnp.arange(len(x)) < jnp.argmin(wall[:, 0]), -1, 1)
    rho, u, v, p = state[:4]
    return Loads(
        cl=fy.sum() * cos - fx.sum() * sin,
        cd=fx.sum() * cos + fy.sum() * sin,
        cm=jnp.sum(fx * y - fy * (x - 0.25)),
        cp=(fy * dx - fx * dy) / (dx**2 + dy**2),
        cf=jnp.zeros_like(x) if flight.reynolds is None else aft * (fx * dx + fy * dy) / (dx**2 + dy**2),
        local_mach=jnp.sqrt((u * u + v * v + 1e-30) * rho / (GAMMA * p)),
    )


def uniform_loads(nodes: Any, value: float) -> Loads:
    """Loads in the shapes for this mesh, with `value` everywhere."""
    layers = nodes.shape[0] - 1
    around = nodes.shape[1]
    scalar = np.float64(value)
    return Loads(
        cl=scalar,
        cd=scalar,
        cm=scalar,
        cp=np.full(around, value),
        cf=np.full(around, value),
        local_mach=np.full((layers, around), value),
    )


def failed_flow(nodes: np.ndarray, status: Status, residual: float = np.nan, steps: int = 0) -> Flow:
    """A flow on this mesh whose loads are all NaN."""
    return Flow(
        **uniform_loads(nodes, np.nan)._asdict(),
        nodes=nodes,
        status=np.int64(status),
        residual=np.float64(residual),
        steps=np.int64(steps),
    )
