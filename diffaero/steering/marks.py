"""The designs as both plots draw them: one table, with a look for each kind of design."""

from typing import NamedTuple

import numpy as np
from bokeh.models import GlyphRenderer, HoverTool

from diffaero.core.description import Objective, heading
from diffaero.report.canvas import BLUE, GREY, ORANGE
from diffaero.steering.region import Region

GREEN, INK, FAINT = "#1a7f5a", "#1d2329", "#59636e"
# More lines than this add nothing to the picture, and slow the browser.
_MOST_MEMBERS = 500


class Look(NamedTuple):
    """How a kind of design is drawn. `weight` is the width of its line and `size` that of its dot, in pixels."""

    colour: str
    alpha: float
    weight: float
    size: float


LOOKS = {
    "found earlier": Look("#d5dae0", 0.6, 0.6, 4),
    "infeasible": Look("#c98bb9", 0.55, 1.0, 6),
    "outside the region": Look(GREY, 0.7, 1.0, 6),
    "in the region": Look(BLUE, 0.5, 1.1, 7),
    "short list": Look(ORANGE, 0.95, 1.8, 14),
}
"""From the back of the picture to the front."""


class Marks(NamedTuple):
    """Designs to draw, in that order."""

    f: np.ndarray
    columns: dict[str, np.ndarray | list[str]]
    """For a data source: each one's look, its `number` in the short list, and objectives `f0`... in their own sense."""


def marks_of(region: Region, earlier: np.ndarray) -> Marks:
    """The population and the short list, over the `earlier` values of `f`."""
    result = region.result
    members, listed = result.population, region.short_list.f
    inside, feasible = region.holds(members), (members.g <= 0).all(axis=1)
    groups = [_sample(members.f[rows]) for rows in (~feasible, feasible & ~inside, inside)]
    groups = [earlier, *groups, listed]
    f, counts = np.vstack(groups), [len(group) for group in groups]
    looks = {
        name: np.repeat([getattr(look, name) for look in LOOKS.values()], counts).tolist() for name in Look._fields
    }
    numbers = [""] * (len(f) - len(listed)) + [str(row + 1) for row in range(len(listed))]
    values = {f"f{i}": objective.sign * f[:, i] for i, objective in enumerate(result.description.objectives)}
    return Marks(f, {**looks, "number": numbers, **values})


def hover(objectives: tuple[Objective, ...], renderer: GlyphRenderer) -> HoverTool:
    """A tooltip with a design's objectives. Bokeh shows the labels of such a list as text."""
    rows = [(heading(o.name, o.unit), f"@f{i}{{%.5g}}") for i, o in enumerate(objectives)]
    formatters = {f"@f{i}": "printf" for i in range(len(objectives))}
    return HoverTool(renderers=[renderer], tooltips=rows, formatters=formatters, line_policy="interp", limit=1)


def _sample(f: np.ndarray) -> np.ndarray:
    return f[:: 1 + len(f) // _MOST_MEMBERS]
