"""Fields of an optimiser or a surrogate that check what they are given."""

from functools import partial
from typing import Any

import equinox as eqx

from diffaero.errors import whole_number


def count_setting(name: str, default: int, lowest: int = 1, highest: int = 1000) -> Any:
    """A field for a whole number that fixes a shape or a loop."""
    return eqx.field(
        default=default, static=True, converter=partial(whole_number, name, lowest=lowest, highest=highest)
    )
