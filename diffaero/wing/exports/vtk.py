"""A design of a wing as a VTK mesh, with its displacements, strains and modes. docs/export.md lists the arrays."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from diffaero.errors import InputError
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_wing import BoxWing
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.details import examine, in_equilibrium
from diffaero.wing.exports.nastran_cards import harmless
from diffaero.wing.outputs import available_outputs
from diffaero.wing.problem import WingProblem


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
        whole.write(path := Path(folder, f"wing{suffix}"))
        return path.read_bytes()


def _read(analysis: WingAnalysis) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    structure = analysis.airframe.structure
    mesh = structure.mesh
    fuelled = analysis.flight.closure.closed if analysis.airframe.has_tank else True
    shapes = jnp.where(fuelled, analysis.modes.shapes, jnp.nan).T.reshape(-1, len(mesh.nodes), 6)
    at_nodes = {f"mode_{number}": shape[:, :3] for number, shape in enumerate(shapes, 1)}
    in_cells = {"bay": mesh.zones + 1, "x_axis": mesh.x_axes / jnp.linalg.norm(mesh.x_axes, axis=1, keepdims=True)}
    if isinstance(structure, BoxWing):
        in_cells |= {"part": mesh.walls, "thickness": structure.layups.thickness}
    else:
        at_nodes |= {f"mode_{number}_turn": shape[:, 3:] for number, shape in enumerate(shapes, 1)}
    if analysis.design.cases:
        for into, fields in zip((at_nodes, in_cells), _in_flight(analysis), strict=True):
            for kind, values in fields.items():
                columns = jnp.moveaxis(in_equilibrium(analysis, values), -1, 0)
                into |= {
                    f"{harmless(case)}_{kind}": own for case, own in zip(analysis.design.cases, columns, strict=True)
                }
    return mesh, at_nodes, in_cells


def _in_flight(analysis: WingAnalysis) -> tuple[dict[str, Any], dict[str, Any]]:
    """Arrays at the nodes and in the cells, whose last axis is the flight cases."""
    structure, flight = analysis.airframe.structure, analysis.flight
    motions = flight.displacements.reshape(len(structure.mesh.nodes), 6, -1)
    if isinstance(structure, BeamWing):
        in_cells = {"strain": structure.section_strains(flight.displacements).mean(axis=1)}
    else:
        centres = structure.strains(flight.displacements).mean(axis=1)
        in_cells = {"strain": centres[:, :3], "curvature": centres[:, 3:]}
    if "failure" in available_outputs(analysis.numbers.middle):
        in_cells["failure"] = flight.failure.max(axis=(1, 2))
    return {"displacement": motions[:, :3], "rotation": motions[:, 3:]}, in_cells
