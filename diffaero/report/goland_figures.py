"""Figures of one design of the Goland wing: its walls, its modes and its flutter."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from diffaero.physics.aeroelastic.stability import RootLocus
from diffaero.problems.goland import AIR, Goland
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, GREY, PALE, new_figure
from diffaero.report.flutter_figures import flutter_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def goland_figures(problem: Goland, x: np.ndarray, outputs: Outputs) -> dict[str, "Figure | str"]:
    """The figures by their captions."""
    rest = np.asarray(problem.box.junctions).mean(axis=2)
    shapes = np.pad(outputs["mode_shapes"].mean(axis=3), ((0, 0), (1, 0), (0, 0), (0, 0)))
    speeds = np.linspace(0, float(AIR.sweep()[-1]), 201)[1:]
    locus = jax.device_get(_root_locus(problem, dict(outputs), speeds))
    caption = (
        "Layup and thicknesses. Each skin is seen from above, with the span to the right and the leading edge "
        "at the top; ply 1 is the lowest."
    )
    return {caption: _walls(x), **flutter_figures(rest, shapes, outputs, locus, problem.aerodynamics.method)}


@eqx.filter_jit
def _root_locus(problem: Goland, outputs: Any, speeds: Any) -> RootLocus:
    stability = problem.stability(outputs["frequencies"], outputs["mode_shapes"])
    return stability.root_locus(speeds, outputs["flutter_speed"], 2 * np.pi * outputs["flutter_frequency"])


def _walls(x: np.ndarray) -> "Figure":
    figure, axes = new_figure(10, 2.7, 1, 3, width_ratios=(3, 3, 2.6))
    for panel, name, (thicknesses, angles) in zip(
        axes, ("Upper", "Lower"), x[:12].reshape(2, 2, 3)[::-1], strict=False
    ):
        for ply, (thickness, angle) in enumerate(zip(thicknesses, angles, strict=True)):
            _ply(panel, 1.25 * ply, angle, thickness)
            panel.text(1.25 * ply, -0.6, f"ply {ply + 1}\n{angle:.3g}°\n{thickness:.3g} mm", ha="center", va="top")
        panel.set(title=f"{name} skin", aspect="equal", xlim=(-0.6, 3.1), ylim=(-1.4, 0.6))
        panel.axis("off")
    bars = axes[2].barh(["ribs", "rear spar", "mid spar", "front spar"], x[[13, 15, 12, 14]], color=BLUE, height=0.6)
    axes[2].bar_label(bars, fmt="%.3g", padding=3)
    axes[2].set(title="Webs", xlabel="thickness [mm]", xlim=(0, 5.6))
    return figure


def _ply(panel: Any, centre: float, angle: float, thickness: float) -> None:
    """A square of fibres. At 0° they run along the chord; a positive angle leads them forward and outboard."""
    (square,) = panel.fill(centre + np.array([-0.5, 0.5, 0.5, -0.5]), [-0.5, -0.5, 0.5, 0.5], fc=PALE, ec=GREY)
    along = np.array([np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    for offset in np.linspace(-0.7, 0.7, 11):
        middle = np.array([centre + offset * along[1], -offset * along[0]])
        (fibre,) = panel.plot(*np.stack([middle - along, middle + along]).T, color=BLUE, linewidth=5 * thickness)
        fibre.set_clip_path(square)
