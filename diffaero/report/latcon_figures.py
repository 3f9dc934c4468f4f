"""Figures of one set of LATCON's gains: the poles, and the response to the aileron."""

from typing import TYPE_CHECKING

import jax
import numpy as np

from diffaero.problems.latcon import AILERON_STEP, BANK_TIMES, GOALS, Latcon
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, label, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAMPING_GOAL = -GOALS[0][2]
_BANK_GOALS = np.negative(GOALS[0][4:6])
# A diverging response leaves the plot at this many times the largest value without feedback.
_HEADROOM = 8


def latcon_figures(problem: Latcon, outputs: Outputs) -> dict[str, "Figure"]:
    """The figures by their captions."""
    open_loop = jax.device_get(problem.analyze(np.zeros(problem.n_var)))
    poles_caption = (
        "Poles. Any in the shaded half is unstable. The dashed lines mark a goal for the Dutch roll: "
        f"{_DAMPING_GOAL:g} of critical damping."
    )
    response_caption = (
        f"Response to a {AILERON_STEP:g}° step of aileron. The triangles mark the goals for the bank angle "
        "that the reference design meets."
    )
    return {
        poles_caption: _poles(outputs["eigenvalues"], open_loop["eigenvalues"]),
        response_caption: _response(outputs, open_loop, problem.output_units),
    }


def _poles(poles: np.ndarray, open_loop: np.ndarray) -> "Figure":
    figure, (panel,) = new_figure(10, 4)
    panel.plot(open_loop.real, open_loop.imag, "o", color=GREY, fillstyle="none", markersize=9, label="all gains zero")
    panel.plot(poles.real, poles.imag, "x", color=BLUE, markersize=9, markeredgewidth=2, label="this design")
    panel.margins(0.15)
    panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim(), xlabel="real part [1/s]", ylabel="imaginary part [rad/s]")
    left, right = panel.get_xlim()
    height = left * np.tan(np.arccos(_DAMPING_GOAL))
    panel.plot([left, 0, left], [height, 0, -height], "--", color=DARK, linewidth=0.8)
    panel.axvspan(0, right, color=ORANGE, alpha=0.1, linewidth=0)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _response(outputs: Outputs, open_loop: Outputs, units: dict[str, str]) -> "Figure":
    figure, axes = new_figure(10, 3.3, 1, 3)
    for panel, name in zip(axes, ("bank_angle", "roll_rate", "sideslip"), strict=True):
        shown = np.abs(outputs[name]) <= _HEADROOM * np.abs(open_loop[name]).max()
        panel.plot(open_loop["time"], open_loop[name], color=GREY, label="all gains zero")
        panel.plot(outputs["time"], np.where(shown, outputs[name], np.nan), color=BLUE, label="this design")
        panel.set(xlabel="time [s]", ylabel=label(name, units[name]))
    axes[0].plot(BANK_TIMES, _BANK_GOALS, "^", color=ORANGE)
    figure.legend(handles=axes[1].lines, loc="outside upper center", ncols=2, frameon=False)
    return figure
