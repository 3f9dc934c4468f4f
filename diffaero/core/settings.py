"""Fields of an optimiser or a surrogate that check what they are given."""

import math
from functools import partial
from typing import Any

import equinox as eqx

from diffaero.errors import real_number, whole_number


def count_setting(name: str, default: int, lowest: int = 1, highest: int = 1000) -> Any:
    """A field for a whole number that fixes a shape or a loop."""
    return eqx.field(
        default=default, static=True, converter=partial(whole_number, name, lowest=lowest, highest=highest)
    )


def real_setting(name: str, default: float, lowest: float, highest: float = math.inf) -> Any:
    """A field for a number that can change without compiling again."""
    return eqx.field(default=default, converter=partial(real_number, name, lowest=lowest, highest=highest))
