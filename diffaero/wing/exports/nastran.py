"""A design of a wing as a Nastran deck, in SI units. docs/export.md says what it holds and how it was checked."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.physics.aeroelastic.gaf import frequency_knots
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.details import examine
from diffaero.wing.exports.nastran_cards import Deck, harmless
from diffaero.wing.exports.nastran_structure import COUPLING, SUPPORT, Frame, add_structure
from diffaero.wing.geometry import Stations
from diffaero.wing.problem import WingProblem
from diffaero.wing.schema import Design, Flutter

MODES, FLUTTER = 103, 145
_EIGENVALUES, _DAMPING, _SEARCH = 2, 3, 4
_FIRST_BOX, _SPEEDS = 1_000_001, 24


class _Model(NamedTuple):
    frame: Frame
    outline: Any
    density: Any
    speed_of_sound: Any
    max_speed: Any


def _read(analysis: WingAnalysis) -> _Model:
    return _Model(Frame.of(analysis), analysis.airframe.outline, *analysis.air, analysis.max_speed)


def nastran_deck(problem: WingProblem, x: np.ndarray, solution: int, name: str) -> str:
    """The text of a deck for natural modes (`solution` 103) or for p-k flutter (145), from the wing of this `name`."""
    model, numbers, deck = examine(problem, x, _read), problem.numbers, Deck()
    if not np.isfinite(model.frame.fuel[1]).all():
        raise InputError("No amount of fuel gives this design its range. Choose another, or give fuel.mass.")
    design = numbers.at(x)
    search = design.flutter or Flutter()
    coupled = model.frame.beam is not None and model.frame.beam.coupling.any()
    requests = [f"SPC = {SUPPORT}", f"METHOD = {_EIGENVALUES}", *[f"K2GG = {COUPLING}"] * bool(coupled)]
    requests += [f"SDAMPING = {_DAMPING}", f"FMETHOD = {_SEARCH}"] if solution == FLUTTER else ["DISPLACEMENT = ALL"]

    deck.comment(f"Written by diffaero from {harmless(name)}")
    deck.comment("The right wing in m, kg, N and s, with x aft, y outboard and z up")
    deck.lines += [f"SOL {solution}", "CEND", "TITLE = WING", "ECHO = NONE", *requests, "BEGIN BULK"]
    deck.add("PARAM", "COUPMASS", 1)
    deck.add("EIGRL", _EIGENVALUES, None, None, search.modes)
    add_structure(deck, design, model.frame)
    if solution == FLUTTER:
        _add_panels(deck, numbers.middle, model)
        _add_search(deck, search, model)
    return "\n".join([*deck.lines, "ENDDATA", ""])


def _add_panels(deck: Deck, middle: Design, model: _Model) -> None:
    """A panel and a spline for each section of the planform."""
    deck.comment("The lattice and its splines")
    bodies, frame, (edges, chords) = deck.new("aero", "PAERO1"), model.frame, model.outline
    strips, stations = Stations.even(middle, middle.mesh.strips).positions, Stations.of_structure(middle).positions
    ends = np.searchsorted(strips, np.arange(len(chords)) - 1e-9)
    for section, (first, after) in enumerate(itertools.pairwise(ends)):
        panel, last = _FIRST_BOX + first * middle.mesh.boxes, _FIRST_BOX + after * middle.mesh.boxes - 1
        sides = *edges[section], chords[section], *edges[section + 1], chords[section + 1]
        deck.add("CAERO1", panel, bodies, None, after - first, middle.mesh.boxes, None, None, 1, *sides)
        own = np.flatnonzero(np.abs(stations - section - 0.5) < 0.5 + 1e-9)
        if frame.beam is None:
            # The upper skin alone, as two grids over one point of the panel would make the spline singular.
            grids = deck.new("set", "SET1", *frame.stations[own, 1::2].ravel() + 1)
            deck.new("spline", "SPLINE1", panel, panel, last, grids, 0.0)
            continue
        (along, _, up), stiffness = frame.beam.frames[own[0]], frame.beam.sections.stiffness[own[:-1]].mean(axis=0)
        grids, axes = deck.new("set", "SET1", *own + 1), deck.axes(frame.mesh.nodes[own[0]], up, np.cross(along, up))
        flexibility_ratio = float(stiffness[2, 2] / stiffness[1, 1])
        deck.new("spline", "SPLINE2", panel, panel, last, grids, 0.0, flexibility_ratio, axes, 0.0, 0.0)


def _add_search(deck: Deck, search: Design, model: _Model) -> None:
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
    deck.add("FLUTTER", _SEARCH, "PKNL", *lists, "L", search.modes)
