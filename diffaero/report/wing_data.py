"""What the figures of a user's wing show, taken from one compiled analysis."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from diffaero.physics.aeroelastic.stability import RootLocus
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.analyses.statics import Statics
from diffaero.wing.analyses.strength import NEEDS_PANELS, NEEDS_STRENGTHS, Strength
from diffaero.wing.details import in_equilibrium
from diffaero.wing.structures.walls import PartWalls

CHORD_FRACTIONS = np.linspace(0, 1, 4)
_SPEEDS = 100


class WingData(NamedTuple):
    """Of the right wing. Arrays run from the root, and their last axis is the flight cases where they have one."""

    planform: Any
    """With a section at each rib or node."""
    members: Any
    """Shape (stations, spars or one tube, 3)."""
    walls: dict[str, PartWalls]
    strips: Any
    """The planform with a section at the side of each strip."""
    cases: dict[str, Any]
    """Curves along the span: on the strips, at the stations or in the bays."""
    modes: Any
    """Shape (modes, stations, `CHORD_FRACTIONS`, 3)."""
    root_locus: RootLocus | None

    @classmethod
    def of(cls, wing: WingAnalysis) -> "WingData":
        """Inside a `jit`."""
        airframe = wing[Airframe]
        model = airframe.model
        points = jax.vmap(model.planform.points, out_axes=1)(CHORD_FRACTIONS)
        return cls(
            planform=model.planform,
            members=model.members(),
            walls=model.part_walls(),
            strips=airframe.outline.at(airframe.strips.positions),
            cases=_cases(wing) if wing.design.cases else {},
            modes=jax.vmap(lambda shape: model.chord_displacements(shape, points), 1)(wing[Stability].modes.shapes),
            root_locus=None if wing.design.flutter is None else _root_locus(wing[Stability]),
        )

    @property
    def surface(self) -> np.ndarray:
        """The points of `modes` at rest."""
        edges, chords = self.planform
        return edges[:, None] + np.einsum("s,c,i->sci", chords, CHORD_FRACTIONS, [1, 0, 0])


def _cases(wing: WingAnalysis) -> dict[str, Array]:
    section_lifts = wing[Performance].section_lifts
    strength = wing[Strength]
    curves = {
        "section_lift": section_lifts,
        "lift": section_lifts * wing[Statics].dynamic_pressures[None],
        "deflection": strength.deflection,
        "twist": strength.twist,
    }
    middle = wing.parametrization.middle
    if NEEDS_STRENGTHS.is_met(middle):
        structure = strength.structure
        in_elements = strength.failure.max(axis=(1, 2))
        curves["failure"] = jax.ops.segment_max(in_elements, structure.mesh.zones, len(structure.volumes))
    if NEEDS_PANELS.is_met(middle):
        curves["buckling"] = strength.buckling.max(axis=1)
    return {name: in_equilibrium(wing, values) for name, values in curves.items()}


def _root_locus(stability: Stability) -> RootLocus:
    speeds = stability.max_speed * np.arange(1, _SPEEDS + 1) / _SPEEDS
    flutter = stability.chain.flutter
    return stability.chain.root_locus(speeds, flutter.speed, flutter.frequency)
