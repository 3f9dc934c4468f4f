"""A user's wing as a problem."""

import contextlib
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from msgspec.structs import replace

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.core.verification import TOLERATED_LOSS, Recheck
from diffaero.errors import InputError
from diffaero.numerics.parallel.batching import Batching
from diffaero.physics.aeroelastic.stability import DOUBLET_LATTICE, METHODS
from diffaero.wing.aerodynamics import Precomputed, precompute
from diffaero.wing.analyses import ANALYSES
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import Analyzed, WingAnalysis
from diffaero.wing.checks import MAX_BOXES, check_wing
from diffaero.wing.criteria import Criteria
from diffaero.wing.file import as_if_read
from diffaero.wing.flutter_design import FlutterDesign, flutter_design
from diffaero.wing.outputs import available_outputs
from diffaero.wing.parameters import Parametrization, varies
from diffaero.wing.schema import MAX_BEAM_ELEMENTS, Wing

# The verification has no more boxes in a strip, or shells along a cell, than this.
_FINE_ENOUGH = 8


class WingProblem(Problem):
    """The problem that a `Wing` states. Every mistake in the wing is refused before anything is compiled."""

    wing: Wing = eqx.field(static=True)
    precomputed: Precomputed

    def __init__(self, wing: Wing) -> None:
        self.wing = as_if_read(wing)
        parametrization = self.parametrization
        check_wing(parametrization)
        criteria = Criteria.of(parametrization.middle)
        notes = [kind.note(parametrization.middle) for kind in ANALYSES]
        description = Description(
            name="wing",
            # A wing with nothing to vary can still be analysed.
            variables=tuple(parametrization.variables) or (Variable("unused", 0, 0),),
            objectives=tuple(criteria.objectives),
            constraints=tuple(criteria.constraints),
            note=" ".join(filter(None, notes)),
        )
        super().__init__(description, Batching(chunk_size=1, spread=True))
        self.precomputed = precompute(parametrization)

    @property
    def parametrization(self) -> Parametrization:
        """The wing as a function of the variables: `parametrization.at(x)`."""
        return Parametrization(self.wing)

    @property
    def suits_descent(self) -> bool:
        # The end of a wall moves a bay at a time.
        ends = [wall.to for wall in self.parametrization.template.walls.values()]
        is_continuous = not any(variable.levels for variable in self.description.variables)
        return self.n_obj == 1 and is_continuous and not varies(*ends)

    def design(self, x: ArrayLike | None = None) -> FlutterDesign:
        """One design, for `diffaero.flutter.analyze`. `jit`, `vmap` and `grad` accept this.

        Args:
            x: its variables, or None for a wing that has none.
        """
        if x is None and self.parametrization.variables:
            raise InputError(f"This wing has {self.n_var} variables. Give their values, such as a row of result.x.")
        x = self._as_designs(self.lower if x is None else x)
        if x.ndim != 1:
            raise InputError(f"design takes one design, and x has shape {x.shape}. Use jax.vmap for several.")
        return flutter_design(self.wing, self.precomputed, x)

    def analysis(self, x: Array) -> WingAnalysis:
        """All the parts of one design, for figures and exports. Use it inside a `jit`."""
        return WingAnalysis(self.parametrization, self.precomputed, x)

    def compute(self, x: Array) -> tuple[Array, Array]:
        return _criteria(self.analysis(x))

    def outputs(self, x: Array) -> dict[str, Array]:
        return _outputs(self.analysis(x))

    @property
    def output_units(self) -> dict[str, str]:
        outputs = available_outputs(self.parametrization.middle)
        return super().output_units | {name: output.unit for name, output in outputs.items() if output.unit}

    def find_warnings(self, x: np.ndarray) -> list[str]:
        parametrization = self.parametrization
        outputs = {name: np.asarray(value) for name, value in self.analyze(x).items()}
        result = Analyzed(parametrization, self.precomputed, x, parametrization.plain_at(x), outputs)
        return [warning for kind in ANALYSES for warning in kind.warnings(result)]

    def recheck(self, x: np.ndarray, f: np.ndarray) -> Recheck | None:
        # One design at a time, so that fronts of all sizes share a compiled program.
        analyses = [self.analyze(design) for design in x]
        middle = self.parametrization.middle
        outputs = tuple(output for kind in ANALYSES for output in kind.verified(middle, analyses))
        if not outputs and not self.n_con:
            return None
        finer = WingProblem(_refined(self.wing))
        rows = [_verified(finer, design, outputs) for design in x]
        verified, finer_f, finer_g = map(np.array, zip(*rows, strict=True))
        tolerances = {name: value for kind in ANALYSES for name, value in kind.tolerances(middle).items()}
        method = "a mesh twice as fine"
        if self.wing.flutter is not None:
            method += f", with more modes, {METHODS[DOUBLET_LATTICE]}"
        return Recheck(
            method=method,
            outputs=outputs,
            searched=np.array([[analysis[output.name] for output in outputs] for analysis in analyses]),
            rechecked=verified,
            f=finer_f,
            g=finer_g,
            tolerances=np.array([tolerances.get(name, TOLERATED_LOSS) for name in self.description.constraints]),
        )


def _criteria(wing: WingAnalysis) -> tuple[Array, Array]:
    """`f` and `g`."""
    criteria = Criteria.of(wing.parametrization.middle)
    f = jnp.array([column(wing) for column in criteria.objectives.values()], float)
    g = jnp.array([column(wing) for column in criteria.constraints.values()], float)
    is_buildable = wing[Airframe].is_buildable
    return jnp.where(is_buildable, f, jnp.nan), jnp.where(is_buildable, g, jnp.nan)


def _outputs(wing: WingAnalysis) -> dict[str, Array]:
    middle = wing.parametrization.middle
    is_buildable = wing[Airframe].is_buildable
    found = {}
    for name, output in available_outputs(middle).items():
        value = output.value(wing)
        is_valid = is_buildable if output.is_valid is None else is_buildable & output.is_valid(wing)
        blank = jnp.nan if jnp.issubdtype(value.dtype, jnp.floating) else False
        found[name] = jnp.where(is_valid, value, blank)
    for objective, column in Criteria.of(middle).objectives.items():
        if objective.name not in found:
            found[objective.name] = jnp.where(is_buildable, objective.sign * column(wing), jnp.nan)
    return found


@eqx.filter_jit
def _verified(finer: WingProblem, x: np.ndarray, outputs: tuple[Objective, ...]) -> tuple[Array, Array, Array]:
    """Those `outputs`, `f` and `g`, with an enlarged basis for flutter."""
    wing = WingAnalysis(finer.parametrization, finer.precomputed, jnp.asarray(x), is_check=True)
    found = _outputs(wing)
    return jnp.array([found[output.name] for output in outputs], float), *_criteria(wing)


def _refined(wing: Wing) -> Wing:
    """With the doublet lattice, twice the elements each way and twice the boxes in a strip, as the limits allow.

    Its strength is checked at the ends of its elements, where the stress is highest.
    """
    if wing.flutter is not None:
        wing = replace(wing, flutter=replace(wing.flutter, aero=DOUBLET_LATTICE))
    mesh = replace(wing.mesh, strength_at="ends")
    wing = replace(wing, mesh=mesh)
    doubled: dict[str, Any] = {
        "boxes": max(mesh.boxes, min(2 * mesh.boxes, _FINE_ENOUGH, MAX_BOXES // mesh.strips)),
        "elements": min(2 * mesh.elements, MAX_BEAM_ELEMENTS),
        "shells": tuple(max(count, min(2 * count, _FINE_ENOUGH)) for count in mesh.shells),
    }
    for key, count in doubled.items():
        with contextlib.suppress(InputError):
            finer = as_if_read(replace(wing, mesh=replace(wing.mesh, **{key: count})))
            check_wing(Parametrization(finer))
            wing = finer
    return wing
