"""What all figures share: their look, and labels that hold a user's names, whatever their length and their script.

Matplotlib is imported only when one is drawn.
"""

import functools
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from diffaero.core.description import heading
from diffaero.report.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE = "#1f5fa8"
ORANGE = "#d1600f"
RED = "#b3202c"
GREY = "#9aa3ad"
DARK = "#333"
PALE = "#eef3f9"

_MOST_LINES = 4


def blank_figure(width: float, height: float, *, pyplot: bool = False, layout: Any = "none") -> "Figure":
    """A figure of this size in inches. One that `pyplot` knows can be shown, and lives until it is closed."""
    if pyplot:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(width, height), layout=layout)
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, *, pyplot: bool = False, **options: Any
) -> tuple["Figure", Any]:
    """A figure of this size in inches, and a flat array of its axes."""
    figure = blank_figure(width, height, pyplot=pyplot, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e9ed")
        panel.set_axisbelow(True)
    return figure, axes


def label(name: str, unit: str = "", width: int = 28) -> str:
    """A few lines of this width, in which a dollar sign is not mathematics. A long name loses its middle."""
    text = printable(" ".join(heading(name.replace("_", " "), unit).split()))
    lines = textwrap.wrap(text, width)
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = ["…" + text[1 - width :]]
    return "\n".join(lines).replace("$", r"\$")


@contextmanager
def plain_lettering(figure: "Figure") -> Iterator[None]:
    """For drawing a figure: no text goes to LaTeX, and a character that the font lacks comes from any that has it."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    with rc_context({"text.usetex": False}), warnings.catch_warnings():
        # What no font has is drawn as a box. The page's tables give every name too.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for text in figure.findobj(Text):
            fallbacks = {_family_with(character) for character in text.get_text() if not character.isascii()}
            text.set(usetex=False, fontfamily=[*text.get_fontfamily(), *sorted(filter(None, fallbacks))])
        yield


@functools.cache
def _family_with(character: str) -> str | None:
    """Matplotlib's own font if it has the character, or else the first installed one that does."""
    from matplotlib.font_manager import fontManager, get_font

    for font in sorted(fontManager.ttflist, key=lambda font: (font.name != "DejaVu Sans", font.name)):
        if (font.style, font.weight) == ("normal", 400) and "lastresort" not in font.name.lower().replace(" ", ""):
            with suppress(OSError, RuntimeError):  # The list of fonts is a cache, and may be stale.
                if get_font(font.fname).get_char_index(ord(character)):
                    return font.name
    return None
