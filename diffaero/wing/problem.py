"""A user's wing as a problem."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array
from msgspec.structs import replace

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.core.verification import Recheck
from diffaero.errors import InputError
from diffaero.io.toml import convert
from diffaero.numerics.parallel.batching import Batching
from diffaero.physics.aero.limits import warn_if_coarse
from diffaero.wing import air
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.checks import MAX_BOXES, check_wing
from diffaero.wing.criteria import Criteria
from diffaero.wing.geometry import end_chords
from diffaero.wing.outputs import available_outputs
from diffaero.wing.parameters import Numbers, varies
from diffaero.wing.schema import MAX_BEAM_ELEMENTS, Wing

_SPEED, _FAILURE = Objective("critical_speed", "m/s", maximize=True), Objective("failure")
# Below this index a finer mesh may find more stress, but that is no reason to flag a design.
_NEAR_FAILURE = 0.8
# The second check has no more boxes in a strip, or shells along a cell, than this.
_FINE_ENOUGH = 8
_LINEAR = "The analysis is linear: it knows nothing of stall, shocks or large deflections."
_FLUTTER_NOTES = {
    None: "Flutter is not checked.",
    "quasi-steady": "Flutter speeds come from quasi-steady aerodynamics, which an optimiser can exploit.",
    "doublet-lattice": "A speed at the end of the search means only that nothing was found below it.",
}


class WingProblem(Problem):
    """The problem that a `Wing` states. Every mistake in the wing is refused before anything is compiled."""

    wing: Wing = eqx.field(static=True)
    known: air.Known

    def __init__(self, wing: Wing) -> None:
        self.wing = _as_if_read(wing)
        numbers = self.numbers
        check_wing(numbers)
        criteria = Criteria.of(numbers.middle)
        description = Description(
            name="wing",
            # A wing with nothing to vary can still be analysed.
            variables=tuple(numbers.variables) or (Variable("unused", 0, 0),),
            objectives=tuple(criteria.objectives),
            constraints=tuple(criteria.constraints),
            note=f"{_LINEAR} {_FLUTTER_NOTES[self.wing.flutter.aero if self.wing.flutter else None]}",
        )
        super().__init__(description, Batching(chunk_size=1, spread=True))
        self.known = air.precompute(numbers)

    @property
    def numbers(self) -> Numbers:
        """The wing as a function of the variables: `numbers.at(x)`."""
        return Numbers(self.wing)

    @property
    def suits_descent(self) -> bool:
        # The end of a wall moves a bay at a time.
        ends = [wall.to for wall in self.numbers.template.walls.values()]
        return self.n_obj == 1 and not varies(*ends) and not any(own.levels for own in self.description.variables)

    def analysis(self, x: Array) -> WingAnalysis:
        """All the parts of one design, for figures and exports. Use it inside a `jit`."""
        return WingAnalysis(self.numbers, self.known, x)

    def compute(self, x: Array) -> tuple[Array, Array]:
        analysis = self.analysis(x)
        f, g = (
            jnp.array([column(analysis) for column in own.values()], float)
            for own in Criteria.of(analysis.numbers.middle)
        )
        return jnp.where(analysis.sound, f, jnp.nan), jnp.where(analysis.sound, g, jnp.nan)

    def outputs(self, x: Array) -> dict[str, Array]:
        analysis, found = self.analysis(x), {}
        for name, output in available_outputs(analysis.numbers.middle).items():
            value = output.value(analysis)
            holds = analysis.sound if output.holds is None else analysis.sound & output.holds(analysis)
            found[name] = jnp.where(holds, value, jnp.nan if jnp.issubdtype(value.dtype, jnp.floating) else False)
        for objective, column in Criteria.of(analysis.numbers.middle).objectives.items():
            found.setdefault(objective.name, jnp.where(analysis.sound, objective.sign * column(analysis), jnp.nan))
        return found

    @property
    def output_units(self) -> dict[str, str]:
        own = {name: output.unit for name, output in available_outputs(self.numbers.middle).items() if output.unit}
        return super().output_units | own

    def recheck(self, x: np.ndarray, f: np.ndarray) -> Recheck | None:
        # One design at a time, so that fronts of all sizes share a compiled program.
        analyses = [self.analyze(design) for design in x]
        self.warn_of_coarse_boxes(analyses)
        outputs: tuple[Objective, ...] = (_SPEED,) if self.wing.flutter else ()
        outputs += (_FAILURE,) * any(own.get("failure", 0) > _NEAR_FAILURE for own in analyses)
        if not outputs:
            return None
        finer = WingProblem(_refined(self.wing))
        searched = [[own[output.name] for output in outputs] for own in analyses]
        rechecked = [_some_outputs(finer, design, outputs) for design in x]
        method = "a mesh twice as fine" + ", with the doublet lattice and p-k" * (self.wing.flutter is not None)
        return Recheck(method, outputs, np.array(searched), np.array(rechecked))

    def warn_of_coarse_boxes(self, analyses: Sequence[Mapping[str, Any]]) -> None:
        """Once, for the first design whose flutter, or else highest mode, is too fast for the lattice."""
        chord = end_chords(self.numbers.middle.planform).max()
        for own in analyses if self.wing.flutter else ():
            frequency = own["flutter_frequency"] if own["flutter_found"] else own["frequencies"].max()
            if warn_if_coarse(self.wing.mesh.boxes, float(chord), float(frequency), float(own["flutter_speed"])):
                return


@eqx.filter_jit
def _some_outputs(problem: WingProblem, x: np.ndarray, outputs: tuple[Objective, ...]) -> list[Array]:
    found = problem.outputs(jnp.asarray(x))
    return [found[output.name] for output in outputs]


def _refined(wing: Wing) -> Wing:
    """With twice the elements each way and twice the boxes in a strip, as far as the limits allow."""
    wing, mesh = replace(wing, flutter=wing.flutter and replace(wing.flutter, aero="doublet-lattice")), wing.mesh
    doubled = {
        "boxes": max(mesh.boxes, min(2 * mesh.boxes, _FINE_ENOUGH, MAX_BOXES // mesh.strips)),
        "elements": min(2 * mesh.elements, MAX_BEAM_ELEMENTS),
        "shells": tuple(max(count, min(2 * count, _FINE_ENOUGH)) for count in mesh.shells),
    }
    for key, count in doubled.items():
        with contextlib.suppress(InputError):
            finer = _as_if_read(replace(wing, mesh=replace(wing.mesh, **{key: count})))
            check_wing(Numbers(finer))
            wing = finer
    return wing


def _as_if_read(wing: Wing) -> Wing:
    """A private copy whose types are checked, as those in a file are."""

    def plain(value: object) -> object:
        if not hasattr(value, "tolist"):
            raise InputError(
                f"A wing cannot hold {value!r}. Give numbers, text, lists and the classes of diffaero.wing."
            )
        return value.tolist()

    if not isinstance(wing, Wing):
        raise InputError(f"wing is {wing!r}. Give a diffaero.wing.Wing; get_problem takes the path of a file.")
    return convert(msgspec.to_builtins(wing, enc_hook=plain), Wing)
