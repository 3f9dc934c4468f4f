"""The page's two plots: parallel coordinates with a goal to drag on each axis, and a scatter plot of two objectives.

Both draw the same `Marks` on the same `Scale` for each objective.
"""

import textwrap
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, CustomJS, GlyphRenderer, HoverTool, PlainText, Range1d, Select
from bokeh.plotting import figure

from diffaero.core.description import Objective, heading
from diffaero.report.canvas import BLUE, GREY, ORANGE
from diffaero.steering.region import Region

GREEN = "#1a7f5a"
INK = "#1d2329"
FAINT = "#59636e"
# More lines than this add nothing to the picture, and slow the browser.
_MAX_MEMBERS = 500
_MARGIN = 0.08
_MAX_STEPS = 7
# An axis is drawn anew once its values fill less than this fraction of it.
_MIN_FILL = 0.4
# The height at which an open goal is parked, above the axis, which runs from 0 to 1.
_OPEN = 1.08
_GOAL_LABEL: dict[str, Any] = {
    "anchor": "center",
    "text_font_size": "12px",
    "text_font_style": "bold",
    "padding": {"x": 10, "y": 5},
    "border_radius": 10,
    "border_line_color": GREEN,
}


class Style(NamedTuple):
    """How a kind of design is drawn. `weight` is the width of its line and `size` that of its dot, in pixels."""

    colour: str
    alpha: float
    weight: float
    size: float


STYLES = {
    "found earlier": Style("#d5dae0", 0.6, 0.6, 4),
    "infeasible": Style("#c98bb9", 0.55, 1.0, 6),
    "outside the region": Style(GREY, 0.7, 1.0, 6),
    "in the region": Style(BLUE, 0.5, 1.1, 7),
    "short list": Style(ORANGE, 0.95, 1.8, 14),
}
"""From the back of the picture to the front."""


class Marks(NamedTuple):
    """Designs to draw, in that order."""

    f: np.ndarray
    columns: dict[str, np.ndarray | list[str]]
    """For a data source: styles, each `number` in the short list, and the objectives `f0`... in their own sense."""


def marks_of(region: Region, earlier: np.ndarray) -> Marks:
    """The population and the short list, over the `earlier` values of `f`."""
    result = region.result
    members = result.population
    listed = region.short_list.f
    inside = region.holds(members)
    feasible = (members.g <= 0).all(axis=1)
    groups = [_sample(members.f[rows]) for rows in (~feasible, feasible & ~inside, inside)]
    groups = [earlier, *groups, listed]
    f = np.vstack(groups)
    counts = [len(group) for group in groups]
    styles = {
        name: np.repeat([getattr(style, name) for style in STYLES.values()], counts).tolist() for name in Style._fields
    }
    numbers = [""] * (len(f) - len(listed)) + [str(row + 1) for row in range(len(listed))]
    values = {f"f{i}": objective.sign * f[:, i] for i, objective in enumerate(result.description.objectives)}
    return Marks(f, {**styles, "number": numbers, **values})


class Scale(NamedTuple):
    """The range of an objective's axis, from the better end to the worse, in the signs of `f`.

    It has round ticks, and room to drag a goal past the designs.
    """

    low: float
    high: float
    step: float

    @property
    def ticks(self) -> np.ndarray:
        """The multiples of `step` on the axis."""
        return self.step * np.arange(np.ceil(self.low / self.step), np.floor(self.high / self.step) + 1)

    def height(self, values: np.ndarray) -> np.ndarray:
        """0 at the better end, and 1 at the worse."""
        return (values - self.low) / (self.high - self.low)


def fit_scale(values: np.ndarray, before: Scale | None = None) -> Scale:
    """A scale that holds the finite `values`. It is `before` while that will do, so that the axis stands still."""
    values = np.clip(values[np.isfinite(values)], -1e300, 1e300)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= max(1e-9 * abs(low), 1e-300):
        room = max(abs(low) / 10, 1e-3)
        low -= room
        high += room
    if before is not None:
        ends = before.height(np.array([low, high]))
        if ends[0] >= _MARGIN / 4 and ends[1] <= 1 - _MARGIN / 4 and ends[1] - ends[0] >= _MIN_FILL:
            return before
    margin = _MARGIN * (high - low)
    least_step = (high - low) / _MAX_STEPS
    steps = 10 ** np.floor(np.log10(least_step)) * np.array([1, 2, 5, 10, 20])
    return Scale(low - margin, high + margin, float(steps[steps >= least_step][0]))


class ParallelCoordinates:
    """An axis for each objective, on which down is better.

    The axes stand in the middles of equal columns, so that a row of widgets lines up with them.
    """

    def __init__(self, objectives: tuple[Objective, ...], on_drop: Callable[[int, str], None]) -> None:
        """`on_drop` is given an objective's index, and its new goal as it would be typed."""
        self._signs = np.array([objective.sign for objective in objectives])
        self._on_drop = on_drop
        self._lines = ColumnDataSource()
        self._axes = ColumnDataSource()
        self._ticks = ColumnDataSource()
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
        plot.text("x", "y", "text", source=self._axes, text_color="ink", background_fill_color="fill", **_GOAL_LABEL)
        plot.text("x", "y", "text", source=ghost, text_color="white", background_fill_color=INK, **_GOAL_LABEL)
        plot.add_tools(_hover(objectives, lines))

        script = resources.files(__package__).joinpath("drag.js").read_text("utf-8")
        drag = CustomJS(args={"axes": self._axes, "ghost": ghost, "open": _OPEN}, code=script)
        for event in ("panstart", "pan", "panend"):
            plot.js_on_event(event, drag)
        self._axes.on_change("tags", self._dropped)

    def show(self, marks: Marks, scales: list[Scale], goals: np.ndarray, n_meeting: np.ndarray) -> None:
        """Draw the designs and the goals, with how many members meet each goal."""
        x = np.arange(len(scales))
        is_open = np.isinf(goals)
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


class Scatter:
    """Any two objectives against each other, in their own units, and the `choosers` of the two."""

    def __init__(self, objectives: tuple[Objective, ...], on_choice: Callable[[], None]) -> None:
        self._objectives = objectives
        self._points = ColumnDataSource()
        self._box = ColumnDataSource()
        options = [(str(i), objective.name) for i, objective in enumerate(objectives)]
        self._choices = [
            Select(title=title, options=options, value=str(i), sizing_mode="stretch_width")
            for i, title in enumerate(("Across", "Up"))
        ]
        for choice in self._choices:
            choice.on_change("value", lambda attr, old, new: on_choice())
        self.choosers = row(self._choices, name="choosers", sizing_mode="stretch_width")
        self._ranges = (Range1d(), Range1d())
        self._labelled = [-1, -1]
        self.plot = plot = figure(
            name="scatter",
            x_range=self._ranges[0],
            y_range=self._ranges[1],
            sizing_mode="stretch_both",
            tools="",
            toolbar_location=None,
            outline_line_color=None,
        )
        plot.grid.grid_line_color = "#eef0f3"
        for axis in plot.axis:
            axis.update(axis_label_text_font_style="normal", axis_label_text_color=FAINT, minor_tick_line_color=None)
        plot.quad("x0", "x1", "y0", "y1", source=self._box, color=GREEN, fill_alpha=0.09, line_dash="dashed")
        points = plot.scatter("x", "y", source=self._points, size="size", color="colour", fill_alpha="alpha")
        plot.text("x", "y", "number", source=self._points, anchor="center", color="white", text_font_size="11px")
        plot.add_tools(_hover(objectives, points))

    def show(self, marks: Marks, scales: list[Scale], goals: np.ndarray) -> None:
        """Draw the designs, and the box in which the two chosen goals are met."""
        chosen = [int(choice.value) for choice in self._choices]
        points = {}
        box = {}
        for name, i, extent in zip("xy", chosen, self._ranges, strict=True):
            sign = self._objectives[i].sign
            low, high, step = scales[i]
            points[name] = sign * marks.f[:, i]
            box[f"{name}0"] = [sign * (low - step)]
            box[f"{name}1"] = [sign * min(goals[i], high + step)]
            extent.start, extent.end = sorted([sign * low, sign * high])
        self._points.data = points | marks.columns
        self._box.data = box
        if chosen != self._labelled:
            self.plot.xaxis.axis_label = _label(self._objectives[chosen[0]])
            self.plot.yaxis.axis_label = _label(self._objectives[chosen[1]])
            self._labelled = chosen


def _label(objective: Objective) -> PlainText:
    """In a bare string, Bokeh would take dollar signs for mathematics."""
    name = textwrap.fill(heading(objective.name, objective.unit), 40, max_lines=3, placeholder="…")
    return PlainText(f"{name}, {'more' if objective.maximize else 'less'} is better")


def _hover(objectives: tuple[Objective, ...], renderer: GlyphRenderer) -> HoverTool:
    """A tooltip with a design's objectives. Bokeh shows the labels of such a list as text."""
    rows = [(heading(o.name, o.unit), f"@f{i}{{%.5g}}") for i, o in enumerate(objectives)]
    formatters = {f"@f{i}": "printf" for i in range(len(objectives))}
    return HoverTool(renderers=[renderer], tooltips=rows, formatters=formatters, line_policy="interp", limit=1)


def _sample(f: np.ndarray) -> np.ndarray:
    return f[:: 1 + len(f) // _MAX_MEMBERS]
