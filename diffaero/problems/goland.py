"""The composite Goland wing of Wansasueb, Pholdee, Panagant and Bureerat (2020): mass against critical speed.

docs/wing.md gives the model, and the reasons for what the paper leaves open.
"""

import tomllib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.core.verification import TOLERATED_LOSS, Recheck
from diffaero.errors import true_or_false, unknown_name
from diffaero.flutter.cache import tabulated
from diffaero.numerics.parallel.batching import Batching
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aero.limits import box_warnings
from diffaero.physics.aeroelastic import validity
from diffaero.physics.aeroelastic.gaf import MAX_MACH, REDUCED_FREQUENCIES, Air, QuasiSteadyGAF
from diffaero.physics.aeroelastic.spline import spline_motion
from diffaero.physics.aeroelastic.stability import (
    DOUBLET_LATTICE,
    MARGIN_TOLERANCES,
    QUASI_STEADY,
    Aerodynamics,
    ModalStructure,
    StabilityAnalysis,
)
from diffaero.physics.aeroelastic.static import static_response
from diffaero.physics.aeroelastic.system import Onset
from diffaero.physics.structures.box_mesh import Walls, check_mesh
from diffaero.physics.structures.laminate import Material, ShellSection, laminate, sheet
from diffaero.physics.structures.uniform_box import UniformBox
from diffaero.wing.exports.formats import write_design, write_wing
from diffaero.wing.file import shipped_text, wing_in
from diffaero.wing.problem import WingProblem

CHORD = 1.2192
SEMISPAN = 6.096
HEIGHT = 0.1016
SPARS = (0.0, CHORD / 2, CHORD)
N_RIBS = 11
# The paper's Table 1 as printed. The metal is no handbook aluminium, but the published masses need it.
METAL = Material.isotropic(modulus=60e9, poisson=0.3, density=4000.0)
CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)

AIR = Air()
MAX_SPEED = MAX_MACH * AIR.speed_of_sound
CRUISE_SPEED = 100.0
ANGLE_OF_ATTACK = float(np.radians(0.2))
MAX_DEFLECTION = 0.1
MIN_LIFT_EFFECTIVENESS = 0.9
N_MODES = 10
CHORDWISE_BOXES = 8
DAMPING_RATIO = 0.01

# The modes are iterated from those of a quasi-isotropic wing of middle gauge.
_NOMINAL = (0.4, 0.4, 0.4, -60.0, 0.0, 60.0) * 2 + (2.5,) * 4
START_VECTORS = 16
ITERATIONS = 2

_THICKNESSES = np.r_[0:3, 6:9, 12:16]

# A Pareto front is verified on the first of these that is finer than its own mesh.
_FINER_MESHES = ((4, 4, 2), (8, 8, 2), (12, 12, 3))
# The reduced frequency past which quasi-steady flutter speeds of this wing are often 10 % out: see docs/wing.md.
_QUASI_STEADY_LIMIT = 0.3

_SOURCES = {
    QUASI_STEADY: "These speeds come from quasi-steady aerodynamics, which an optimiser can exploit: a design that "
    "looks free of flutter here may flutter under the doublet lattice.",
    DOUBLET_LATTICE: "These speeds come from the doublet lattice and the p-k method.",
}
_LIMITS = (
    "The search ends at Mach 0.9 (306.26 m/s), so that speed means only that nothing was found below it. "
    "Strength, buckling and panel flutter are not checked."
)


class Goland(Problem):
    """Composite wing box: least mass, highest flutter or divergence speed.

    Args:
        continuous: any thickness within the bounds and any angle from -90° to 90°, not only the paper's values.
        mesh: shell elements between spars, between ribs, and through the height.
        aero: the aerodynamics of the flutter analysis: "quasi-steady", or "doublet-lattice" with the p-k method.
        circulation_rate: keep the quasi-steady pressure due to the rate of change of circulation.
        divergence: count divergence in the critical speed. If false, that is the flutter speed alone.
        margins: with the doublet lattice, rule out wings that only just escape an instability below that speed.
    """

    box: UniformBox
    aerodynamics: Aerodynamics
    """On the heave of each free pair of junctions."""
    start: Array
    counts_divergence: bool = eqx.field(static=True)
    n_modes: ClassVar[int] = N_MODES
    n_start_vectors: ClassVar[int] = START_VECTORS

    def __init__(
        self,
        *,
        continuous: bool = False,
        mesh: Sequence[int] = (1, 1, 1),
        aero: str = "quasi-steady",
        circulation_rate: bool = True,
        divergence: bool = True,
        margins: bool = True,
    ) -> None:
        continuous = true_or_false("continuous", continuous)
        mesh = check_mesh(mesh, len(SPARS), N_RIBS)
        if not isinstance(aero, str) or aero not in _SOURCES:
            raise unknown_name("aero", aero, _SOURCES)
        circulation_rate = true_or_false("circulation_rate", circulation_rate)
        self.counts_divergence = true_or_false("divergence", divergence)
        margins = true_or_false("margins", margins)
        constraints = ["g_deflection", "g_lift_effectiveness", "g_divergence"]
        if margins and aero != QUASI_STEADY:
            constraints.append("g_damping")
            if self.counts_divergence:
                constraints.append("g_stiffness")
        description = Description(
            name="goland",
            variables=_variables(continuous),
            objectives=(Objective("mass", "kg"), Objective("critical_speed", "m/s", maximize=True)),
            constraints=tuple(constraints),
            options=(
                ("continuous", continuous),
                ("mesh", mesh),
                ("aero", aero),
                ("circulation_rate", circulation_rate),
                ("divergence", self.counts_divergence),
                ("margins", margins),
            ),
            reference=(58.16972, -118.9267),
            note=f"{_SOURCES[aero]} {_LIMITS}",
        )
        super().__init__(description, Batching(chunk_size=1, spread=True))
        lattice, motion, quasi_steady = _steady_air(circulation_rate)
        aerodynamics = Aerodynamics(aero, lattice, motion, np.asarray(CHORD / 2), quasi_steady=quasi_steady)
        self.aerodynamics = tabulated(aerodynamics).without_lattice()
        self.box, self.start = _box(mesh, self.n_start_vectors)

    def compute(self, x: Array) -> tuple[Array, Array]:
        out = self.outputs(x)
        f = jnp.stack([out["mass"], -out["critical_speed"]])
        out["g_deflection"] = out["deflection"] / MAX_DEFLECTION - 1
        out["g_lift_effectiveness"] = 1 - out["lift_effectiveness"] / MIN_LIFT_EFFECTIVENESS
        out["g_divergence"] = 1 - out["divergence_speed"] / CRUISE_SPEED
        return f, jnp.stack([out[name] for name in self.description.constraints])

    def outputs(self, x: Array) -> dict[str, Array]:
        model = self.box.guyan_model(walls(x))
        modes = model.modes(self.n_modes, self.start, ITERATIONS)
        frequencies = modes.frequencies / (2 * jnp.pi)
        shapes = modes.shapes.T.reshape(self.n_modes, *self.box.junctions[1:].shape)
        flexibility = model.heave_flexibility()
        static = static_response(flexibility, self.aerodynamics.quasi_steady_gaf(), AIR, CRUISE_SPEED, ANGLE_OF_ATTACK)
        stability = self.stability(frequencies, shapes, flexibility)
        divergence = stability.divergence
        flutter = stability.flutter
        equilibrium = divergence.speed > CRUISE_SPEED
        tip = static.displacements[-len(SPARS) :]
        outputs = {
            "mass": self.box.mass(walls(x)),
            "deflection": jnp.max(jnp.abs(static.rigid_load_displacements)),
            "equilibrium": equilibrium,
            "lift_effectiveness": jnp.where(equilibrium, static.lift_effectiveness, 0),
            "aeroelastic_deflection": jnp.where(equilibrium, jnp.max(jnp.abs(static.displacements)), jnp.nan),
            "aeroelastic_tip_twist": jnp.where(equilibrium, jnp.degrees((tip[0] - tip[-1]) / CHORD), jnp.nan),
            "frequencies": frequencies,
            "mode_shapes": shapes,
            "mode_residuals": modes.residuals,
            "divergence_speed": divergence.speed,
            "divergence_found": divergence.found,
            "flutter_speed": flutter.speed,
            "flutter_frequency": flutter.frequency / (2 * jnp.pi),
            "flutter_found": flutter.onset != Onset.NONE,
            "flutter_onset": flutter.onset,
            "damping_margin": stability.system.damping_margin(),
            "critical_speed": stability.critical_speed,
        }
        if self.aerodynamics.method != QUASI_STEADY:
            outputs["g_damping"] = stability.margins.damping
            outputs["g_stiffness"] = stability.margins.stiffness
        # A search that meets NaN finds no instability, which must not read as the best of speeds.
        sound = jnp.all(x[_THICKNESSES] >= 0) & jnp.all(jnp.isfinite(flexibility)) & jnp.all(modes.frequencies > 0)
        blanks = {name: jnp.nan if value.dtype == x.dtype else False for name, value in outputs.items()}
        return {name: jnp.where(sound, value, blanks[name]) for name, value in outputs.items()}

    @property
    def output_units(self) -> dict[str, str]:
        return super().output_units | {
            "deflection": "m",
            "aeroelastic_deflection": "m",
            "aeroelastic_tip_twist": "deg",
            "frequencies": "Hz",
            "divergence_speed": "m/s",
            "flutter_speed": "m/s",
            "flutter_frequency": "Hz",
        }

    def find_warnings(self, x: np.ndarray) -> list[str]:
        outputs = jax.device_get(self.analyze(x))
        if self.aerodynamics.method == QUASI_STEADY:
            return _quasi_steady_warnings(outputs)
        found = _doublet_lattice_warnings(outputs)
        if not self._options["margins"]:
            speed = float(outputs["critical_speed"])
            remedy = "Search with margins=true."
            found += validity.hump_mode_warnings(float(outputs["g_damping"]), speed, remedy)
            if self.counts_divergence:
                found += validity.low_stiffness_warnings(float(outputs["g_stiffness"]), speed, remedy)
        return found

    def recheck(self, x: np.ndarray, f: np.ndarray) -> Recheck:
        own = self._options["mesh"]
        mesh = next((mesh for mesh in _FINER_MESHES if min(np.subtract(mesh, own)) >= 0 and mesh != own), own)
        constraints = self.description.constraints
        # It always has the margins, which come last in g, so that both aerodynamics share a compiled program.
        finer = _WithMoreModes(mesh=mesh, aero=DOUBLET_LATTICE, divergence=self.counts_divergence)  # type: ignore[call-arg]
        # One design at a time, so that fronts of all sizes share a compiled program.
        evaluations = [finer.evaluate(design) for design in x]
        finer_f = np.array([evaluation.f for evaluation in evaluations])
        return Recheck(
            method=f"doublet lattice and p-k with {finer.n_modes} modes on mesh {mesh}",
            outputs=self.description.objectives[1:],
            searched=-f[:, 1:],
            rechecked=-finer_f[:, 1:],
            f=finer_f,
            g=np.array([evaluation.g[: self.n_con] for evaluation in evaluations]),
            tolerances=np.array([MARGIN_TOLERANCES.get(name, TOLERATED_LOSS) for name in constraints]),
        )

    @property
    def _options(self) -> dict[str, Any]:
        return dict(self.description.options or ())

    def stability(self, frequencies: Array, mode_shapes: Array, flexibility: Array | None = None) -> StabilityAnalysis:
        """From the outputs `frequencies` and `mode_shapes`, and for divergence the flexibility in heave."""
        heaves = mode_shapes[..., 2].mean(axis=3).reshape(len(frequencies), -1).T
        structure = ModalStructure(2 * jnp.pi * frequencies, heaves, flexibility)
        return StabilityAnalysis(
            structure, self.aerodynamics, AIR, DAMPING_RATIO, counts_divergence=self.counts_divergence
        )


class _WithMoreModes(Goland):
    """The model that verifies a front."""

    n_modes: ClassVar[int] = 2 * N_MODES
    n_start_vectors: ClassVar[int] = 2 * START_VECTORS


@write_design.register
def _write_as_its_wing_file(problem: Goland, x: ArrayLike | None, path: Path, solution: int | None) -> None:
    """A shipped wing has the same variables."""
    options = problem._options
    content = tomllib.loads(shipped_text("goland"))
    content["mesh"]["shells"] = options["mesh"]
    content["flutter"]["aero"] = options["aero"]
    write_wing(WingProblem(wing_in(content)), x, path, solution, problem.description.name)


def walls(x: Array) -> Walls:
    """The sections of a design, whose variables are in mm and degrees."""
    # The paper's angles turn forward from the chord; a laminate's turn from x toward y.
    skins = jax.vmap(lambda plies: laminate(CARBON, plies[:3] / 1000, -jnp.radians(plies[3:])))(x[:12].reshape(2, 6))
    webs = jax.vmap(lambda thickness: sheet(METAL, thickness / 1000))(x[12:])
    lower, upper = [ShellSection(*fields) for fields in zip(*skins, strict=True)]
    middle, ribs, front, rear = [ShellSection(*fields) for fields in zip(*webs, strict=True)]
    return Walls(lower, upper, ribs, (front, middle, rear))


def _quasi_steady_warnings(outputs: Mapping[str, Any]) -> list[str]:
    speed = float(outputs["flutter_speed"])
    frequency = float(outputs["flutter_frequency"])
    remedy = "Quasi-steady aerodynamics can miss flutter: give aero=doublet-lattice."
    return [
        *validity.end_of_search_warnings("critical_speed", float(outputs["critical_speed"]), MAX_SPEED, remedy),
        *validity.unresolved_flutter_warnings(int(outputs["flutter_onset"]), speed, remedy),
        *validity.reduced_frequency_warnings(frequency, CHORD / 2, speed, _QUASI_STEADY_LIMIT, remedy),
    ]


def _doublet_lattice_warnings(outputs: Mapping[str, Any]) -> list[str]:
    speed = float(outputs["flutter_speed"])
    frequency = float(outputs["flutter_frequency"])
    remedy = "Read it as a lower bound: the model ends at Mach 0.9."
    found = validity.end_of_search_warnings("critical_speed", float(outputs["critical_speed"]), MAX_SPEED, remedy)
    remedy = "Read it from the V-g diagram of `diffaero analyze`."
    found += validity.unresolved_flutter_warnings(int(outputs["flutter_onset"]), speed, remedy)
    remedy = 'Export the design as a wing file, and check it there with flutter.aero = "strips".'
    found += validity.reduced_frequency_warnings(frequency, CHORD / 2, speed, REDUCED_FREQUENCIES[-1], remedy)
    if not outputs["flutter_found"]:
        frequency = float(outputs["frequencies"].max())
    remedy = "Export the design as a wing file, and check it there with more boxes."
    return found + box_warnings(CHORDWISE_BOXES, CHORD, frequency, speed, remedy)


@partial(jax.jit, static_argnums=0)
def _steady_air(circulation_rate: bool) -> tuple[Lattice, Motion, QuasiSteadyGAF]:
    """The lattice, its motion for the heave of each free pair of junctions, and the quasi-steady GAF on those."""
    nodes = np.stack(np.meshgrid(SPARS, np.linspace(0, SEMISPAN, N_RIBS)), axis=-1).reshape(-1, 2)
    lattice = Lattice.rectangle(CHORD, SEMISPAN, chordwise=CHORDWISE_BOXES, spanwise=20)
    motion = spline_motion(lattice, jnp.asarray(nodes)).project(jnp.eye(len(nodes))[:, len(SPARS) :])
    return lattice, motion, QuasiSteadyGAF.from_lattice(lattice, motion, circulation_rate=circulation_rate)


@partial(jax.jit, static_argnums=(0, 1))
def _box(mesh: tuple[int, int, int], n_vectors: int) -> tuple[UniformBox, Array]:
    """The box, and the vectors from which its modes are iterated."""
    box = UniformBox(SPARS, SEMISPAN, HEIGHT, N_RIBS, mesh)
    return box, box.guyan_model(walls(jnp.array(_NOMINAL))).modes(n_vectors).shapes


def _variables(continuous: bool) -> tuple[Variable, ...]:
    def variable(name: str, values: Sequence[float], unit: str, lowest: float | None = None) -> Variable:
        if continuous:
            return Variable(name, values[0] if lowest is None else lowest, values[-1], unit)
        return Variable.choice(name, values, unit, ordered=True)

    variables = []
    for skin in ("lower", "upper"):
        variables += [variable(f"{skin}_ply_{i}", (0.2, 0.3, 0.4, 0.5, 0.6, 0.7), "mm") for i in (1, 2, 3)]
        variables += [variable(f"{skin}_angle_{i}", (-60, -45, -30, 0, 30, 45, 60, 90), "deg", -90) for i in (1, 2, 3)]
    webs = ("mid_spar", "ribs", "front_spar", "rear_spar")
    return (*variables, *(variable(name, (1, 2, 3, 4, 5), "mm") for name in webs))
