"""An estimate of the lift coefficient at which a wing's section stalls, for warnings. It is in plain NumPy."""

import math

import numpy as np

# Of symmetric NACA four-digit sections 15 % thick. Up to a million these are NeuralFoil's, rounded. It is too hopeful
# beyond, so the last is the NACA 0012's in the wind tunnel (Ladson, NASA TM 4074).
_BY_REYNOLDS = {5e4: 0.95, 1e5: 1.15, 5e5: 1.3, 1e6: 1.45, 6e6: 1.6}
# Factors on those, by the thickness ratio, and the changes for each unit of camber: NeuralFoil's, for the same family.
_BY_THICKNESS = {0.06: 0.55, 0.09: 0.83, 0.12: 0.96, 0.15: 1.0, 0.18: 1.0, 0.24: 0.9}
_GAIN_WITH_CAMBER = 6.0
_LOSS_AGAINST_CAMBER = 12.0
_THIN_PLATE = 0.7
_LEAST = 0.35
# A rule of thumb: shocks at the nose cut the lift from about Mach 0.2, until at 0.7 even a supercritical section
# buffets near a lift coefficient of 1.
_MACHS = (0.2, 0.7)
_BUFFET = 1.0


def stall_lift(reynolds: float, mach: float, thickness_ratio: float, camber: float, cos_sweep: float) -> float:
    """The greatest lift coefficient of a plain section, without flaps or slats.

    `camber` is over the chord, and negative if the lift is against it. Sweep enters by its cosine, as in Raymer's
    Aircraft Design, 12.4.
    """
    symmetric = np.interp(math.log(max(reynolds, 1)), np.log(list(_BY_REYNOLDS)), list(_BY_REYNOLDS.values()))
    symmetric *= np.interp(thickness_ratio, list(_BY_THICKNESS), list(_BY_THICKNESS.values()))
    slope = _GAIN_WITH_CAMBER if camber > 0 else _LOSS_AGAINST_CAMBER
    incompressible = max(max(symmetric, _THIN_PLATE) + slope * camber, _LEAST)
    compressible = np.interp(mach * cos_sweep, _MACHS, [incompressible, min(incompressible, _BUFFET)])
    return float(compressible * cos_sweep)
