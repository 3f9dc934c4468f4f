"""Each warning of the stability chain comes just past its limit, and names its subject, value and remedy."""

import math

import pytest

from diffaero.physics.aeroelastic import validity
from diffaero.physics.aeroelastic.system import Onset

REMEDY = "Do this."
NAN = math.nan


@pytest.mark.parametrize(
    ("find", "past", "within", "subject", "value"),
    [
        (
            validity.end_of_search_warnings,
            ("critical_speed", 200 - 1e-12, 200),
            [("critical_speed", 199.99, 200), ("critical_speed", NAN, 200)],
            "End of search",
            "critical_speed is 200 m/s",
        ),
        (validity.hump_mode_warnings, (0.31, 150), [(0, 150), (NAN, NAN)], "Hump mode", "g_damping is 0.31"),
        (validity.low_stiffness_warnings, (0.31, 150), [(0, 150), (NAN, NAN)], "Low stiffness", "g_stiffness is 0.31"),
        (
            validity.unresolved_flutter_warnings,
            (Onset.UNRESOLVED, 90),
            [(Onset.NONE, 90), (Onset.CROSSING, 90), (Onset.MERGER, 90), (Onset.UNRESOLVED, NAN)],
            "Unresolved flutter",
            "grows at 90 m/s",
        ),
        (validity.unresolved_flutter_warnings, (Onset.FIRST_SPEED, 9), [], "Unresolved flutter", "the first speed"),
        (
            validity.reduced_frequency_warnings,
            (10, 0.5, 100, 0.31),
            [(10, 0.5, 100, 0.32), (0, 0.5, 100, 0.1), (10, 0.5, 0, 0.1), (NAN, 0.5, NAN, 0.1)],
            "Reduced frequency",
            "of 0.314",
        ),
    ],
)
def test_a_warning_comes_only_past_its_limit(find, past, within, subject, value):
    (warning,) = find(*past, REMEDY)
    assert warning.startswith(f"{subject}: ")
    assert value in warning
    assert warning.endswith(f". {REMEDY}")
    assert not any(find(*arguments, REMEDY) for arguments in within)
