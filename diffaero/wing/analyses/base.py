"""What every analysis of a wing declares, and how the analyses of one design find each other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from jax import Array

from diffaero.core.description import Objective
from diffaero.wing.aerodynamics import Precomputed
from diffaero.wing.parameters import Parametrization, PlainDesign

_Source = TypeVar("_Source")
_Analysis = TypeVar("_Analysis", bound="Analysis")


class Analyzed(NamedTuple):
    """A design, with what `analyze` gave for it."""

    parametrization: Parametrization
    precomputed: Precomputed
    x: np.ndarray
    design: PlainDesign
    outputs: Mapping[str, np.ndarray]

    @property
    def is_buildable(self) -> bool:
        """False if walls meet or a number is out of range. Every output is then NaN."""
        return bool(np.isfinite(self.outputs["mass"]))


class Need(NamedTuple):
    """Something that a wing must have for an output to exist."""

    is_met: Callable[[PlainDesign], object]
    remedy: str


NEEDS_CASES = Need(lambda wing: wing.cases, "Add a flight case, such as [cases.cruise].")


@dataclass(frozen=True)
class Output(Generic[_Source]):
    """How to read a named number from an analysis."""

    unit: str
    value: Callable[[_Source], Array]
    needs: tuple[Need, ...] = ()
    is_valid: Callable[[_Source], Array] | None = None
    """False where the value rests on an equilibrium that does not exist. It is finite all the same."""
    scale: float = 1.0
    """Of a violation of a limit of zero. Zero for what cannot be an objective or a constraint."""
    worst: Callable[[Array], Array] | None = None
    """For an output of the flight cases that also stands without a case's name: how the worst of them is picked."""


class WingAnalysis:
    """All the analyses of one design: `wing[Statics]` is one of them. Make and use it inside one `jit`.

    Each part is worked out when it is first asked for, so a program holds only what its outputs need.
    """

    def __init__(
        self, parametrization: Parametrization, precomputed: Precomputed, x: Array, *, is_check: bool = False
    ) -> None:
        self.parametrization = parametrization
        self.precomputed = precomputed
        self.x = x
        self.is_check = is_check
        """Whether it checks another analysis, and so enlarges the basis of the flutter search."""
        self.design = parametrization.at(x)
        self._analyses: dict[type, Any] = {}

    def __getitem__(self, kind: type[_Analysis]) -> _Analysis:
        if kind not in self._analyses:
            self._analyses[kind] = kind(self)
        return self._analyses[kind]


class Analysis:
    """One discipline's part of a `WingAnalysis`. Its class says what it adds to a wing's problem."""

    outputs: ClassVar[Mapping[str, Output[Any]]] = {}
    """Of the whole wing."""
    case_outputs: ClassVar[Mapping[str, Output[Any]]] = {}
    """With an entry for each flight case, whose name goes before their own."""

    def __init__(self, wing: WingAnalysis) -> None:
        self.wing = wing
        self.design = wing.design

    @classmethod
    def check(cls, parametrization: Parametrization) -> None:
        """Refuse a mistake in its tables."""

    @classmethod
    def constraints(cls, middle: PlainDesign) -> dict[str, Callable[[Self], Array]]:
        """Those that it adds to the user's, each met at or below zero."""
        return {}

    @classmethod
    def note(cls, middle: PlainDesign) -> str:
        """What a reader of any result should know of its model."""
        return ""

    @classmethod
    def warnings(cls, result: Analyzed) -> list[str]:
        """Where a design is beyond its model's validity: see `Problem.warnings`."""
        return []

    @classmethod
    def verified(cls, middle: PlainDesign, analyses: Sequence[Mapping[str, Any]]) -> list[Objective]:
        """The outputs that the verification of a Pareto front shows beside `f` and `g`, from its `analyses`."""
        return []

    @classmethod
    def tolerances(cls, middle: PlainDesign) -> dict[str, float]:
        """By name, how far the verification may find a constraint violated, where that is not the usual 0.05."""
        return {}
