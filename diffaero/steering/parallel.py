"""Parallel coordinates, with a goal to drag on each axis. Down is better on all of them."""

from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.plotting import figure

from diffaero.core.description import Objective
from diffaero.steering.marks import FAINT, GREEN, INK, Marks, hover
from diffaero.steering.scales import Scale

# The height at which an open goal is parked, above the axis, which runs from 0 to 1.
_OPEN = 1.08
_PILL: dict[str, Any] = {
    "anchor": "center",
    "text_font_size": "12px",
    "text_font_style": "bold",
    "padding": {"x": 10, "y": 5},
    "border_radius": 10,
    "border_line_color": GREEN,
}


class ParallelCoordinates:
    """The axes stand in the middles of equal columns, so that a row of widgets lines up with them."""

    def __init__(self, objectives: tuple[Objective, ...], on_drop: Callable[[int, str], None]) -> None:
        """`on_drop` is given an objective's index, and its new goal as it would be typed."""
        self._signs, self._on_drop = np.array([objective.sign for objective in objectives]), on_drop
        self._lines, self._axes, self._ticks = (ColumnDataSource() for _ in range(3))
        ghost = ColumnDataSource({"x": [], "y": [], "text": []}, syncable=False)
        self.plot = plot = figure(
            name="parallel",
            x_range=(-0.5, len(objectives) - 0.5),
            y_range=(-0.09, 1.14),
            height=350,
            sizing_mode="stretch_width",
            min_border=0,
            tools="",
            toolbar_location=None,
            outline_line_color=None,
            stylesheets=[".bk-events { cursor: ns-resize !important; touch-action: none; outline: none !important; }"],
        )
        plot.axis.visible = plot.grid.visible = False
        plot.varea("x", 0, "y", source=self._axes, color=GREEN, alpha=0.07)
        lines = plot.multi_line("xs", "ys", source=self._lines, color="colour", alpha="alpha", line_width="weight")
        plot.segment("x", 0, "x", 1, source=self._axes, color=INK)
        plot.segment("x", 0, "x", "y", source=self._axes, color=GREEN, alpha=0.3, line_width=7)
        plot.line("x", "y", source=self._axes, color=GREEN, line_dash="dashed", line_width=1.5)
        plot.scatter("x", "y", source=self._ticks, marker="dash", size=8, color=INK)
        small: dict[str, Any] = {"text_font_size": "11px", "text_color": FAINT, "background_fill_color": "#ffffffcc"}
        plot.text("x", "y", "text", source=self._ticks, anchor="center_right", x_offset=-7, **small)
        plot.text("x", -0.05, "met", source=self._axes, anchor="center", **small)
        plot.text("x", "y", "text", source=self._axes, text_color="ink", background_fill_color="fill", **_PILL)
        plot.text("x", "y", "text", source=ghost, text_color="white", background_fill_color=INK, **_PILL)
        plot.add_tools(hover(objectives, lines))

        script = resources.files(__package__).joinpath("drag.js").read_text("utf-8")
        drag = CustomJS(args={"axes": self._axes, "ghost": ghost, "open": _OPEN}, code=script)
        for event in ("panstart", "pan", "panend"):
            plot.js_on_event(event, drag)
        self._axes.on_change("tags", self._dropped)

    def show(self, marks: Marks, scales: list[Scale], goals: np.ndarray, n_meeting: np.ndarray) -> None:
        """Draw the designs and the goals, with how many members meet each goal."""
        x, is_open = np.arange(len(scales)), np.isinf(goals)
        heights = np.column_stack(
            [scale.height(f) for scale, f in zip(scales, np.vstack([goals, marks.f]).T, strict=True)]
        )
        self._lines.data = {"xs": [x.tolist()] * len(marks.f), "ys": heights[1:].round(4).tolist(), **marks.columns}
        self._axes.data = {
            "x": x,
            "y": np.where(is_open, _OPEN, heights[0]),
            "low": [scale.low for scale in scales],
            "high": [scale.high for scale in scales],
            "sign": self._signs,
            "text": np.where(is_open, "open", [f"{goal:z.6g}" for goal in self._signs * goals]).tolist(),
            "met": np.where(is_open, "", [f"met by {count:,}" for count in n_meeting]).tolist(),
            "ink": np.where(is_open, GREEN, "white").tolist(),
            "fill": np.where(is_open, "white", GREEN).tolist(),
        }
        self._ticks.data = {
            "x": np.repeat(x, [len(scale.ticks) for scale in scales]),
            "y": np.concatenate([scale.height(scale.ticks) for scale in scales]),
            "text": [f"{tick:z.11g}" for i, scale in enumerate(scales) for tick in self._signs[i] * scale.ticks],
        }

    def _dropped(self, attr: str, old: list[Any], new: list[Any]) -> None:
        if new:
            self._axes.tags = []  # So that the same drop is heard again.
            self._on_drop(*new)
