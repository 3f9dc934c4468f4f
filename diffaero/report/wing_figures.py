"""Figures of one design of a user's wing: its layout, its walls, its flight cases, its modes and its flutter."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.numerics.interpolation import midpoints
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, RED, label, new_figure
from diffaero.report.flutter_figures import flutter_figures
from diffaero.report.wing_data import WingData
from diffaero.report.wing_walls import gauge_figure, stiffness_figure
from diffaero.wing.details import examine
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.problem import WingProblem
from diffaero.wing.structures import model_of
from diffaero.wing.structures.walls import Bay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATIONS_DRAWN = 25
_CURVES = {
    "lift": "lift [N/m]",
    "section_lift": "section lift coefficient",
    "deflection": "deflection [m]",
    "twist": "twist, nose up [deg]",
    "failure": "load / strength",
    "buckling": "load / buckling load",
}


def wing_figures(problem: WingProblem, x: np.ndarray, outputs: Outputs) -> dict[str, "Figure | str"]:
    """The figures by their captions. A design that cannot be built has none."""
    if not np.isfinite(outputs["mass"]):
        return {}
    data = examine(problem, x, WingData.of)
    design = problem.parametrization.plain_at(x)
    spans = data.planform.leading_edges[:, 1]
    walls = {part: data.walls[part].bays() for part in model_of(design).walls.parts}
    figures: dict[str, Figure | str] = {
        "The right wing from above, with its structure, the zones of its walls, and any tank and point masses.": (
            _layout(data, design, walls)
        ),
        "Gauges and layups along the span. Plies are stacked from the lowest, and coloured by their angle from the "
        "span toward the leading edge.": gauge_figure(design, walls, spans),
    }
    if (figure := stiffness_figure(walls)) is not None:
        figures["Young's modulus of each laminate in every direction, GPa, with 0° to the right."] = figure
    if data.cases:
        caption = (
            "The flight cases. The twist is the elastic part. Loads on walls are the worst in each bay, times the "
            "safety factor, and the margin is what is left below 1. A case with no equilibrium has no curves."
        )
        figures[caption] = _cases(data, design)
    if not np.isfinite(outputs["frequencies"]).all():
        return figures
    drawn = np.unique(np.linspace(0, len(spans) - 1, _STATIONS_DRAWN).round().astype(int))
    method = "" if design.flutter is None else design.flutter.aero
    return figures | flutter_figures(data.surface[drawn], data.modes[:, drawn], outputs, data.root_locus, method)


def _layout(data: WingData, design: PlainDesign, walls: dict[str, list[Bay]]) -> "Figure":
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


def _cases(data: WingData, design: PlainDesign) -> "Figure":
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
