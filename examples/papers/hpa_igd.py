"""IGD+ on a human-powered-aircraft problem at level 2, scored as Namura (2025) scores it. About five minutes.

FOLDER is a copy of github.com/Nobuo-Namura/hpa, for its drag workbooks, best known fronts and scales.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import diffaero as da
from diffaero.optimizers import MOHA, NSGA2

PUBLISHED_BUDGET, SEEDS = 216_000, range(5)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--problem", default="hpa201", help="one with several objectives, constrained or not")
parser.add_argument("--level", type=int, default=2)
arguments = parser.parse_args()

tables = next(arguments.folder.rglob("airfoil_info"))
problem = da.get_problem(arguments.problem, level=arguments.level, airfoil_tables=tables)
name = problem.description.name
twin = f"HPA{name[3]}0{name[5]}-{arguments.level}"
corners = json.loads((arguments.folder / "utopia_and_nadir_points/n=4/utopia_nadir.json").read_text())[twin]
utopia, nadir = np.array(corners["utopia"]), np.array(corners["nadir"])
front = np.loadtxt(arguments.folder / f"igd_reference_points/n=4/{twin}.csv", delimiter=",", skiprows=1)[:, 1:]


def igd_plus(designs: da.Designs) -> float:
    feasible = designs.f[np.all(designs.g <= 0, axis=1)]
    if not len(feasible):
        return np.inf
    return da.metrics.igd_plus((feasible - utopia) / (nadir - utopia), (front - utopia) / (nadir - utopia))


nsga2 = NSGA2(population_size=40 * problem.n_obj)
contenders = [
    ("MOHA", MOHA(), PUBLISHED_BUDGET // 10),
    ("MOHA with line searches", MOHA(local_step="lbfgsb"), PUBLISHED_BUDGET // 10),
    ("NSGA-II", nsga2, PUBLISHED_BUDGET // 10),
    ("NSGA-II", nsga2, PUBLISHED_BUDGET),
]
for label, optimizer, budget in contenders:
    results = [da.minimize(problem, optimizer, max_evals=budget, seed=seed) for seed in SEEDS]
    found, final = ([igd_plus(part) for part in parts] for parts in (results, (r.population for r in results)))
    print(
        f"{label}, max_evals={budget:,}: median IGD+ {np.median(found):.4f} ({min(found):.4f} to {max(found):.4f}); "
        f"of the final population {np.median(final):.4f}; "
        f"{results[0].compile_time:.0f} s compiling, {np.median([r.run_time for r in results]):.1f} s a run",
        flush=True,
    )
