"""A user's names in a figure, whatever their length, their script and Matplotlib's settings."""

import functools
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from diffaero.core.description import heading
from diffaero.report.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 4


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
            spare = {_family_with(character) for character in text.get_text() if not character.isascii()}
            text.set(usetex=False, fontfamily=[*text.get_fontfamily(), *sorted(filter(None, spare))])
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
