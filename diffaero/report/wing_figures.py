"""Figures of one design of a user's wing: its layout, its walls, its flight cases, its modes and its flutter."""

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from diffaero.numerics.interpolation import midpoints
from diffaero.physics.aeroelastic.stability import RootLocus
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, RED, blank_figure, label, new_figure
from diffaero.report.flutter_figures import flutter_figures
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.analyses.statics import Statics
from diffaero.wing.analyses.strength import NEEDS_STRENGTHS, Strength
from diffaero.wing.details import examine, in_equilibrium
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.problem import WingProblem
from diffaero.wing.structures import model_of
from diffaero.wing.structures.materials import material_of
from diffaero.wing.structures.walls import Bay, PartWalls

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHORD_FRACTIONS = np.linspace(0, 1, 4)
_SPEEDS = 100
_DIRECTIONS = np.radians(np.arange(361))
_STATIONS_DRAWN = 25
_CURVES = {
    "lift": "lift [N/m]",
    "section_lift": "section lift coefficient",
    "deflection": "deflection [m]",
    "twist": "twist, nose up [deg]",
    "failure": "load / strength",
    "buckling": "load / buckling load",
}


class _WingData(NamedTuple):
    """What the figures show, from one compiled analysis.

    Arrays run from the root of the right wing, and their last axis is the flight cases where they have one.
    """

    planform: Any
    """With a section at each rib or node."""
    members: Any
    """Shape (stations, spars or one tube, 3)."""
    walls: dict[str, PartWalls]
    strips: Any
    """The planform with a section at the side of each strip."""
    cases: dict[str, Any]
    """Curves along the span: on the strips, at the stations or in the bays."""
    modes: Any
    """Shape (modes, stations, `_CHORD_FRACTIONS`, 3)."""
    root_locus: RootLocus | None

    @classmethod
    def of(cls, wing: WingAnalysis) -> "_WingData":
        """Inside a `jit`."""
        airframe = wing[Airframe]
        model = airframe.model
        points = jax.vmap(model.planform.points, out_axes=1)(_CHORD_FRACTIONS)
        return cls(
            planform=model.planform,
            members=model.members(),
            walls=model.part_walls(),
            strips=airframe.outline.at(airframe.strips.positions),
            cases=_case_curves(wing) if wing.design.cases else {},
            modes=jax.vmap(lambda shape: model.chord_displacements(shape, points), 1)(wing[Stability].vectors.shapes),
            root_locus=None if wing.design.flutter is None else _root_locus(wing[Stability]),
        )

    @property
    def surface(self) -> np.ndarray:
        """The points of `modes` at rest."""
        edges, chords = self.planform
        return edges[:, None] + np.einsum("s,c,i->sci", chords, _CHORD_FRACTIONS, [1, 0, 0])


def wing_figures(problem: WingProblem, x: np.ndarray, outputs: Outputs) -> dict[str, "Figure | str"]:
    """The figures by their captions. A design that cannot be built has none."""
    if not np.isfinite(outputs["mass"]):
        return {}
    data = examine(problem, x, _WingData.of)
    design = problem.parametrization.plain_at(x)
    spans = data.planform.leading_edges[:, 1]
    walls = {part: data.walls[part].bays() for part in model_of(design).walls.parts}
    figures: dict[str, Figure | str] = {
        "The right wing from above, with its structure, the zones of its walls, and any tank and point masses.": (
            _layout_figure(data, design, walls)
        ),
        "Gauges and layups along the span. Plies are stacked from the lowest, and coloured by their angle from the "
        "span toward the leading edge.": _gauge_figure(design, walls, spans),
    }
    if (figure := _stiffness_figure(walls)) is not None:
        figures["Young's modulus of each laminate in every direction, GPa, with 0° to the right."] = figure
    if data.cases:
        caption = (
            "The flight cases. The twist is the elastic part. Loads on walls are the worst in each bay, times the "
            "safety factor, and the margin is what is left below 1. A case with no equilibrium has no curves."
        )
        figures[caption] = _cases_figure(data, design)
    if not np.isfinite(outputs["frequencies"]).all():
        return figures
    drawn = np.unique(np.linspace(0, len(spans) - 1, _STATIONS_DRAWN).round().astype(int))
    method = "" if design.flutter is None else design.flutter.aero
    return figures | flutter_figures(data.surface[drawn], data.modes[:, drawn], outputs, data.root_locus, method)


def _case_curves(wing: WingAnalysis) -> dict[str, Array]:
    section_lifts = wing[Performance].section_lifts
    strength = wing[Strength]
    curves = {
        "section_lift": section_lifts,
        "lift": section_lifts * wing[Statics].dynamic_pressures[None],
        "deflection": strength.deflection,
        "twist": strength.twist,
    }
    middle = wing.parametrization.middle
    if NEEDS_STRENGTHS.is_met(middle):
        structure = strength.structure
        in_elements = strength.failure.max(axis=(1, 2))
        curves["failure"] = jax.ops.segment_max(in_elements, structure.mesh.zones, len(structure.volumes))
    curves["buckling"] = strength.buckling.max(axis=1)
    return {name: in_equilibrium(wing, values) for name, values in curves.items()}


def _root_locus(stability: Stability) -> RootLocus:
    speeds = stability.max_speed * np.arange(1, _SPEEDS + 1) / _SPEEDS
    flutter = stability.chain.flutter
    return stability.chain.root_locus(speeds, flutter.speed, flutter.frequency)


def _layout_figure(data: _WingData, design: PlainDesign, walls: dict[str, list[Bay]]) -> "Figure":
    model = model_of(design)
    fronts, spans, _ = data.planform.leading_edges.T
    chords = data.planform.chords
    depth = min(0.5 + 10 * np.ptp([fronts, fronts + chords]) / spans[-1], 12)
    heights = depth, 0.25 * len(walls)
    figure, (plan, zones) = new_figure(10, sum(heights) + 1, 2, 1, height_ratios=heights, sharex=True)
    plan.fill_between(spans, fronts, fronts + chords, fc=PALE, ec=GREY)
    aft = data.members[..., 0]
    out = data.members[..., 1]
    plan.plot(out, aft, color=BLUE, linewidth=2)[0].set_label(model.member_name)
    if model.has_ribs:
        plan.plot(out.T, aft.T, color=DARK, linewidth=0.7)[0].set_label("ribs")
    if design.fuel is not None and design.fuel.in_wing:
        tank = np.linspace(design.fuel.tank[0], design.fuel.tank[1], 100) * spans[-1]
        sides = [np.interp(tank, spans, side) for side in (aft[:, 0] - chords / 50, aft[:, -1] + chords / 50)]
        plan.fill_between(tank, *sides, color=ORANGE, alpha=0.25, linewidth=0, label="tank")
    for body in design.masses:
        at = body.span * spans[-1]
        place = at, np.interp(at, spans, fronts + body.chord * chords)
        plan.plot(*place, "o", color=RED)
        plan.annotate(f"{body.mass:.4g} kg", place, (6, 3), textcoords="offset points")
    plan.set(ylabel="x [m]", yinverted=True, aspect="equal", adjustable="datalim", xmargin=0.01)
    figure.legend(frameon=False, loc="outside upper right", ncols=3)
    _zones(zones, walls, spans)
    zones.set(xlabel="y [m]", xmargin=0.01)
    return figure


def _zones(panel: Any, walls: dict[str, list[Bay]], spans: np.ndarray) -> None:
    for part, bays in walls.items():
        runs = [list(run) for _, run in itertools.groupby(range(len(bays)), [bay.wall for bay in bays].__getitem__)]
        starts = spans[[run[0] for run in runs]]
        ends = spans[[run[-1] + 1 for run in runs]]
        bars = panel.barh(label(part), ends - starts, left=starts, fc=PALE, ec=GREY)
        names = [label(bays[run[0]].wall, width=100) for run in runs]
        roomy = (ends - starts) / spans[-1] > 0.009 * np.char.str_len(names)
        panel.bar_label(bars, np.where(roomy, names, ""), label_type="center", fontsize=8)
    panel.invert_yaxis()
    panel.grid(False)


def _cases_figure(data: _WingData, design: PlainDesign) -> "Figure":
    shown = [name for name in _CURVES if name in data.cases]
    rows = (len(shown) + 1) // 2
    figure, axes = new_figure(10, 2.3 * rows + 0.3, rows, 2)
    spans = data.planform.leading_edges[:, 1]
    sides = data.strips.leading_edges[:, 1]
    curves = data.cases | {"lift": data.cases["lift"] * midpoints(data.strips.chords)[:, None]}
    for panel, name in zip(axes, shown, strict=False):
        if name in ("failure", "buckling"):
            panel.plot(spans, np.vstack([curves[name], curves[name][-1:]]), drawstyle="steps-post")
            panel.axhline(1, color=RED, linestyle="--", linewidth=1)
            panel.set_ylim(bottom=0)
        else:
            panel.plot(midpoints(sides) if "lift" in name else spans, curves[name])
            panel.axhline(0, color=DARK, linewidth=0.8)
        panel.set(xlabel="y [m]", ylabel=_CURVES[name], xlim=(0, spans[-1]))
    for panel in axes[len(shown) :]:
        panel.axis("off")
    names = [label(case, width=16) for case in design.cases]
    figure.legend(axes[0].lines[:-1], names, frameon=False, loc="outside upper center", ncols=5)
    return figure


def _gauge_figure(design: PlainDesign, walls: dict[str, list[Bay]], spans: np.ndarray) -> "Figure":
    """A panel for each part. `spans` holds the y of each station."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import Normalize

    columns = 2 if len(walls) == 4 else min(len(walls), 3)
    rows = -(-len(walls) // columns)
    figure, axes = new_figure(10, 2.2 * rows + 0.3, rows, columns)
    keys = {}
    plies = None
    for panel, (part, bays) in zip(axes, walls.items(), strict=False):
        boxes = []
        angles = []
        for bay, start, end in zip(bays, spans, spans[1:], strict=False):
            if bay.plies is None or material_of(design, design.walls[bay.wall]).modulus is not None:
                kind, colour = ("lamination parameters", PALE) if bay.plies is None else ("isotropic", GREY)
                keys[kind] = panel.fill_between([start, end], 1000 * bay.thickness, color=colour)
                continue
            faces = 1000 * np.cumsum([0, *bay.plies[:, 0]])
            boxes += [[(start, low), (end, low), (end, high), (start, high)] for low, high in itertools.pairwise(faces)]
            angles += list((np.degrees(bay.plies[:, 1]) + 90) % 180 - 90)
        if boxes:
            plies = panel.add_collection(
                PolyCollection(boxes, array=angles, cmap="twilight_shifted", norm=Normalize(-90, 90))
            )
        thicknesses = [1000 * bay.thickness for bay in bays]
        panel.stairs(thicknesses, spans, color=DARK, zorder=3)
        panel.set(title=label(part), xlabel="y [m]", ylabel="thickness [mm]", ylim=(0, 1.1 * max(thicknesses)))
    for panel in axes[len(walls) :]:
        panel.axis("off")
    if plies is not None:
        figure.colorbar(plies, ax=axes, label="ply angle [deg]", ticks=range(-90, 91, 45), aspect=15 * rows, pad=0.02)
    if keys:
        figure.legend(keys.values(), keys, frameon=False, loc="outside upper center", ncols=2)
    return figure


def _stiffness_figure(walls: dict[str, list[Bay]]) -> "Figure | None":
    """A polar plot for each part that is stiffer in some directions than in others, if there is one."""
    moduli = {part: [_moduli(bays[index]) for index in (0, len(bays) // 2, -1)] for part, bays in walls.items()}
    moduli = {part: own for part, own in moduli.items() if np.any(np.ptp(own, axis=1) > 1e-6 * np.max(own))}
    if not moduli:
        return None
    figure = blank_figure(10, 2.7, layout="constrained")
    axes = figure.subplots(1, len(moduli), squeeze=False, subplot_kw={"projection": "polar"})[0]
    for panel, (part, own) in zip(axes, moduli.items(), strict=True):
        for curve, colour, width in zip(own, (GREY, BLUE, ORANGE), (4, 2, 0.8), strict=True):
            panel.plot(_DIRECTIONS, curve / 1e9, color=colour, linewidth=width)
        panel.set(title=label(part), xticks=_DIRECTIONS[:-1:45], xticklabels=[], rlabel_position=-70, rmin=0)
        panel.set_rticks(panel.get_yticks()[-2::-3])
        panel.tick_params(labelsize=8)
        panel.grid(color="#e6e9ed")
    figure.legend(axes[0].lines, ["root", "middle", "tip"], frameon=False, loc="outside lower center", ncols=3)
    return figure


def _moduli(bay: Bay) -> np.ndarray:
    """Pa, under a tension along each of `_DIRECTIONS`."""
    c = np.cos(_DIRECTIONS)
    s = np.sin(_DIRECTIONS)
    stresses = np.stack([c * c, s * s, c * s])
    return 1 / np.sum(stresses * np.linalg.solve(bay.section.a / bay.thickness, stresses), axis=0)
