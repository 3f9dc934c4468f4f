"""Figures of any run: its Pareto front and its convergence."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.core.description import Description
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, RED, label, new_figure
from diffaero.runs.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 9


def front_figure(result: Result, chosen: np.ndarray) -> "Figure":
    """Two objectives against each other, or more as parallel coordinates. The `chosen` rows are marked."""
    figure, (panel,) = new_figure(8, 4.2)
    objectives = result.description.objectives
    signs = np.array([objective.sign for objective in objectives])
    front = result.f * signs
    goals = np.array([result.goals.get(objective.name, np.nan) for objective in objectives])
    if len(objectives) == 2:
        _objective_space(panel, result, front, signs, chosen, goals)
    else:
        _parallel_coordinates(panel, result, front, chosen, goals)
    return figure


def inside_figure(result: Result) -> "Figure":
    """How many members met the goals in each generation."""
    figure, (panel,) = new_figure(8, 2.6)
    panel.step(result.history["generation"], result.history["n_inside"], color=BLUE)
    for generation in result.goal_schedule.keys() - {0}:
        panel.axvline(generation, color=DARK, linestyle="--", linewidth=1)
    panel.set(xlabel="generation", ylabel="members inside", xlim=(0, None))
    return figure


def convergence_figure(history: dict[str, np.ndarray], description: Description) -> "Figure":
    """The hypervolume if the run followed it, and each objective, against the cost so far."""
    cost = history["n_evals"] + history["n_grads"]
    follows_volume = "hypervolume" in history
    objectives = description.objectives[:_MOST_PANELS]
    first = 1 if follows_volume else 0
    count = first + len(objectives)
    rows = math.ceil(count / 3)
    figure, axes = new_figure(10, 3 * rows, rows, min(count, 3))
    marker = "." if len(cost) < 10 else ""
    if follows_volume:
        axes[0].plot(cost, history["hypervolume"], color=BLUE, marker=marker)
        axes[0].set_ylabel("hypervolume")
    for panel, objective in zip(axes[first:], objectives, strict=False):
        panel.plot(cost, history[f"mean_{objective.name}"], color=GREY, marker=marker, label="population mean")
        panel.plot(cost, history[f"best_{objective.name}"], color=BLUE, marker=marker, label="best feasible")
        panel.set_ylabel(label(objective.name, objective.unit))
    for panel in axes:
        panel.set_xlabel("evaluations + gradient passes")
    for panel in axes[count:]:
        panel.remove()
    axes[count - 1].legend(frameon=False)
    return figure


def _objective_space(
    panel: Any, result: Result, front: np.ndarray, signs: np.ndarray, chosen: np.ndarray, goals: np.ndarray
) -> None:
    """The Pareto front of two objectives, over the final population."""
    members = result.population.f[np.all(result.population.g <= 0, axis=1)] * signs
    panel.plot(*members.T, ".", color=GREY, label="final population, feasible")
    panel.step(*front[result.f[:, 0].argsort()].T, where="post", color=BLUE, linewidth=1)
    name = "front" if result.feasible else "least violating"
    panel.plot(*front.T, "o", color=BLUE, markersize=6 if len(front) < 50 else 2.5, label=name)
    panel.plot(*front[chosen].T, "o", color=ORANGE, fillstyle="none", markersize=11, label="shown in detail")
    _mark_verification(panel, result, front)
    # Nothing lies on the better side of a front, so the numbers go there.
    place = {"xytext": -13 * signs, "textcoords": "offset points", "ha": "center", "va": "center"}
    for row in chosen:
        panel.annotate(str(row + 1), front[row], color=ORANGE, **place)
    for line, goal in zip((panel.axvline, panel.axhline), goals, strict=True):
        if not np.isnan(goal):
            line(goal, color=DARK, linestyle="--", linewidth=1, label=f"goal of {goal:.5g}")
    across, up = result.description.objectives
    panel.set(xlabel=label(across.name, across.unit, width=40), ylabel=label(up.name, up.unit, width=40))
    panel.margins(0.07)
    panel.legend(frameon=False)


def _mark_verification(panel: Any, result: Result, front: np.ndarray) -> None:
    """Where verification on the finer model puts each design, which it flags, and which are then dominated."""
    if result.recheck is None:
        return
    objectives = result.description.objectives
    names = [output.name for output in result.recheck.outputs]
    finer = dict(zip(names, result.recheck.rechecked.T, strict=True))
    if result.recheck.f is not None:
        finer |= {o.name: o.sign * values for o, values in zip(objectives, result.recheck.f.T, strict=True)}
    columns = [finer.get(objective.name, front[:, i]) for i, objective in enumerate(objectives)]
    moved = np.stack(columns, axis=1)
    if (moved != front).any():
        panel.plot(*moved.T, "_", color=DARK, markersize=7, label="checked again")
    flagged = result.recheck.flagged
    if flagged.any():
        panel.plot(*np.stack([front[flagged], moved[flagged]]).transpose(2, 0, 1), color=RED, linewidth=0.6)
        panel.plot(*front[flagged].T, "x", color=RED, markersize=8, label="flagged")
    dominated = result.recheck.dominated
    if dominated.any():
        style = {"color": DARK, "fillstyle": "none", "markersize": 9}
        panel.plot(*moved[dominated].T, "s", label="dominated when checked again", **style)


def _parallel_coordinates(panel: Any, result: Result, front: np.ndarray, chosen: np.ndarray, goals: np.ndarray) -> None:
    objectives = result.description.objectives
    low = np.fmin(front.min(axis=0), goals)
    high = np.fmax(front.max(axis=0), goals)
    spans = np.where(high > low, high - low, 1)
    scaled = (front - low) / spans
    marks = (goals - low) / spans
    panel.plot(scaled.T, color=BLUE, linewidth=0.6, alpha=max(0.08, min(1, 30 / len(front))))
    if result.recheck is not None:
        for rows, colour, name in (
            (result.recheck.dominated, GREY, "dominated when checked again"),
            (result.recheck.flagged, RED, "flagged"),
        ):
            if rows.any():
                panel.plot(scaled[rows].T, color=colour, linewidth=1)[0].set_label(name)
    for row, style in zip(chosen, ("-", "--", ":"), strict=False):
        panel.plot(scaled[row], style, color=ORANGE, linewidth=2, label=f"design {row + 1}")
    if not np.isnan(goals).all():
        panel.plot(marks, "_", color=DARK, markersize=22, markeredgewidth=2.5, label="goal")
    width = max(13, 80 // len(objectives))
    texts = []
    for objective, lowest, highest in zip(objectives, low, high, strict=True):
        extent = label(f"{lowest:.3g} to {highest:.3g}", width=width)
        texts.append(f"{label(objective.name, objective.unit, width)}\n{extent}")
    panel.set_xticks(range(len(texts)), texts, fontsize=10 if len(texts) < 6 else 8)
    panel.set_yticks([0, 1], ["lowest", "highest"])
    panel.figure.legend(frameon=False, loc="outside upper center", ncols=4)
