"""The look that all figures share. Matplotlib is imported only when one is drawn."""

import base64
import io
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f5fa8", "#d1600f", "#9aa3ad"


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple["Figure", Any]:
    """A figure of this size in inches, and a flat array of its axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e9ed")
        panel.set_axisbelow(True)
    return figure, axes


def label(name: str, unit: str = "") -> str:
    """An axis label, in which a user's dollar signs are not taken for mathematics."""
    return (name.replace("_", " ") + (f" [{unit}]" if unit else "")).replace("$", r"\$")


def as_data_uri(figure: "Figure") -> str:
    """The figure as a PNG image that a page can hold."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
