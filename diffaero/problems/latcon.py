"""LATCON, reconstructed: the lateral stability augmentation of a fighter (Tabak, Schy, Giesy and Johnson 1979).

docs/latcon.md gives the model, and says what could not be confirmed.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.physics.flight.lateral import STATES, LateralDynamics

_A = (
    (-0.2842, -0.9879, 0.1547, 0.0204),
    (10.8574, -0.5504, -0.2896, 0.0),
    (-199.8942, -0.4840, -1.6025, 0.0),
    (0.0, 0.1566, 1.0, 0.0),
)
_B = ((0.0, 0.0524), (0.4198, -12.7393), (50.5756, 21.6753), (0.0, 0.0))

AILERON_STEP = 16.0
"""In degrees."""
BANK_TIMES = (1.0, 2.8)
"""When the bank angle is judged, in seconds."""
MOST_BANK = 3600.0
"""The objectives count no more degrees than this, since an unstable loop passes 1e30."""
GOALS = (
    (-0.01, -3.75, -0.45, -1.0, -90.0, -360.0, 0.75),
    (-0.02, -6.0, -0.6, -2.0, -120.0, -450.0, 0.6),
    (-0.01, -3.75, -0.5, -2.0, -90.0, -360.0, 0.2),
)
"""Three sets that can each be met, in the signs of `f`: the original's as recalled, a brisker one and a thriftier."""
REFERENCE_DESIGN = (0.26, -0.14, 0.13, -0.02, -0.45, 0.01, 0.02)
"""It meets the first goals."""

# The longest step that lands on both `BANK_TIMES`, and the step and length of the response that `analyze` gives.
_INTERVAL = 0.2
_FINE_INTERVAL = 0.02
_SAMPLES = 150

_OBJECTIVES = (
    Objective("spiral_root", "1/s"),
    Objective("roll_root", "1/s"),
    Objective("dutch_roll_damping", maximize=True),
    Objective("dutch_roll_frequency", "rad/s", maximize=True),
    Objective("bank_at_1s", "deg", maximize=True),
    Objective("bank_at_2_8s", "deg", maximize=True),
    Objective("control_effort"),
)
_NOTE = (
    "This is a reconstruction of LATCON: its matrices, control law and aileron step could not be checked against the "
    "original. The model is linear, with no actuator lags or limits, and nothing but a goal keeps a design stable."
)


class Latcon(Problem):
    """A fighter's lateral stability augmentation, reconstructed: seven gains, seven objectives."""

    def __init__(self) -> None:
        variables = tuple(Variable(f"k{i}", -1, 1, "s" if i <= 4 else "") for i in range(1, 8))
        super().__init__(Description("latcon", variables, _OBJECTIVES, options=(), note=_NOTE))

    def compute(self, x: Array) -> tuple[Array, Array]:
        aircraft = closed_loop(x)
        steps = np.rint(np.divide(BANK_TIMES, _INTERVAL)).astype(int)
        bank = aircraft.aileron_response(AILERON_STEP, _INTERVAL, steps[-1])["bank_angle"][steps]
        values = jnp.stack([*aircraft.modes(), *jnp.clip(bank, -MOST_BANK, MOST_BANK), jnp.sum(x**2)])
        return values * np.array([objective.sign for objective in _OBJECTIVES]), jnp.zeros(0)

    def outputs(self, x: Array) -> dict[str, Array]:
        aircraft = closed_loop(x)
        return super().outputs(x) | {
            "eigenvalues": jnp.sort(aircraft.poles()),
            "time": _FINE_INTERVAL * jnp.arange(_SAMPLES + 1.0),
            **aircraft.aileron_response(AILERON_STEP, _FINE_INTERVAL, _SAMPLES),
        }

    def find_warnings(self, x: np.ndarray) -> list[str]:
        f = dict(zip((objective.name for objective in _OBJECTIVES), np.asarray(self.evaluate(x).f), strict=True))
        found = []
        clipped = [name for name in ("bank_at_1s", "bank_at_2_8s") if abs(f[name]) >= MOST_BANK]
        if clipped:
            found.append(
                f"Clipped bank angle: the true size of {' and '.join(clipped)} is past the limit of {MOST_BANK:g} deg, "
                "which is given in its place. Set goals on spiral_root and dutch_roll_damping to keep the loop stable."
            )
        if f["dutch_roll_frequency"] == 0:
            found.append(
                "No Dutch roll: the loop has four real roots or two oscillations, so the Dutch roll's damping and "
                "frequency are given as 0, and the two roots are only the greatest and least real parts. "
                "Set a goal on dutch_roll_frequency to rule such designs out."
            )
        return found

    @property
    def default_design(self) -> np.ndarray:
        return np.array(REFERENCE_DESIGN)

    @property
    def output_units(self) -> dict[str, str]:
        states = {name: "deg/s" if name.endswith("rate") else "deg" for name in STATES}
        return super().output_units | states | {"eigenvalues": "1/s", "time": "s"}


def closed_loop(gains: Array) -> LateralDynamics:
    """The fighter under these gains. k5 joins the aileron to the rudder, and the others feed the state back."""
    k1, k2, k3, k4, k5, k6, k7 = gains
    feedback = jnp.array([[k6, k1, k2, 0], [k7, k3, k4, 0]])
    mixing = jnp.array([[1, 0], [k5, 1]])
    return LateralDynamics(jnp.array(_A), jnp.array(_B)).augmented(feedback, mixing)
