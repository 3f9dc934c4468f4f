"""Figures of one wing design: its walls, its modes, and their damping against speed."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from scipy.optimize import linear_sum_assignment

from diffaero.problems.goland import AIR, Goland
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODES_SHOWN = 6


def wing_figures(problem: Goland, x: np.ndarray, outputs: Outputs) -> dict[str, "Figure"]:
    """The figures by their captions."""
    speeds = np.linspace(0, float(AIR.sweep()[-1]), 200)
    return {
        "Layup and thicknesses. Each skin is seen from above, with the span to the right and the leading edge "
        "at the top; ply 1 is the lowest.": _walls(x),
        "Mode shapes, coloured by vertical motion, with the root at the left.": _modes(
            np.asarray(problem.box.junctions), outputs
        ),
        "Damping and frequency against speed, by quasi-steady aerodynamics. A mode is unstable below zero "
        "damping.": _stability(speeds, np.asarray(_roots(problem, x, speeds)), outputs),
    }


@eqx.filter_jit
def _roots(problem: Goland, x: Any, speeds: Any) -> Any:
    return jax.vmap(problem.modal_system(x).roots)(speeds)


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


def _modes(junctions: np.ndarray, outputs: Outputs) -> "Figure":
    figure, axes = new_figure(10, 3.4, 2, _MODES_SHOWN // 2)
    rest = junctions.mean(axis=2)
    # An oblique view from above and behind: y to the right, z up, and x toward the viewer.
    view = np.array([[-0.55, 1, 0], [-0.5, 0, 1]]).T
    for index, panel in enumerate(axes):
        shape = np.pad(outputs["mode_shapes"][index].mean(axis=2), ((1, 0), (0, 0), (0, 0)))
        shape = shape / shape.flat[np.abs(shape).argmax()]
        moved = np.moveaxis((rest + 0.6 * shape) @ view, -1, 0)
        panel.plot(*(rest[[0, -1, -1, 0, 0], [0, 0, -1, -1, 0]] @ view).T, color=GREY, linewidth=0.8, zorder=0)
        panel.pcolormesh(*moved, shape[..., 2], shading="gouraud", cmap="coolwarm", vmin=-1, vmax=1)
        panel.plot(*moved, *moved.swapaxes(1, 2), color=DARK, linewidth=0.5)
        panel.set(
            title=f"Mode {index + 1}: {outputs['frequencies'][index]:.1f} Hz",
            aspect="equal",
            ylim=(-1.35, 0.75),
        )
        panel.axis("off")
    return figure


def _stability(speeds: np.ndarray, roots: np.ndarray, outputs: Outputs) -> "Figure":
    figure, (damping, frequency) = new_figure(10, 3.4, 1, 2)
    for index, branch in enumerate(_branches(roots).T[:_MODES_SHOWN]):
        oscillating = np.where(branch.imag > 0, branch, np.nan)
        damping.plot(speeds, -oscillating.real / np.abs(oscillating), label=f"mode {index + 1}")
        frequency.plot(speeds, branch.imag / (2 * np.pi))
    for kind, colour in (("flutter", ORANGE), ("divergence", DARK)):
        if outputs[f"{kind}_found"]:
            speed = outputs[f"{kind}_speed"]
            damping.axvline(speed, color=colour, linestyle="--", linewidth=1, label=f"{kind}, {speed:.0f} m/s")
            frequency.axvline(speed, color=colour, linestyle="--", linewidth=1)
    damping.axhline(0, color=DARK, linewidth=0.8)
    damping.set(xlabel="speed [m/s]", ylabel="damping ratio", ylim=(-0.1, 0.3))
    frequency.set(xlabel="speed [m/s]", ylabel="frequency [Hz]")
    figure.legend(frameon=False, loc="outside right center")
    return figure


def _branches(roots: np.ndarray) -> np.ndarray:
    """One root for each mode at each speed, joined up by nearness. This guides the eye; the search tracks nothing."""
    first = roots[0][roots[0].imag > 0]
    rows = [first[np.argsort(first.imag)]]
    for here in roots[1:]:
        candidates = here[here.imag >= 0]
        rows.append(candidates[linear_sum_assignment(np.abs(rows[-1][:, None] - candidates[None]) ** 2)[1]])
    return np.array(rows)
