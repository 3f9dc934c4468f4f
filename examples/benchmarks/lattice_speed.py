"""The doublet lattice's pressure matrices beside PanelAero's, on one core; and the memory of 1,000 boxes.

    pip install -e ".[benchmark]"
    OPENBLAS_NUM_THREADS=1 taskset -c 0 python examples/benchmarks/lattice_speed.py

Both programs build and invert the matrices of the same swept, tapered wing with no mirror image. They take turns,
and the times are CPU seconds without compilation. The memory is the peak of the whole process (Linux only).
It takes a minute or two.
"""

import statistics

import jax
import numpy as np
from aerogrid import aerogrid
from panelaero import DLM
from timing import peak_gigabytes, seconds

from diffaero.numerics.dense import inverse
from diffaero.physics.aero.doublet_lattice import downwash
from diffaero.physics.aero.lattice import Lattice, Mirror, Motion
from diffaero.physics.aeroelastic.gaf import doublet_lattice_gaf
from diffaero.physics.geometry.planform import Planform

PLANFORM = Planform.trapezoid(2.0, 1.0, 6.0, sweep=0.5)
MACH, WAVENUMBERS, ROUNDS = 0.7, np.array([0.1, 0.4, 0.8, 1.6]), 3
# Chordwise and spanwise boxes.
COMPARED, LARGE = [(4, 12), (8, 20), (12, 40)], (20, 50)


@jax.jit
def pressure_matrices(lattice: Lattice) -> jax.Array:
    return jax.lax.map(inverse, downwash(lattice, MACH, WAVENUMBERS))


def compare(chordwise: int, spanwise: int) -> None:
    lattice = Lattice.on(PLANFORM, chordwise, spanwise, Mirror.NONE)
    grid = aerogrid(np.asarray(lattice.corners))
    jobs = {
        "diffaero": lambda: pressure_matrices(lattice),
        "PanelAero, quartic": lambda: [DLM.calc_Qjj(grid, MACH, k, method="quartic") for k in WAVENUMBERS],
        "PanelAero, parabolic": lambda: DLM.calc_Qjjs(grid, [MACH], WAVENUMBERS),
    }
    np.testing.assert_allclose(jobs["diffaero"](), jobs["PanelAero, quartic"](), atol=1e-6)
    rounds = np.array([[seconds(job) for job in jobs.values()] for _ in range(ROUNDS)]) / len(WAVENUMBERS)
    for name, times in zip(jobs, rounds.T, strict=True):
        ratio = statistics.median(times / rounds[:, 0])
        print(f"{grid['n']} boxes, {name}: {1000 * statistics.median(times):.1f} ms a matrix, {ratio:.1f} times ours")


def large_table(chordwise: int, spanwise: int) -> None:
    lattice, count = Lattice.on(PLANFORM, chordwise, spanwise), chordwise * spanwise
    motion = Motion(*np.random.default_rng(0).normal(size=(3, count, 10)))
    spent = seconds(doublet_lattice_gaf, lattice, motion, 0.75)
    print(f"A whole table for {count:,} mirrored boxes: {spent:.0f} s with compilation, and {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    large_table(*LARGE)
    for boxes in COMPARED:
        compare(*boxes)
