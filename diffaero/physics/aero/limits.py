"""How many panels a doublet lattice may have, and how many it needs. Messages call them boxes, as wing files do."""

import logging
import math

from jax import Array
from jax.typing import ArrayLike

from diffaero.errors import InputError

MAX_PANELS = 2000
MAX_CHORDWISE = 64
MAX_STRIPS = 500

# The usual rule: a panel should be no longer than 0.08 V / f.
_PANELS_PER_WAVELENGTH = 12.5


def check_box_count(chordwise: int, strips: int) -> None:
    """Refuse a lattice whose matrices would take too long, or too much memory."""
    if chordwise > MAX_CHORDWISE or strips > MAX_STRIPS or chordwise * strips > MAX_PANELS:
        raise InputError(
            f"A lattice of {chordwise:,} by {strips:,} boxes is too large. "
            f"Use at most {MAX_CHORDWISE} along the chord, {MAX_STRIPS} along the span and {MAX_PANELS:,} in all."
        )


def boxes_needed(chord: ArrayLike, frequency: ArrayLike, speed: ArrayLike) -> Array:
    """The equal panels along a chord in m that resolve a frequency in Hz at a speed in m/s. Not rounded."""
    return _PANELS_PER_WAVELENGTH * chord * frequency / speed  # type: ignore[return-value]


def warn_if_coarse(chordwise: int, chord: float, frequency: float, speed: float) -> bool:
    """Log a warning if the longest `chord` has too few panels for this frequency and speed, and say whether it did."""
    needed = float(boxes_needed(chord, frequency, speed))
    coarse = chordwise < needed < math.inf
    if coarse:
        logging.getLogger("diffaero").warning(
            "Too few boxes: %.3g Hz at %.3g m/s needs %d along the chord, and the lattice has %d. "
            "Flutter at that frequency may be missed or misplaced. Use more boxes.",
            frequency,
            speed,
            math.ceil(needed),
            chordwise,
        )
    return coarse
