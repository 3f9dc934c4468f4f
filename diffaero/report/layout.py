"""What every HTML page is made of. Each is one file that needs no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jinja2

from diffaero.report.canvas import plain_lettering

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, ""), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


@dataclass
class Part:
    """A part of a page. Its warnings come first, and its other pieces in the order of the fields."""

    title: str
    figures: Mapping[str, "Figure | str"] = field(default_factory=dict)
    """By their captions. Text is an SVG drawing."""
    table: list[list[str]] = field(default_factory=list)
    """The first row is the header."""
    facts: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """Lists of names and values, by their titles."""
    remark: str = ""
    warnings: Sequence[str] = ()


def render(title: str, note: str, warnings: list[str], parts: list[Part]) -> str:
    """A page, in which all that is given stays text. It can be saved as UTF-8, whatever a file name held."""
    template = _TEMPLATES.get_template("page.html")
    page = template.render(title=title, note=note, warnings=warnings, parts=parts, source_of=_as_data_uri)
    return page.encode(errors="backslashreplace").decode()


def _as_data_uri(figure: "Figure | str") -> str:
    if isinstance(figure, str):
        return "data:image/svg+xml;base64," + base64.b64encode(figure.encode()).decode()
    image = io.BytesIO()
    with plain_lettering(figure):
        figure.savefig(image, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
