"""A design of a wing as a Nastran deck, in SI units. docs/export.md says what it holds and how it was checked."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.physics.aeroelastic.gaf import frequency_knots
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.details import examine
from diffaero.wing.exports.nastran_cards import Deck, harmless
from diffaero.wing.exports.nastran_structure import SUPPORT, Frame
from diffaero.wing.geometry import Stations
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.problem import WingProblem
from diffaero.wing.schema import Flutter
from diffaero.wing.structures import model_of

MODES = 103
FLUTTER = 145
# The numbers of the cards that the case control refers to.
_EIGENVALUES = 2
_DAMPING = 3
_SEARCH = 4
_FIRST_BOX = 1_000_001
# The deck has no residual vectors, so it needs more natural modes than the default basis has.
_MODES_FOR_FLUTTER = 24
_SPEEDS = 24


class _Model(NamedTuple):
    frame: Frame
    outline: Any
    density: Any
    speed_of_sound: Any
    max_speed: Any


def _read(wing: WingAnalysis) -> _Model:
    stability = wing[Stability]
    return _Model(
        frame=Frame.of(wing),
        outline=wing[Airframe].outline,
        density=stability.air.density,
        speed_of_sound=stability.air.speed_of_sound,
        max_speed=stability.max_speed,
    )


def nastran_deck(problem: WingProblem, x: np.ndarray, solution: int, name: str) -> str:
    """The text of a deck for natural modes (`solution` 103) or for p-k flutter (145), from the wing of this `name`."""
    model = examine(problem, x, _read)
    if not np.isfinite(model.frame.fuel_in_bays).all():
        raise InputError("No amount of fuel gives this design its range. Choose another, or give fuel.mass.")
    parametrization = problem.parametrization
    design = parametrization.plain_at(x)
    search: Flutter[float] = design.flutter or Flutter()
    n_modes = model_of(design).n_modes
    if solution == FLUTTER and search.modes is None:
        n_modes = model_of(design).at_most_modes(_MODES_FOR_FLUTTER)
    requests = [f"SPC = {SUPPORT}", f"METHOD = {_EIGENVALUES}", *model.frame.elements.requests]
    if solution == FLUTTER:
        requests += [f"SDAMPING = {_DAMPING}", f"FMETHOD = {_SEARCH}"]
    else:
        requests.append("DISPLACEMENT = ALL")

    deck = Deck()
    deck.comment(f"Written by diffaero from {harmless(name)}")
    deck.comment("The right wing in m, kg, N and s, with x aft, y outboard and z up")
    deck.lines += [f"SOL {solution}", "CEND", "TITLE = WING", "ECHO = NONE", *requests, "BEGIN BULK"]
    deck.add("PARAM", "COUPMASS", 1)
    deck.add("EIGRL", _EIGENVALUES, None, None, n_modes)
    model.frame.add_to(deck, design)
    if solution == FLUTTER:
        _add_panels(deck, parametrization.middle, model)
        _add_search(deck, search, model, n_modes)
    return "\n".join([*deck.lines, "ENDDATA", ""])


def _add_panels(deck: Deck, middle: PlainDesign, model: _Model) -> None:
    """A panel and a spline for each section of the planform."""
    deck.comment("The lattice and its splines")
    bodies = deck.new("aero", "PAERO1")
    edges, chords = model.outline
    chordwise = middle.mesh.boxes
    stations = model_of(middle).stations.positions
    ends = np.searchsorted(Stations.of_strips(middle).positions, np.arange(len(chords)) - 1e-9)
    for section, (first, after) in enumerate(itertools.pairwise(ends)):
        first_box = _FIRST_BOX + first * chordwise
        last_box = _FIRST_BOX + after * chordwise - 1
        sides = *edges[section], chords[section], *edges[section + 1], chords[section + 1]
        deck.add("CAERO1", first_box, bodies, None, after - first, chordwise, None, None, 1, *sides)
        own_stations = np.flatnonzero(np.abs(stations - section - 0.5) < 0.5 + 1e-9)
        model.frame.elements.add_spline(deck, model.frame, own_stations, first_box, last_box)


def _add_search(deck: Deck, search: Flutter[float], model: _Model, n_modes: int) -> None:
    """The p-k method at matched points: each speed goes with its own Mach number."""
    deck.comment("The flutter search, with the wing mirrored at its root")
    edges, chords = model.outline
    mean_chord = np.trapezoid(chords, edges[:, 1]) / edges[-1, 1]
    speeds = np.linspace(1 / 8, 1, _SPEEDS) * model.max_speed
    machs = speeds / model.speed_of_sound
    deck.add("AERO", None, speeds[-1], mean_chord, float(model.density), 1)
    for frequencies in np.maximum(frequency_knots(), 1e-3).reshape(-1, 8):
        deck.add("MKAERO1", *np.linspace(machs[0], machs[-1], 8), *frequencies)
    deck.add("TABDMP1", _DAMPING, "CRIT", *[None] * 6, 0.0, search.damping_ratio, 1e6, search.damping_ratio, "ENDT")
    lists = [deck.new("list", "FLFACT", *values) for values in (np.ones(_SPEEDS), machs, speeds)]
    deck.add("FLUTTER", _SEARCH, "PKNL", *lists, "L", n_modes)
