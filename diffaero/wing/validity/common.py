"""What the warnings of a wing share: its mean section, what its file asks for, and the wording of a remedy."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from diffaero.numerics.interpolation import midpoints
from diffaero.wing.geometry import along, end_chords, section_ends
from diffaero.wing.parameters import PlainDesign

Outputs: TypeAlias = Mapping[str, np.ndarray]

_PLACES = midpoints(np.linspace(0, 1, 21))


class MeanSection(NamedTuple):
    """Means over the wing's area."""

    chord: float
    """The area over the span, m."""
    thickness_ratio: float
    camber: float
    cos_sweep: float

    @classmethod
    def of(cls, design: PlainDesign) -> "MeanSection":
        """Of a design's planform."""
        planform = design.planform
        areas = _section_areas(design)
        chords = np.interp(_PLACES, section_ends(design), end_chords(planform))
        cosines = np.cos(np.radians([section.sweep for section in planform.sections]))
        return cls(
            chord=mean_chord(design),
            thickness_ratio=float(np.average(along(planform.thickness_ratio, _PLACES), weights=chords)),
            camber=float(np.average(along(planform.camber, _PLACES), weights=chords)),
            cos_sweep=float(np.average(cosines, weights=areas)),
        )


def semispan(design: PlainDesign) -> float:
    """Along y, m."""
    return float(sum(section.span for section in design.planform.sections))


def mean_chord(design: PlainDesign) -> float:
    """The area over the span, m."""
    return float(_section_areas(design).sum() / semispan(design))


def case_values(design: PlainDesign, outputs: Outputs, name: str) -> dict[str, float]:
    """An output of the flight cases, by case. It is empty if the wing has no such output."""
    return {case: float(outputs[f"{case}_{name}"]) for case in design.cases if f"{case}_{name}" in outputs}


def is_asked_for(design: PlainDesign, *names: str) -> bool:
    """Whether any of these outputs is an objective or has a constraint."""
    return any(name in design.objectives or name in design.constraints for name in names)


def has_upper_limit(design: PlainDesign, *names: str) -> bool:
    """Whether a constraint keeps any of these outputs down."""
    return any(name in design.constraints and design.constraints[name].at_most is not None for name in names)


def in_cases(worst: str, cases: Mapping[str, object]) -> str:
    """Words that name the worst of the `cases`, and then the others."""
    others = ", ".join(case for case in cases if case != worst)
    return f"in cases.{worst} (and likewise in {others})" if others else f"in cases.{worst}"


def upper_limits(design: PlainDesign, output: str, limits: Mapping[str, float]) -> str:
    """The lines of `[constraints]` that keep an output of these cases within their `limits`."""
    # A file cannot limit an output both in all cases and in one.
    if output in design.constraints or (len(design.cases) == 1 and f"{min(limits)}_{output}" not in design.constraints):
        by_key = {output: min(limits.values())}
    else:
        by_key = {f"{case}_{output}": limit for case, limit in limits.items()}
    return " and ".join(f"{key} = {{ at_most = {_rounded_down(limit):g} }}" for key, limit in by_key.items())


def _section_areas(design: PlainDesign) -> np.ndarray:
    return midpoints(end_chords(design.planform)) * [section.span for section in design.planform.sections]


def _rounded_down(value: float) -> float:
    """To two digits, and by 1 % at least, so that an optimum on that limit has no warning."""
    step = 10.0 ** (math.floor(math.log10(0.99 * value)) - 1)
    return math.floor(0.99 * value / step) * step
