"""The two-state design of Cao, Tang, Zhu and Zhao (Mathematics 11(18):3844, 2023, section 6), for any section."""

import dataclasses
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.typing import ArrayLike

from diffaero.core.description import Description, Objective
from diffaero.core.external.function import Functions, FunctionSolver
from diffaero.core.problem import Evaluation, HostProblem, checked
from diffaero.core.variables import Variable
from diffaero.core.verification import Recheck
from diffaero.errors import InputError, real_number, whole_number
from diffaero.physics.flow import limits
from diffaero.physics.geometry.free_form import FreeForm
from diffaero.physics.geometry.section import Section
from diffaero.problems.airfoil.coordinate_file import write_airfoil
from diffaero.problems.airfoil.model import STATIONS, SectionModel, lifts_and_values
from diffaero.problems.airfoil.options import angle_bounds, baseline_section, flight_states, shared_mesh
from diffaero.wing.exports.formats import write_design

_SECTION = "naca0012-sharp"
_MACH = (0.75, 0.5)
_REYNOLDS = (5.5e6, 4.5e6)
_ALPHA = (2.0, 2.5)
# A little above the drags of that baseline.
_REFERENCE = (0.02, 0.01)
_OF_EACH_STATE = ("converged", "cl", "cd", "cm")
_NOTE = (
    "The flow is steady, and fully turbulent unless it is inviscid. The default mesh is coarser than the paper's "
    "46,000 cells: 2 or 3 counts of drag (0.0001 each) are within its error."
)


class NACA0012(HostProblem):
    """A section's drag in each flight state, by RANS and its adjoint, at the baseline's lifts and area.

    Args:
        mesh: the cells round the section and outwards.
        section: the baseline: a coordinate file, a NACA name, or what `read_airfoil` returns.
        mach, reynolds, alpha: the flight states, with the baseline's angles in degrees. Each state is an objective.
        columns: the free-form points in each of the two rows.
        max_move: how far each may go up or down, in chords.
        alpha_bounds: the lowest and highest angle.
        min_thickness: the fraction of the baseline's thickness that must stay at each of ten stations.
        rechecked: the most designs of a final front that are solved again on a finer mesh.
        checksum: of a coordinate file. A run keeps it, so as to notice a change.
    """

    model: SectionModel
    rechecked: int

    def __init__(
        self,
        mesh: Sequence[int] = limits.DEFAULT_MESH,
        section: str | os.PathLike[str] | Section = _SECTION,
        mach: float | Sequence[float] = _MACH,
        reynolds: float | Sequence[float | None] | None = _REYNOLDS,
        alpha: float | Sequence[float] = _ALPHA,
        columns: int = 10,
        max_move: float = 0.01,
        alpha_bounds: Sequence[float] | None = None,
        min_thickness: float = 0.95,
        rechecked: int = 8,
        checksum: str | None = None,
    ) -> None:
        baseline, source = baseline_section(section, checksum)
        flights = flight_states(mach, reynolds, alpha)
        options: dict[str, Any] = {
            "mesh": shared_mesh(mesh, flights),
            **{
                name: tuple(None if value is None else float(value) for value in values)
                for name, values in zip(("mach", "reynolds", "alpha"), zip(*flights, strict=True), strict=True)
            },
            "columns": whole_number("columns", columns, 4, 50),
            "max_move": real_number("max_move", max_move, 0, 0.05),
            "alpha_bounds": angle_bounds(alpha_bounds, flights),
            "min_thickness": real_number("min_thickness", min_thickness, 0.1, 2),
            "rechecked": whole_number("rechecked", rechecked, 0, 1000),
        }
        shape = FreeForm(baseline, options["columns"])
        self.model = SectionModel(shape, flights, options["mesh"], options["min_thickness"])
        self.rechecked = options["rechecked"]
        description = _description(options, source)
        functions: Functions = {"fn": self.model.values, "jacobian": self.model.jacobian}
        super().__init__(description, FunctionSolver(functions, len(flights), len(description.constraints), None))

    @property
    def is_costly(self) -> bool:
        return True

    @property
    def baseline(self) -> np.ndarray:
        """The design that is the undeformed section at its own angles."""
        return np.append(np.zeros(self.n_var - self.n_obj), [flight.alpha for flight in self.model.flights])

    @property
    def default_design(self) -> np.ndarray:
        return self.baseline

    def section(self, x: ArrayLike) -> Section:
        """The shape of one design, at the baseline's points."""
        x = self._as_designs(x)
        if x.ndim != 1:
            raise InputError(f"A section is that of one design, and x has shape {x.shape}. Give one row.")
        return self.model.shape.deform(self.model.split(x if isinstance(x, Tracer) else np.asarray(x))[0])

    def evaluate(self, x: ArrayLike, *, executor: Executor | None = None, workers: int | None = None) -> Evaluation:
        """Unlike that of other host problems, `jit`, `vmap` and `grad` accept this. It then runs in this process."""
        x = self._as_designs(x)
        if not isinstance(x, Tracer):
            return super().evaluate(x, executor=executor, workers=workers)
        if x.ndim == 2:
            return jax.vmap(lambda design: self.evaluate(design))(x)
        return checked(*jnp.split(lifts_and_values(self.model, x), [self.n_obj, 2 * self.n_obj])[1:])

    def outputs(self, x: Any) -> dict[str, Any]:
        """A traced design has no `cm`, for which no adjoint is solved."""
        section = self.section(x)
        found: dict[str, Any] = {}
        values: Any
        if isinstance(x, Tracer):
            found["cl"], values = jnp.split(lifts_and_values(self.model, x), [self.n_obj])
            found |= {"cd": values[: self.n_obj], "converged": jnp.isfinite(found["cl"])}
        else:
            flows = self.model.flows(np.asarray(x))
            found = {name: np.array([getattr(flow, name) for flow in flows]) for name in _OF_EACH_STATE}
            values = self.model.drags_and_constraints(np.asarray(x), flows)
        names = [objective.name for objective in self.description.objectives] + list(self.description.constraints)
        sizes = {"area": section.area, "max_thickness": section.max_thickness}
        return found | sizes | dict(zip(names, values, strict=True))

    def find_warnings(self, x: np.ndarray) -> list[str]:
        return self.model.warnings(x)

    def recheck(self, x: np.ndarray, f: np.ndarray) -> Recheck | None:
        """On the finer mesh the baseline lifts differently, so each angle is raised there if its lift falls short.

        The drags and the constraints are those at the raised angles.
        """
        if not self.rechecked:
            return None
        around, layers = self.model.mesh
        mesh = min(around * 3 // 2, limits.AROUND[1]), min(layers * 4 // 3, limits.LAYERS[1])
        finer = dataclasses.replace(self.model, mesh=mesh)
        count = self.n_obj
        angles = self.description.variables[-count:]
        outputs = (
            *self.description.objectives,
            *(Objective(angle.name, angle.unit) for angle in angles),
            *map(Objective, self.description.constraints[:count]),
        )
        chosen = np.isin(np.arange(len(x)), np.linspace(0, len(x) - 1, self.rechecked).round())
        trimmed_angles = np.full((len(x), count), np.nan)
        values = np.full((len(x), count + self.n_con), np.nan)
        for row in np.flatnonzero(chosen):
            design, flows = finer.trimmed(x[row])
            trimmed_angles[row] = design[-count:]
            values[row] = finer.drags_and_constraints(design, flows)
        finer_f, finer_g = np.hsplit(values, [count])
        drags = " and ".join(f"{flow.cd:.5g}" for flow in finer.baseline)
        return Recheck(
            f"{finer.mesh[0]} x {finer.mesh[1]} cells, on which the baseline's drag is {drags}",
            outputs,
            np.hstack([f, x[:, -count:], np.full_like(f, np.nan)]),
            np.hstack([finer_f, trimmed_angles, finer_g[:, :count]]),
            limits=np.repeat([np.nan, angles[0].upper, 0], count),
            checked=chosen,
            f=finer_f,
            g=finer_g,
        )


@write_design.register
def _write_coordinates(problem: NACA0012, x: ArrayLike | None, path: Path, solution: int | None) -> None:
    if path.suffix.lower() != ".dat" or solution is not None:
        raise InputError("A section is written as a coordinate file. Give a name ending in .dat, and no solution.")
    write_airfoil(problem.section(problem.baseline if x is None else x), path)


def _description(options: dict[str, Any], source: dict[str, str] | None) -> Description:
    states = range(1, len(options["mach"]) + 1)
    reach = options["max_move"]
    lowest, highest = options["alpha_bounds"]
    points = [f"{row}_{column + 1}" for row in ("top", "bottom") for column in range(options["columns"])]
    case = source, options["mach"], options["reynolds"], options["alpha"]
    return Description(
        name="naca0012",
        variables=(
            *(Variable(name, -reach, reach, unit="chord") for name in points),
            *(Variable(f"alpha_{state}", lowest, highest, unit="deg") for state in states),
        ),
        objectives=tuple(Objective(f"cd_{state}") for state in states),
        constraints=(
            *(f"g_lift_{state}" for state in states),
            "g_area",
            *(f"g_thickness_{100 * station:02.0f}" for station in STATIONS),
        ),
        options=None if source is None else tuple((source | options).items()),
        reference=_REFERENCE if case == ({"section": _SECTION}, _MACH, _REYNOLDS, _ALPHA) else None,
        note=_NOTE,
    )
