"""The hypervolume of the Goland wing's front at 4,000 evaluations and gradient passes, by three optimisers.

The front of Wansasueb, Pholdee, Panagant and Bureerat (2020), found with 40,000 evaluations, scores 4,558.
Give a number of seeds as the argument; it is 5 by default.
"""

import sys

import numpy as np

import diffaero as da

SEEDS = range(int(sys.argv[1]) if len(sys.argv) > 1 else 5)

print("| form | optimiser | median | each seed |")
print("|---|---|---|---|")
for form in ("discrete", "continuous"):
    problem = da.get_problem("goland", continuous=form == "continuous")
    for name in ("auto", "moha", "nsga2"):
        results = [da.minimize(problem, name, max_evals=4000, seed=seed) for seed in SEEDS]
        volumes = [da.metrics.hypervolume(result.f, problem.description.reference) for result in results]
        print(f"| {form} | {name} | {np.median(volumes):,.0f} | {' '.join(f'{v:.0f}' for v in volumes)} |", flush=True)
