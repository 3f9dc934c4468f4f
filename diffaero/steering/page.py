"""One tab's view of a session. It holds nothing of the run: it draws the latest snapshot, and passes on requests."""

import math
from dataclasses import replace
from typing import Any

import jinja2
import numpy as np
from bokeh.document import Document
from bokeh.layouts import row
from bokeh.models import Button, Checkbox, CustomJS, Div, TextInput

from diffaero.core.description import heading
from diffaero.errors import InputError
from diffaero.report.summary import number, problem_title
from diffaero.report.text import printable
from diffaero.steering.plots import STYLES, ParallelCoordinates, Scale, Scatter, fit_scale, marks_of
from diffaero.steering.session import Session, Snapshot

_MILLISECONDS_PER_FRAME = 120
_MAX_VARIABLES = 60
_ONCE_PAINTED = "if (cb_obj.tags.length) requestAnimationFrame(() => { cb_obj.tags = [] })"

# All of a user's text that becomes HTML passes through these templates, which escape it.
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
_TEMPLATES.globals.update(heading=heading, number=number, printable=printable)
_PANELS: Any = _TEMPLATES.get_template("panels.html").module
_STYLE = _TEMPLATES.get_template("page.css").render()


class Page:
    """Making one fills the document, which then keeps itself up to date."""

    def __init__(self, session: Session, document: Document) -> None:
        description = session.snapshot.region.result.description
        self._session = session
        self._objectives = description.objectives
        self._shown: Snapshot | None = None
        self._scales: list[Scale] = [fit_scale(np.zeros(0))] * len(self._objectives)
        self._goal_texts = [""] * len(self._objectives)
        self._input_error = ""

        self._parallel = ParallelCoordinates(self._objectives, self._set_goal)
        self._scatter = Scatter(self._objectives, self._draw)
        self._status = _panel("status")
        self._errors = _panel("errors")
        self._short_list = _panel("short_list")
        self._inputs = [self._goal_input(i) for i in range(len(self._objectives))]
        self._run = Button(label="Run", width=72, button_type="primary")
        self._pause = Button(label="Pause", width=72)
        self._step = Button(label="Step", width=72)
        self._run.on_click(session.run)
        self._pause.on_click(session.pause)
        self._step.on_click(session.step)
        # With many objectives even wild designs are non-dominated, and they would stretch the axes.
        has_few = len(self._objectives) <= 3
        self._earlier = Checkbox(name="earlier", label="Show designs found earlier", active=has_few)
        self._earlier.on_change("active", lambda attr, old, new: self._draw())
        self._draw()

        buttons = row(self._run, self._pause, self._step, name="buttons")
        panels = self._status, self._errors, self._short_list, self._earlier, buttons
        for root in (*panels, *self._inputs, self._parallel.plot, self._scatter.plot, self._scatter.choosers):
            document.add_root(root)
        document.title = problem_title(description)
        document.config.reconnect_session = False  # A server that has been started again knows nothing of this page.
        document.template = _TEMPLATES.get_template("page.html")
        document.template_variables.update(description=description, session=session, styles=STYLES, has_few=has_few)
        self._follow(document)

    def _follow(self, document: Document) -> None:
        """Send a frame only once the browser has painted the last, so that a slow one skips and never lags."""

        def keep_up() -> None:
            if self._session.snapshot is not self._shown and not self._status.tags:
                self._draw()
                self._status.tags = ["unpainted"]

        self._status.tags = ["loading"]
        self._status.js_on_change("tags", CustomJS(code=_ONCE_PAINTED))
        document.on_event("document_ready", lambda event: self._status.update(tags=[]))
        document.add_periodic_callback(keep_up, _MILLISECONDS_PER_FRAME)

    def _goal_input(self, index: int) -> TextInput:
        def typed(attr: str, old: str, new: str) -> None:
            if new != self._goal_texts[index]:  # Or else it is `_draw` that has written it.
                self._set_goal(index, new)

        prefix = "≥" if self._objectives[index].maximize else "≤"
        box = TextInput(name=f"goal{index}", prefix=prefix, placeholder="open", width=104, margin=0)
        box.on_change("value", typed)
        return box

    def _set_goal(self, index: int, text: str) -> None:
        try:
            self._session.set_goal(index, text)
            self._input_error = ""
        except InputError as error:
            self._input_error = str(error)
        self._draw()
        self._inputs[index].value = self._goal_texts[index]

    def _draw(self) -> None:
        now = self._session.snapshot
        self._shown = now
        region = now.region
        goals = region.goals
        members = region.result.population
        marks = marks_of(region, now.earlier if self._earlier.active else now.earlier[:0])
        self._scales = list(map(fit_scale, np.vstack([goals, marks.f]).T, self._scales))
        self._parallel.show(marks, self._scales, goals, (members.f <= goals).sum(axis=0))
        self._scatter.show(marks, self._scales, goals)
        for i, objective in enumerate(self._objectives):
            text = "" if np.isinf(goals[i]) else f"{objective.sign * goals[i]:z}".removesuffix(".0")
            if text != self._goal_texts[i]:  # Otherwise leave alone what is being typed.
                self._goal_texts[i] = text
                self._inputs[i].value = text
        self._run.disabled = self._step.disabled = now.until == math.inf
        self._pause.disabled = now.generation >= now.until
        self._status.text = _PANELS.status(now, region.holds(members).sum())
        self._errors.text = _PANELS.errors(map(printable, [now.error, self._input_error]))
        # The short list speaks of the goals, which may be newer than the result's.
        warnings = replace(region.result, goal_schedule={}).warnings if now.generation else []
        self._short_list.text = _PANELS.short_list(region, warnings, _MAX_VARIABLES)


def _panel(name: str) -> Div:
    return Div(name=name, disable_math=True, stylesheets=[_STYLE], margin=0, sizing_mode="stretch_width")
