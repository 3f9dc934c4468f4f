"""A design of a wing as a VTK mesh, with its displacements, strains and modes. docs/export.md lists the arrays."""

import functools
import logging
import tempfile
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_wing import BoxWing
from diffaero.physics.structures.structure import Mesh, Structure
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.analyses.strength import NEEDS_STRENGTHS, Strength
from diffaero.wing.details import examine, in_equilibrium
from diffaero.wing.exports.nastran_cards import harmless
from diffaero.wing.problem import WingProblem

Fields = dict[str, Any]


def vtk_file(problem: WingProblem, x: np.ndarray, suffix: str) -> bytes:
    """The content of a `.vtu` or a `.vtk` file."""
    try:
        import meshio
    except ImportError:
        raise InputError('Writing VTK needs meshio. Install it with: pip install "diffaero[vtk]"') from None
    mesh, at_nodes, in_cells = examine(problem, x, _read)
    if blank := [name for name, values in at_nodes.items() if np.isnan(values).all()]:
        logging.getLogger("diffaero").warning(f"With no equilibrium, these are NaN: {', '.join(blank)}.")
    cells = [("quad" if mesh.elements.shape[1] == 4 else "line", mesh.elements)]
    whole = meshio.Mesh(mesh.nodes, cells, at_nodes, {name: [values] for name, values in in_cells.items()})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"wing{suffix}")
        whole.write(path)
        return path.read_bytes()


def _read(wing: WingAnalysis) -> tuple[Mesh, Fields, Fields]:
    """The mesh, and the fields at its nodes and in its cells."""
    structure = wing[Airframe].structure
    stability = wing[Stability]
    mesh = structure.mesh
    shapes = jnp.where(stability.fuel_is_known, stability.modes.shapes, jnp.nan).T.reshape(-1, len(mesh.nodes), 6)
    at_nodes, in_cells = _own_fields(structure, shapes)
    at_nodes |= {f"mode_{number}": shape[:, :3] for number, shape in enumerate(shapes, 1)}
    in_cells |= {"bay": mesh.zones + 1, "x_axis": mesh.x_axes / jnp.linalg.norm(mesh.x_axes, axis=1, keepdims=True)}
    if not wing.design.cases:
        return mesh, at_nodes, in_cells
    strength = wing[Strength]
    motions = strength.displacements.reshape(len(mesh.nodes), 6, -1)
    at_nodes |= _by_case(wing, {"displacement": motions[:, :3], "rotation": motions[:, 3:]})
    in_cells |= _by_case(wing, _strains(structure, strength.displacements))
    if NEEDS_STRENGTHS.is_met(wing.parametrization.middle):
        in_cells |= _by_case(wing, {"failure": strength.failure.max(axis=(1, 2))})
    return mesh, at_nodes, in_cells


def _by_case(wing: WingAnalysis, fields: Fields) -> Fields:
    """A field for each flight case, from those whose last axis is the cases."""
    found = {}
    for name, values in fields.items():
        valid_values = in_equilibrium(wing, values)
        for index, case in enumerate(wing.design.cases):
            found[f"{harmless(case)}_{name}"] = valid_values[..., index]
    return found


@functools.singledispatch
def _own_fields(structure: Structure, shapes: Array) -> tuple[Fields, Fields]:
    """Those at the nodes and in the cells that only this kind of structure has."""
    raise NotImplementedError


@_own_fields.register
def _beam_fields(structure: BeamWing, shapes: Array) -> tuple[Fields, Fields]:
    turns = {f"mode_{number}_turn": shape[:, 3:] for number, shape in enumerate(shapes, 1)}
    return turns, {"shear_centre": structure.in_wing_axes(structure.sections.shear_centre)}


@_own_fields.register
def _shell_fields(structure: BoxWing, shapes: Array) -> tuple[Fields, Fields]:
    return {}, {"part": structure.mesh.walls, "thickness": structure.layups.thickness}


@functools.singledispatch
def _strains(structure: Structure, displacements: Array) -> Fields:
    """At the middle of each element."""
    raise NotImplementedError


@_strains.register
def _beam_strains(structure: BeamWing, displacements: Array) -> Fields:
    return {"strain": structure.section_strains(displacements).mean(axis=1)}


@_strains.register
def _shell_strains(structure: BoxWing, displacements: Array) -> Fields:
    centres = structure.strains(displacements).mean(axis=1)
    return {"strain": centres[:, :3], "curvature": centres[:, 3:]}
