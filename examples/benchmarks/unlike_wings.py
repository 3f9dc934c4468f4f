"""Optimise the wings in unlike_wings/, and check each optimum by other means.

    python examples/benchmarks/unlike_wings.py [NAME ...]

Each has its default optimiser and budget. Of a Pareto front, both ends are checked. The critical speed stands beside
that of plain_vg.py, the failure index beside that of the run's verification, and the buckling load factor beside
CalculiX's, if `ccx` is on the path.
"""

import shutil
import sys
from pathlib import Path

import calculix_buckling
import numpy as np
import plain_vg

import diffaero as da

FOLDER = Path(__file__).with_name("unlike_wings")
MAX_EVALS = None
# Each design of a front is verified, which takes seconds where the planform varies.
ARCHIVE = 20


def check(name: str) -> None:
    problem = da.get_problem(FOLDER / f"{name}.toml")
    result = da.minimize(problem, max_evals=MAX_EVALS, archive=ARCHIVE)
    print(f"{name}: {len(result.x)} designs, {result.recheck.flagged.sum()} flagged, feasible: {result.feasible}")
    read = plain_vg.reader(plain_vg.finer(problem))
    for row in sorted({0, len(result.x) - 1}):
        x = result.x[row]
        outputs = problem.analyze(x)
        plain = plain_vg.speeds(read(x))
        worst = result.recheck.g[row].argmax()
        print(f"  x = {x.tolist()}")
        print(f"  mass {outputs['mass']:.4g} kg, failure {outputs['failure']:.3f}")
        print(f"  flutter {outputs['flutter_speed']:.1f} m/s, by V-g {plain.flutter:.1f}")
        print(f"  divergence {outputs['divergence_speed']:.1f} m/s, by NumPy {plain.divergence:.1f}")
        print(f"  worst verified: {problem.description.constraints[worst]} {result.recheck.g[row, worst]:+.3f}")
        if shutil.which("ccx"):
            found = calculix_buckling.compare(problem, x)
            print(f"  buckling factor {found.ours:.3f} ({found.our_wall}), ", end="")
            print(f"by CalculiX {found.calculix:.3f} ({found.calculix_wall})")
    for warning in result.warnings:
        print(f"  {warning}")
    sys.stdout.flush()


if __name__ == "__main__":
    np.seterr(divide="ignore")
    for name in sys.argv[1:] or sorted(path.stem for path in FOLDER.glob("*.toml")):
        check(name)
