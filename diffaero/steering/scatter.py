"""Any two objectives against each other, in their own units, with the region marked."""

import textwrap
from collections.abc import Callable

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, PlainText, Range1d, Select
from bokeh.plotting import figure

from diffaero.core.description import Objective, heading
from diffaero.steering.marks import FAINT, GREEN, Marks, hover
from diffaero.steering.scales import Scale


class Scatter:
    """The plot, and the `choosers` of its two objectives."""

    def __init__(self, objectives: tuple[Objective, ...], on_choice: Callable[[], None]) -> None:
        self._objectives, self._points, self._box = objectives, ColumnDataSource(), ColumnDataSource()
        options = [(str(i), objective.name) for i, objective in enumerate(objectives)]
        self._choices = [
            Select(title=title, options=options, value=str(i), sizing_mode="stretch_width")
            for i, title in enumerate(("Across", "Up"))
        ]
        for choice in self._choices:
            choice.on_change("value", lambda attr, old, new: on_choice())
        self.choosers = row(self._choices, name="choosers", sizing_mode="stretch_width")
        self._ranges, self._labelled = (Range1d(), Range1d()), [-1, -1]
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
        plot.add_tools(hover(objectives, points))

    def show(self, marks: Marks, scales: list[Scale], goals: np.ndarray) -> None:
        """Draw the designs, and the box in which the two chosen goals are met."""
        chosen, points, box = [int(choice.value) for choice in self._choices], {}, {}
        for name, i, extent in zip("xy", chosen, self._ranges, strict=True):
            sign, (low, high, step) = self._objectives[i].sign, scales[i]
            points[name] = sign * marks.f[:, i]
            box[f"{name}0"], box[f"{name}1"] = [sign * (low - step)], [sign * min(goals[i], high + step)]
            extent.start, extent.end = sorted([sign * low, sign * high])
        self._points.data = points | marks.columns
        self._box.data = box
        if chosen != self._labelled:
            self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = (_label(self._objectives[i]) for i in chosen)
            self._labelled = chosen


def _label(objective: Objective) -> PlainText:
    """In a bare string, Bokeh would take dollar signs for mathematics."""
    name = textwrap.fill(heading(objective.name, objective.unit), 40, max_lines=3, placeholder="…")
    return PlainText(f"{name}, {'more' if objective.maximize else 'less'} is better")
