"""Figures of one human-powered aircraft: its wing in three dimensions, and panels along its span."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.problems.hpa.drag_table import SECTIONS
from diffaero.problems.hpa.loads import ALLOWED_STRAIN, GRAVITY
from diffaero.problems.hpa.spar import WIDEST
from diffaero.problems.hpa.wing import THICKNESS_RATIO, WIRE_DROP
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, blank_figure, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Painter = Callable[[Any, Outputs], None]

_SPAR_AT = 0.35
"""The fraction of the chord at which the spar is drawn. The model does not place it."""
# The wing in three dimensions. Sizes are in inches.
_WIDTH = 10
_MAX_HEIGHT = 6
_SKIN = "#c4defb"


def hpa_figures(outputs: Outputs) -> dict[str, "Figure"]:
    """The figures by their captions."""
    return {
        "The wing in flight, to scale, from ahead and above, with a rib at each joint. The section is a generic "
        "cambered one of the right thickness: diffaero holds no airfoil coordinates.": shape_figure(outputs),
        "Planform and ply layout of a half wing. Vertical lines mark the joints; the model does not place the spar "
        "along the chord. Each flange ply is a pair of strips, on top of the pipe and below it, as wide as the angle "
        "shown; ply 1 is the innermost.": span_figure(outputs, planform, incidence, airfoil, plies),
        "Lift, strain and deflection along the span. Strain is positive where the spar is bent upward or compressed, "
        "and heights are above the root.": span_figure(outputs, lift, strain, deflection),
    }


def shape_figure(
    outputs: Outputs, elevation: float = 25, azimuth: float = -160, *, axes: bool = False, pyplot: bool = False
) -> "Figure":
    """Both halves in flight, to scale, seen from these angles in degrees. x runs aft, y along the span and z up."""
    from matplotlib.colors import LightSource
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    figure = blank_figure(_WIDTH, _MAX_HEIGHT, pyplot=pyplot)
    panel: Any = figure.add_subplot(projection="3d", proj_type="ortho", computed_zorder=False)
    panel.view_init(elevation, azimuth)
    joints = outputs["joints"]
    from_above = elevation >= 0
    stations = np.union1d(joints, np.linspace(0, joints[-1], 40))
    skin = _sections(outputs, np.concatenate([-stations[:0:-1], stations]))
    points = skin.reshape(3, -1)
    facets = np.stack([skin[:, :-1, :-1], skin[:, 1:, :-1], skin[:, 1:, 1:], skin[:, :-1, 1:]]).reshape(4, 3, -1)
    # Edges in the colour of their facets close the hairlines that smoothing leaves between them.
    paint = {"facecolors": _SKIN, "edgecolors": _SKIN, "linewidths": 0.4}
    light = LightSource(110, 65 if from_above else -65)
    panel.add_collection3d(Poly3DCollection(np.moveaxis(facets, 2, 0), shade=True, lightsource=light, **paint))
    # Lines are not hidden by a surface, so only the ribs' near side is drawn.
    upper, lower = np.array_split(_sections(outputs, np.concatenate([-joints[:0:-1], joints])), 2, axis=2)
    for rib in np.moveaxis(upper if from_above else lower, 1, 0):
        panel.plot(*rib, color=BLUE, linewidth=0.8)
    if outputs["wire_tension"] > 0:
        distances, heights = _wire_ends(outputs)
        reach = distances[1]
        drop, rise = heights
        wire = np.array([[0, 0, 0], [-reach, 0, reach], [rise, drop, rise]])
        layer = 0 if from_above else 3
        panel.plot(*wire, color=ORANGE, linewidth=1, zorder=layer)
        panel.plot([0, 0], [0, 0], [drop, 0], color=DARK, linewidth=1.5, zorder=layer)
        points = np.hstack([points, wire])

    box = np.stack([np.floor(points.min(axis=1)), np.ceil(points.max(axis=1))], axis=1)
    panel.set(xlim=box[0], ylim=box[1], zlim=box[2], box_aspect=np.ptp(box, axis=1), facecolor="none")
    if axes:
        panel.set(xticks=box[0], zticks=box[2])
        panel.set_ylabel("span [m]", labelpad=45)
        _fill_figure(panel, np.array(list(itertools.product(*box))).T, margin=0.7)
    else:
        panel.set_axis_off()
        _fill_figure(panel, points, margin=0.2)
    return figure


def span_figure(outputs: Outputs, *panels: _Painter, pyplot: bool = False) -> "Figure":
    """These panels one above another, with a line at each joint."""
    heights = [_HEIGHTS.get(draw, 1.4) for draw in panels]
    figure, axes = new_figure(10, sum(heights) + 0.5, len(panels), sharex=True, height_ratios=heights, pyplot=pyplot)
    joints = outputs["joints"]
    for panel, draw in zip(axes, panels, strict=True):
        panel.xaxis.grid(False)
        for joint in joints[1:-1]:
            panel.axvline(joint, color=GREY, linewidth=min(0.7, 10 / len(joints)), zorder=1.5)
        draw(panel, outputs)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    axes[-1].set(xlabel="distance from the root [m]", xlim=(0, 1.01 * joints[-1]))
    figure.align_ylabels()
    return figure


def planform(panel: Any, outputs: Outputs) -> None:
    """The wing from above, with its spar and the wire's attachment."""
    span = outputs["node_position"]
    chord = outputs["node_chord"]
    joints = outputs["joints"]
    panel.fill_between(span, -_SPAR_AT * chord, (1 - _SPAR_AT) * chord, fc=PALE, ec=BLUE, linewidth=1.5)
    radius = outputs["pipe_diameter"] / 2
    panel.stairs(radius, joints, baseline=-radius, fill=True, color=DARK, zorder=2, label="spar")
    if outputs["wire_tension"] > 0:
        panel.plot(outputs["wire_position"], 0, "o", color=ORANGE, markeredgecolor="white", markersize=8, label="wire")
    panel.set(ylabel="behind the spar [m]", ylim=(1.1, -0.65))


def incidence(panel: Any, outputs: Outputs) -> None:
    """The geometric angle of attack."""
    panel.plot(outputs["node_position"], outputs["node_incidence"], color=BLUE)
    panel.set(ylabel="incidence [deg]", ylim=(min(0, outputs["node_incidence"].min()) - 0.5, 7.5))


def airfoil(panel: Any, outputs: Outputs) -> None:
    """The blend of the four sections."""
    panel.plot(outputs["node_position"], outputs["node_airfoil"], color=BLUE)
    panel.set_yticks(range(len(SECTIONS)), SECTIONS)
    panel.set(ylabel="airfoil", ylim=(-0.3, len(SECTIONS) - 0.7))


def plies(panel: Any, outputs: Outputs) -> None:
    """A bar over the extent of each flange ply, coloured by the angle that it covers."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    length = outputs["ply_end"] - outputs["ply_start"]
    half_span = outputs["joints"][-1]
    laid = length > 1e-9
    most = length.shape[1]
    start = outputs["ply_start"][laid]
    length = length[laid]
    angle = outputs["ply_angle"][laid]
    ply = np.nonzero(laid)[1] + 1
    scale = ScalarMappable(Normalize(30, WIDEST), "viridis_r")
    bars = panel.barh(ply, length, 0.86, start, color=scale.to_rgba(angle))
    differs_from_below = np.diff(outputs["ply_angle"].round(), prepend=0)[laid] != 0
    for bar, degrees, differs in zip(bars, angle, differs_from_below, strict=True):
        if differs and bar.get_width() > 0.04 * half_span:
            ink = "white" if degrees > 90 else "black"
            panel.text(*bar.get_center(), f"{degrees:.0f}°", color=ink, ha="center", va="center_baseline", size=7)
    if not laid.any():
        panel.text(0.5, 0.5, "no flange plies", color=DARK, ha="center", transform=panel.transAxes)
    rows = min(most, max(5, ply.max(initial=0)))
    panel.set(ylabel="flange ply", ylim=(0.4, rows + 0.6), yticks=range(1, rows + 1, 2 if rows > 10 else 1))
    panel.grid(False)
    panel.figure.colorbar(scale, cax=panel.inset_axes((1.02, 0.05, 0.015, 0.9)), label="width [deg]")


def lift(panel: Any, outputs: Outputs) -> None:
    """The lift on a metre of span, beside the elliptic loading of the same total."""
    span = outputs["node_position"]
    half_span = outputs["joints"][-1]
    weight = GRAVITY * outputs["flying_mass"]
    pressure = weight / (outputs["lift_coefficient"] * outputs["area"])
    panel.plot(span, pressure * outputs["node_cl"] * outputs["node_chord"], color=BLUE, label="lift")
    elliptic = 2 * weight / (np.pi * half_span) * np.sqrt(1 - (span / span[-1]) ** 2)
    panel.plot(span, elliptic, "--", color=GREY, zorder=1.8, label="elliptic")
    panel.set(ylabel="lift [N/m]", ylim=(0, None))


def reynolds(panel: Any, outputs: Outputs) -> None:
    """The Reynolds number of each section."""
    panel.plot(outputs["section_position"], outputs["section_reynolds"] / 1e5, color=BLUE)
    panel.set(ylabel="Re / 10⁵")


def mass(panel: Any, outputs: Outputs) -> None:
    """The mass of each cell, in which the joints and the wire stand out."""
    panel.plot(outputs["node_position"], outputs["node_mass"], color=BLUE)
    panel.set(ylabel="cell mass [kg]", ylim=(0, None))


def stiffness(panel: Any, outputs: Outputs) -> None:
    """The spar's bending stiffness."""
    panel.step(outputs["node_position"], outputs["node_bending_stiffness"] / 1e3, where="post", color=BLUE)
    panel.set(ylabel="EI [kN m²]", ylim=(0, None))


def moment(panel: Any, outputs: Outputs) -> None:
    """The bending moments."""
    _both_cases(panel, outputs, "moment")
    panel.set(ylabel="moment [N m]")


def strain(panel: Any, outputs: Outputs) -> None:
    """The strains, between their limits."""
    _both_cases(panel, outputs, "strain", scale=1e6)
    limits = 1e6 * ALLOWED_STRAIN * np.array([-1, 1])
    panel.hlines(limits, 0, outputs["joints"][-1], color=DARK, linestyle="--", linewidth=1, label="limit")
    panel.set(ylabel="strain [µm/m]")


def deflection(panel: Any, outputs: Outputs) -> None:
    """The height of the spar, and the wire in flight."""
    _both_cases(panel, outputs, "height")
    if outputs["wire_tension"] > 0:
        panel.plot(
            *_wire_ends(outputs), "o-", color=DARK, linewidth=1, markersize=4, clip_on=False, zorder=3, label="wire"
        )
    panel.set(ylabel="height [m]")


def _wire_ends(outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the root and the heights of the wire's two ends in flight, m."""
    reach = outputs["wire_position"]
    rise = np.interp(reach, outputs["node_position"], outputs["node_height"])
    return np.array([0, reach]), np.array([-WIRE_DROP, rise])


def _both_cases(panel: Any, outputs: Outputs, quantity: str, scale: float = 1) -> None:
    panel.axhline(0, color=GREY, linewidth=0.8, zorder=1.5)
    span = outputs["node_position"]
    panel.plot(span, scale * outputs[f"node_{quantity}"], color=BLUE, zorder=2.1, label="in flight")
    panel.plot(span, scale * outputs[f"node_parked_{quantity}"], color=ORANGE, label="parked")


def _sections(outputs: Outputs, positions: np.ndarray) -> np.ndarray:
    """x, y and z round the section at each position, from the trailing edge over the top: shape (3, sections, points).

    The benchmark gives a section's thickness but not its shape, so this is a NACA four-digit thickness on a parabola.
    """

    def at_positions(output: str) -> np.ndarray:
        return np.interp(np.abs(positions), outputs["node_position"], outputs[output])[:, None]

    chord = at_positions("node_chord")
    angle = at_positions("node_incidence")
    blend = at_positions("node_airfoil")
    height = at_positions("node_height")
    theta = np.linspace(0, 2 * np.pi, 33)
    along = (1 + np.cos(theta)) / 2
    half = 5 * (0.2969 * np.sqrt(along) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], along))
    thickness = np.interp(blend, range(len(THICKNESS_RATIO)), THICKNESS_RATIO) * half * np.sign(np.pi - theta)
    camber = 0.2 * (along * (1 - along) - _SPAR_AT * (1 - _SPAR_AT))
    section = chord * (along - _SPAR_AT + 1j * (camber + thickness)) * np.exp(-1j * np.radians(angle))
    return np.stack(np.broadcast_arrays(section.real, positions[:, None], section.imag + height))


def _fill_figure(panel: Any, points: np.ndarray, margin: float) -> None:
    """Enlarge and move the panel until these points fill the figure, but for a margin in inches.

    Matplotlib keeps 3D axes square, which would leave a slender wing small in an empty page.
    """
    from mpl_toolkits.mplot3d.proj3d import proj_transform

    projected = np.stack(proj_transform(*points, panel.get_proj())[:2], axis=1)
    on_panel = (panel.transData - panel.transAxes).transform(projected)
    middle = (on_panel.min(axis=0) + on_panel.max(axis=0)) / 2
    extent = np.ptp(on_panel, axis=0)
    side = np.min((np.array([_WIDTH, _MAX_HEIGHT]) - 2 * margin) / extent)
    size = np.array([_WIDTH, side * extent[1] + 2 * margin])
    panel.figure.set_size_inches(size)
    panel.set_position([*(0.5 - side * middle / size), *(side / size)])


_HEIGHTS: dict[_Painter, float] = {
    planform: 1.6,
    incidence: 1.2,
    airfoil: 1.1,
    plies: 2.6,
    strain: 2.0,
    deflection: 2.2,
}
"""Of the panels, in inches."""
