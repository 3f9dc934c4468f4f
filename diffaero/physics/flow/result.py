"""What a flow solution gives, and how a failed one is flagged."""

import enum
from typing import Any, NamedTuple

import jax
import numpy as np

from diffaero.physics.flow.equations import Equations
from diffaero.physics.flow.loads import Loads
from diffaero.physics.flow.solvers import Attempt


class Status(enum.IntEnum):
    CONVERGED, NO_MESH, UNSTEADY, OUT_OF_RANGE = range(4)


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

    @property
    def converged(self) -> Any:
        return self.status == Status.CONVERGED.value

    @property
    def reason(self) -> str:
        """Why it did not converge, or an empty string. Not under `jit` or `vmap`."""
        return _REASONS[Status(int(self.status))]

    @property
    def surface(self) -> Any:
        """Shape (around, 2): the middles of the wall's faces. Those of a blunt base come last."""
        wall = self.nodes[..., 0, :, :]
        return (wall + wall[..., np.roll(np.arange(wall.shape[-2]), -1), :]) / 2


def uniform_loads(nodes: Any, value: float) -> Loads:
    """Loads in the shapes for this mesh, with `value` everywhere."""
    layers, around = nodes.shape[0] - 1, nodes.shape[1]
    return Loads(*(np.full(shape, value)[()] for shape in [(), (), (), around, around, (layers, around)]))


def failed_flow(nodes: np.ndarray, status: Status, residual: float = np.nan, steps: int = 0) -> Flow:
    return Flow(*uniform_loads(nodes, np.nan), nodes, np.int64(status), np.float64(residual), np.int64(steps))


def flow_of(equations: Equations, attempt: Attempt, tolerance: float) -> Flow:
    flow = failed_flow(equations.nodes, Status.UNSTEADY, attempt.residual, attempt.steps)
    if attempt.residual <= tolerance:
        loads = jax.tree.map(lambda load: load[()], equations.loads(attempt.state))
        return flow._replace(**loads._asdict(), status=np.int64(Status.CONVERGED))
    return flow
