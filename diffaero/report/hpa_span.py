"""A human-powered aircraft's half wing along its span: panels, and the figure that stacks them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.problems.hpa.drag_table import SECTIONS
from diffaero.problems.hpa.loads import ALLOWED_STRAIN, GRAVITY
from diffaero.problems.hpa.spar import WIDEST
from diffaero.problems.hpa.wing import WIRE_DROP
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Painter = Callable[[Any, Outputs], None]

SPAR_AT = 0.35
"""The fraction of the chord at which the spar is drawn. The model does not place it."""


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
    span, chord, joints = outputs["node_position"], outputs["node_chord"], outputs["joints"]
    panel.fill_between(span, -SPAR_AT * chord, (1 - SPAR_AT) * chord, fc=PALE, ec=BLUE, linewidth=1.5)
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

    length, half_span = outputs["ply_end"] - outputs["ply_start"], outputs["joints"][-1]
    laid, most = length > 1e-9, length.shape[1]
    start, length, angle = outputs["ply_start"][laid], length[laid], outputs["ply_angle"][laid]
    ply, scale = np.nonzero(laid)[1] + 1, ScalarMappable(Normalize(30, WIDEST), "viridis_r")
    bars = panel.barh(ply, length, 0.86, start, color=scale.to_rgba(angle))
    differs_from_below = np.diff(outputs["ply_angle"].round(), prepend=0)[laid] != 0
    for bar, degrees, differs in zip(bars, angle, differs_from_below, strict=True):
        if differs and bar.get_width() > 0.04 * half_span:
            ink = "white" if degrees > 90 else "black"
            panel.text(*bar.get_center(), f"{degrees:.0f}°", color=ink, ha="center", va="center_baseline", size=7)
    if not laid.any():
        panel.text(0.5, 0.5, "no flange plies", color=DARK, ha="center", transform=panel.transAxes)
    rows = min(most, max(5, ply.max(initial=0)))
    panel.set(ylabel="flange ply", ylim=(0.4, rows + 0.6), yticks=range(1, rows + 1, 1 + (rows > 10)))
    panel.grid(False)
    panel.figure.colorbar(scale, cax=panel.inset_axes((1.02, 0.05, 0.015, 0.9)), label="width [deg]")


def lift(panel: Any, outputs: Outputs) -> None:
    """The lift on a metre of span, beside the elliptic loading of the same total."""
    span, half_span = outputs["node_position"], outputs["joints"][-1]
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
            *wire_ends(outputs), "o-", color=DARK, linewidth=1, markersize=4, clip_on=False, zorder=3, label="wire"
        )
    panel.set(ylabel="height [m]")


def wire_ends(outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the root and the heights of the wire's two ends in flight, m."""
    reach = outputs["wire_position"]
    rise = np.interp(reach, outputs["node_position"], outputs["node_height"])
    return np.array([0, reach]), np.array([-WIRE_DROP, rise])


def _both_cases(panel: Any, outputs: Outputs, quantity: str, scale: float = 1) -> None:
    panel.axhline(0, color=GREY, linewidth=0.8, zorder=1.5)
    span = outputs["node_position"]
    panel.plot(span, scale * outputs[f"node_{quantity}"], color=BLUE, zorder=2.1, label="in flight")
    panel.plot(span, scale * outputs[f"node_parked_{quantity}"], color=ORANGE, label="parked")


_HEIGHTS: dict[_Painter, float] = {
    planform: 1.6,
    incidence: 1.2,
    airfoil: 1.1,
    plies: 2.6,
    strain: 2.0,
    deflection: 2.2,
}
"""In inches."""
