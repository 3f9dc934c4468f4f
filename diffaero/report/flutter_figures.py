"""Figures of any wing's dynamics: its modes, its V-g and V-f diagrams, and its flutter in motion."""

from typing import TYPE_CHECKING

import numpy as np
import scipy  # It loads `optimize` at first use, which keeps that out of every command's start.

from diffaero.physics.aeroelastic.stability import METHODS, RootLocus
from diffaero.physics.aeroelastic.system import Onset
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import DARK, GREY, ORANGE, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OBLIQUE = np.array([[-0.55, 1, 0], [-0.5, 0, 1]]).T
"""From (x, y, z) to a view from above and behind: y to the right, z up, and x toward the viewer."""

_MODES_SHOWN = 6
_FRAMES = 24
_SECONDS_PER_CYCLE = 2


def flutter_figures(
    surface: np.ndarray, modes: np.ndarray, outputs: Outputs, locus: RootLocus | None, method: str
) -> dict[str, "Figure | str"]:
    """The figures by their captions, for a grid of points, shape (stations, points on a chord, 3), and its modes."""
    caption = "Mode shapes, coloured by vertical motion, with the root at the left."
    figures: dict[str, Figure | str] = {caption: _modes_figure(surface, modes, outputs["frequencies"])}
    if locus is None:
        return figures
    caption = (
        f"Damping and frequency against speed (V-g and V-f), by {METHODS[method]}. "
        "A mode is unstable below zero damping."
    )
    figures[caption] = _stability_figure(np.asarray(locus.speeds), np.asarray(locus.roots), outputs)
    if outputs["flutter_onset"] == Onset.CROSSING and np.isfinite(locus.flutter_mode).all():
        speed = outputs["flutter_speed"]
        frequency = outputs["flutter_frequency"]
        caption = f"The flutter mode, at {speed:.0f} m/s and {frequency:.1f} Hz, slowed down."
        figures[caption] = _flutter_animation(surface, np.tensordot(locus.flutter_mode, modes, 1))
    return figures


def _modes_figure(surface: np.ndarray, modes: np.ndarray, frequencies: np.ndarray) -> "Figure":
    figure, axes = new_figure(10, 3.4, 2, _MODES_SHOWN // 2, sharex=True, sharey=True)
    edge = np.concatenate([surface[:, 0], surface[::-1, -1], surface[:1, 0]])
    for number, (panel, mode, frequency) in enumerate(zip(axes, modes, frequencies, strict=False), 1):
        unit = mode / mode.flat[np.abs(mode).argmax()]
        moved = np.moveaxis((surface + 0.1 * surface[-1, 0, 1] * unit) @ _OBLIQUE, -1, 0)
        panel.plot(*(edge @ _OBLIQUE).T, color=GREY, linewidth=0.8, zorder=0)
        panel.pcolormesh(*moved, unit[..., 2], shading="gouraud", cmap="coolwarm", vmin=-1, vmax=1)
        panel.plot(*moved[..., [0, -1]], *moved.swapaxes(1, 2), color=DARK, linewidth=0.5)
        panel.set(title=f"Mode {number}: {frequency:.1f} Hz", aspect="equal")
    for panel in axes:
        panel.axis("off")
    return figure


def _stability_figure(speeds: np.ndarray, roots: np.ndarray, outputs: Outputs) -> "Figure":
    figure, (damping, frequency) = new_figure(10, 3.4, 1, 2)
    for index, branch in enumerate(_branches(roots).T):
        ratios = np.where(branch.imag > 0.05 * np.abs(branch.real), -branch.real / np.abs(branch), np.nan)
        if index < _MODES_SHOWN or (ratios < 0).any():
            damping.plot(speeds, ratios, label=f"mode {index + 1}")
            frequency.plot(speeds, branch.imag / (2 * np.pi))
    for kind, colour in (("flutter", ORANGE), ("divergence", DARK)):
        if outputs[f"{kind}_found"]:
            speed = float(outputs[f"{kind}_speed"])
            damping.axvline(speed, color=colour, linestyle="--", linewidth=1, label=f"{kind}, {speed:.0f} m/s")
            frequency.axvline(speed, color=colour, linestyle="--", linewidth=1)
    damping.axhline(0, color=DARK, linewidth=0.8)
    damping.set(xlabel="speed [m/s]", ylabel="damping ratio", ylim=(-0.1, 0.3))
    frequency.set(xlabel="speed [m/s]", ylabel="frequency [Hz]")
    figure.legend(frameon=False, loc="outside right center")
    return figure


def _flutter_animation(points: np.ndarray, amplitudes: np.ndarray) -> str:
    """An SVG drawing in which a grid of `points`, shape (rows, columns, 3), moves by complex `amplitudes` like it."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    # The first frame has the largest motion, so that a page which is printed shows the mode too.
    mode = amplitudes / amplitudes.flat[np.abs(amplitudes).argmax()]
    frames = np.multiply.outer(np.exp(2j * np.pi * np.arange(_FRAMES + 1) / _FRAMES), mode).real
    span = np.ptp(points[..., 1])
    to_page = _OBLIQUE * [1000, -1000] / span
    moved = (points + 0.08 * span * frames) @ to_page
    rest = points @ to_page

    def outline(corners: np.ndarray) -> str:
        return " ".join(f"{across:.1f},{down:.1f}" for across, down in corners)

    def changing(name: str, values: list[str]) -> str:
        cycle = f'dur="{_SECONDS_PER_CYCLE}s" repeatCount="indefinite"'
        return f'<animate attributeName="{name}" values="{";".join(values)}" {cycle}/>'

    edge = np.concatenate([rest[:, 0], rest[::-1, -1]])
    shapes = [f'<polygon points="{outline(edge)}" fill="none" stroke="{GREY}"/>']
    for column, row in np.ndindex(points.shape[1] - 1, len(points) - 1):
        cell = np.s_[:, [row, row + 1, row + 1, row], [column, column, column + 1, column + 1]]
        places = [outline(corners) for corners in moved[cell]]
        colours = [to_hex(colormaps["coolwarm"]((1 + z) / 2)) for z in frames[cell][..., 2].mean(axis=1)]
        shapes.append(
            f'<polygon points="{places[0]}" fill="{colours[0]}" stroke="{DARK}" stroke-linejoin="round">'
            f"{changing('points', places)}{changing('fill', colours)}</polygon>"
        )
    corner = moved.min(axis=(0, 1, 2)) - 5
    size = np.ptp(moved, axis=(0, 1, 2)) + 10
    box = " ".join(f"{value:.0f}" for value in (*corner, *size))
    return f'<svg xmlns="http://www.w3.org/2000/svg" width="760" viewBox="{box}">{"".join(shapes)}</svg>'


def _branches(roots: np.ndarray) -> np.ndarray:
    """One root for each mode at each speed, joined up by nearness. This only guides the eye."""
    first = roots[0][roots[0].imag > 0]
    rows = [first[np.argsort(first.imag)]]
    for here in roots[1:]:
        candidates = here[here.imag >= 0]
        _, matched = scipy.optimize.linear_sum_assignment(np.abs(rows[-1][:, None] - candidates[None]) ** 2)
        rows.append(candidates[matched])
    return np.array(rows)
