"""What the figures of a user's wing show, taken from one compiled analysis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.physics.structures.box_wing import BoxWing
from diffaero.physics.structures.structure import Structure
from diffaero.report.flutter_figures import Stability
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.details import in_equilibrium, wall_arrays
from diffaero.wing.outputs import available_outputs

CHORD_SHARES = np.linspace(0, 1, 4)
_SPEEDS = 100


class WingData(NamedTuple):
    """Of the right wing. Arrays run from the root, and their last axis is the flight cases where they have one."""

    planform: Any
    """With a section at each rib or node."""
    members: Any
    """Shape (stations, spars or one beam, 3)."""
    walls: dict[str, Any]
    strips: Any
    """The planform with a section at the side of each strip."""
    cases: dict[str, Any]
    """Curves along the span: on the strips, at the stations or in the bays."""
    modes: Any
    """Shape (modes, stations, `CHORD_SHARES`, 3)."""
    stability: Stability | None

    @classmethod
    def of(cls, analysis: WingAnalysis) -> "WingData":
        """Inside a `jit`."""
        frame, structure = analysis.airframe, analysis.airframe.structure
        nodes = structure.mesh.nodes
        return cls(
            structure.planform,
            nodes[structure.grid].mean(axis=2) if isinstance(structure, BoxWing) else nodes[:, None],
            wall_arrays(analysis),
            frame.outline.at(frame.strips.positions),
            _cases(analysis) if analysis.design.cases else {},
            jax.vmap(lambda shape: _chords_moved(structure, shape.reshape(-1, 6)), 1)(analysis.modes.shapes),
            None if analysis.design.flutter is None else _stability(analysis),
        )

    @property
    def surface(self) -> np.ndarray:
        """The points of `modes` at rest."""
        edges, chords = self.planform
        return edges[:, None] + np.einsum("s,c,i->sci", chords, CHORD_SHARES, [1, 0, 0])


def _cases(analysis: WingAnalysis) -> dict[str, Array]:
    flight, structure = analysis.flight, analysis.airframe.structure
    curves = {
        "section_lift": flight.section_lifts,
        "lift": flight.section_lifts * flight.dynamic_pressures[None],
        "deflection": structure.deflection(flight.displacements),
        "twist": jnp.degrees(structure.twist(flight.displacements)),
    }
    available = available_outputs(analysis.numbers.middle)
    if "failure" in available:
        in_elements = flight.failure.max(axis=(1, 2))
        curves["failure"] = jax.ops.segment_max(in_elements, structure.mesh.zones, len(structure.volumes))
    if "buckling" in available:
        curves["buckling"] = flight.buckling.max(axis=1)
    return {name: in_equilibrium(analysis, values) for name, values in curves.items()}


def _chords_moved(structure: Structure, motions: Array) -> Array:
    """The displacements of rigid chords, from the six motions of each node."""
    points = jax.vmap(structure.planform.points, out_axes=1)(CHORD_SHARES)
    if not isinstance(structure, BoxWing):
        return motions[:, None, :3] + jnp.cross(motions[:, None, 3:], points - structure.mesh.nodes[:, None])
    outer = structure.grid[:, [0, -1]]
    front, rear = jnp.split(motions[outer, :3].mean(axis=2), 2, axis=1)
    start, end = jnp.split(structure.mesh.nodes[outer[..., 0], :1], 2, axis=1)
    return front + (rear - front) * (points[..., :1] - start) / (end - start)


def _stability(analysis: WingAnalysis) -> Stability:
    system, flutter = analysis.system, analysis.flutter
    speeds = analysis.max_speed * np.arange(1, _SPEEDS + 1) / _SPEEDS
    return Stability(speeds, system.roots(speeds), system.flutter_mode(flutter.speed, flutter.frequency))
