"""How many panels a doublet lattice may have, and how many it needs. Messages call them boxes, as wing files do."""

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


def box_warnings(
    chordwise: int, chord: float, frequency: float, speed: float, remedy: str = "Use more boxes."
) -> list[str]:
    """One warning if the longest `chord` has too few panels for this frequency and speed, and else none."""
    needed = float(boxes_needed(chord, frequency, speed))
    if not chordwise < needed < math.inf:
        return []
    return [
        f"Too few boxes: {frequency:.3g} Hz at {speed:.3g} m/s needs {math.ceil(needed)} along the chord, "
        f"and the lattice has {chordwise}. Flutter at that frequency may be missed or misplaced. {remedy}"
    ]
