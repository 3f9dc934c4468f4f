"""The named outputs of a wing: their units, what each needs of the file, and when it has no meaning."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.errors import InputError, unknown_name
from diffaero.numerics.aggregates import smooth_peak
from diffaero.physics.aeroelastic.quasi_steady import Onset
from diffaero.wing.analyses.performance import Flight
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.schema import Design, Tube
from diffaero.wing.structures.base import mode_count
from diffaero.wing.structures.materials import has_criterion, material_of


class Need(NamedTuple):
    """Something that a wing must have for an output to exist."""

    is_met: Callable[[Design], object]
    remedy: str


class Output(NamedTuple):
    """How to read a number from a `WingAnalysis`."""

    unit: str
    value: Callable[[Any], Array]
    needs: tuple[Need, ...] = ()
    holds: Callable[[Any], Array] | None = None
    """False where the value rests on an equilibrium that does not exist. It is finite all the same."""
    scale: float = 1.0
    """Of a violation of a limit of zero. Zero for what cannot be an objective or a constraint."""


_CASES = Need(lambda wing: wing.cases, "Add a flight case, such as [cases.cruise].")
_FUEL = Need(lambda wing: wing.fuel, "Add a [fuel] table.")
_BURN = Need(lambda wing: wing.fuel.consumption, "Give fuel.consumption.")
_SEARCH = Need(lambda wing: wing.flutter, "Add a [flutter] table, which may be empty.")
_REQUIRED = Need(lambda wing: wing.flutter.required_speed, "Give flutter.required_speed.")
_PANELS = Need(lambda wing: not isinstance(wing.structure, Tube), "A tube has no panels: use a box, or leave it out.")
_STRENGTHS = Need(
    lambda wing: all(has_criterion(wall, material_of(wing, wall)) for wall in wing.walls.values()),
    "Give every material its strengths, or its walls a strain_limit.",
)


def _closed(analysis: WingAnalysis) -> Array:
    return analysis.flight.closure.closed


def _fuelled(analysis: WingAnalysis) -> Array:
    return _closed(analysis) if analysis.airframe.has_tank else jnp.array(True)


def _fuel_fill(analysis: WingAnalysis) -> Array:
    fuel = analysis.flight.closure.fuel + analysis.airframe.reserve
    return fuel / (analysis.design.fuel.density * 2 * analysis.airframe.tank.sum())


def _hertz(radians_per_second: Array) -> Array:
    return radians_per_second / (2 * jnp.pi)


_OF_THE_WING = {
    "mass": Output("kg", lambda a: a.airframe.structure.mass),
    "gross_mass": Output("kg", lambda a: a.airframe.end_mass + a.flight.closure.fuel, (), _closed),
    "span": Output("m", lambda a: a.airframe.span),
    "area": Output("m²", lambda a: a.airframe.area),
    "aspect_ratio": Output("", lambda a: a.airframe.span**2 / a.airframe.area),
    "fuel_burn": Output("kg", lambda a: a.flight.closure.fuel, (_FUEL,), _closed),
    "range": Output("m", lambda a: a.flight.range, (_FUEL, _BURN), lambda a: a.flight.holds[a.flight.cruise]),
    "fuel_fill": Output("", _fuel_fill, (_FUEL,), _closed),
    "frequencies": Output("Hz", lambda a: _hertz(a.modes.frequencies), (), _fuelled, scale=0),
    "divergence_speed": Output("m/s", lambda a: a.divergence.speed, (_SEARCH,)),
    "divergence_found": Output("", lambda a: a.divergence.found, (_SEARCH,), scale=0),
    "flutter_speed": Output("m/s", lambda a: a.flutter.speed, (_SEARCH,), _fuelled),
    "flutter_frequency": Output("Hz", lambda a: _hertz(a.flutter.frequency), (_SEARCH,), _fuelled),
    "flutter_found": Output("", lambda a: a.flutter.onset != Onset.NONE, (_SEARCH,), scale=0),
    "flutter_onset": Output("", lambda a: a.flutter.onset, (_SEARCH,), scale=0),
    "critical_speed": Output("m/s", lambda a: jnp.minimum(a.flutter.speed, a.divergence.speed), (_SEARCH,), _fuelled),
    "required_speed": Output("m/s", lambda a: jnp.asarray(a.search.required_speed), (_SEARCH, _REQUIRED)),
    "flutter_damping": Output("", lambda a: a.damping, (_SEARCH, _REQUIRED), _fuelled, scale=0.05),
    "equilibrium": Output("", lambda a: a.flight.disequilibrium < 1, (_CASES,), scale=0),
}


def _in_flight(unit: str, value: Callable[[Flight], Array], *needs: Need) -> Output:
    return Output(unit, lambda a: value(a.flight), needs, lambda a: a.flight.holds)


def _drag(flight: Flight) -> Array:
    return flight.trim.drag * flight.dynamic_pressures * flight.airframe.area


_OF_EACH_CASE = {
    "angle_of_attack": _in_flight("deg", lambda f: jnp.degrees(f.trim.angle_of_attack)),
    "lift": _in_flight("N", lambda f: f.trim.lift * f.dynamic_pressures * f.airframe.area),
    "drag": _in_flight("N", _drag),
    "lift_to_drag": _in_flight("", lambda f: f.trim.lift / f.trim.drag),
    "power": _in_flight("W", lambda f: _drag(f) * f.speeds),
    "lift_coefficient": _in_flight("", lambda f: f.trim.lift),
    "induced_drag_coefficient": _in_flight("", lambda f: f.trim.induced_drag),
    "viscous_drag_coefficient": _in_flight("", lambda f: f.viscous_drag),
    "wave_drag_coefficient": _in_flight("", lambda f: f.trim.wave_drag),
    "drag_coefficient": _in_flight("", lambda f: f.trim.drag),
    "section_lift": _in_flight("", lambda f: smooth_peak(f.section_lifts)),
    "deflection": _in_flight("m", lambda f: f.deflection),
    "tip_deflection": _in_flight("m", lambda f: f.airframe.structure.deflection(f.displacements)[-1]),
    "tip_twist": _in_flight("deg", lambda f: jnp.degrees(f.airframe.structure.twist(f.displacements)[-1])),
    "failure": _in_flight("", lambda f: smooth_peak(f.failure), _STRENGTHS),
    "buckling": _in_flight("", lambda f: smooth_peak(f.buckling), _PANELS),
    "lift_effectiveness": Output("", lambda a: a.flight.loads.lift_effectiveness),
    "divergence_ratio": Output("", lambda a: a.flight.loads.divergence_ratio),
}
WORST: dict[str, Callable[[Array], Array]] = {
    "deflection": jnp.max,
    "section_lift": jnp.max,
    "failure": jnp.max,
    "buckling": jnp.max,
    "lift_effectiveness": jnp.min,
}
"""Outputs of the cases that also stand without a case's name, for the worst of them."""


def _reduced(output: Output, value: Callable[[Array], Array], holds: Callable[[Array], Array]) -> Output:
    """An output of one entry, or of the worst entry, of another."""
    own = output.holds
    return output._replace(value=lambda a: value(output.value(a)), holds=own and (lambda a: holds(own(a))))


def every_output(wing: Design) -> dict[str, Output]:
    """By name, whether or not the wing meets their needs."""
    outputs = dict(_OF_THE_WING)
    for name, worst in WORST.items():
        output = _reduced(_OF_EACH_CASE[name], worst, jnp.all)
        outputs[name] = output._replace(needs=(_CASES, *output.needs))
    for index, case in enumerate(wing.cases):
        for name, output in _OF_EACH_CASE.items():
            if f"{case}_{name}" in outputs:
                raise InputError(f"cases.{case} would give two outputs the name {case}_{name}. Rename the case.")
            outputs[f"{case}_{name}"] = _reduced(output, itemgetter(index), itemgetter(index))
    return outputs


def available_outputs(wing: Design) -> dict[str, Output]:
    """Those that `analyze` gives."""
    return {name: output for name, output in every_output(wing).items() if all(n.is_met(wing) for n in output.needs)}


def output_named(wing: Design, name: str) -> Output:
    """One number that can be an objective or a constraint. `frequency_1` and so on are the entries of `frequencies`."""
    outputs = every_output(wing)
    for index in range(mode_count(wing)):
        entry = _reduced(outputs["frequencies"], itemgetter(index), jnp.all)
        outputs[f"frequency_{index + 1}"] = entry._replace(scale=1.0)
    if name not in outputs:
        if name in _OF_EACH_CASE:
            example = f"{next(iter(wing.cases))}_{name}" if wing.cases else "cruise_" + name
            raise InputError(f"{name} belongs to a flight case. Put the case's name first, as in {example}.")
        raise unknown_name("output", name, outputs, "`diffaero analyze` lists them all.")
    for need in outputs[name].needs:
        if not need.is_met(wing):
            raise InputError(f"This wing has no output {name}. {need.remedy}")
    if not outputs[name].scale:
        raise InputError(f"{name} is not one number. Use an output such as frequency_1 or critical_speed.")
    return outputs[name]
