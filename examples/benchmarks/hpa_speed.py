"""The speed of the human-powered-aircraft benchmark beside its author's program, on one core (Linux only).

    pip install -e ".[benchmark]"
    python examples/benchmarks/hpa_speed.py FOLDER [PROBLEM ...]

FOLDER is a copy of github.com/Nobuo-Namura/hpa. The programs take turns on the same random designs, and each ratio
is the median over the rounds, in CPU time. Each level runs in a new process with no compilation cache, and takes
about half a minute.
"""

import argparse
import importlib
import multiprocessing
import os
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np
from timing import seconds, spread

import diffaero as da
from diffaero.interop import hpa
from diffaero.numerics.parallel.batching import map_live_rows

LEVELS, ROUNDS, BATCH, AUTHORS_BATCH = range(3), 11, 256, 4


def measure(folder: Path, name: str, level: int) -> None:
    """Print the figures of one problem."""
    sys.path.insert(0, str(folder))
    tables = folder / "hpa" / "airfoil_info"
    theirs = getattr(importlib.import_module("hpa.problem"), name)(level=level)
    ours = getattr(hpa, name)(level=level, airfoil_tables=tables)
    problem = da.get_problem(name, level=level, airfoil_tables=tables)
    u = np.random.default_rng(0).random((BATCH, problem.n_var))
    x = np.asarray(problem.from_unit(u))

    def total(x: jax.Array) -> jax.Array:
        f, g, _ = problem.evaluate_for_search(x)
        return f.sum() + g.sum()

    # This is how a run takes its directions.
    directed = jax.jit(lambda x: map_live_rows(jax.value_and_grad(total), x, np.ones(BATCH, bool), problem.batching))
    jobs = {
        "author": (lambda: [theirs(row) for row in u[:AUTHORS_BATCH]], AUTHORS_BATCH),
        "batch": (lambda: problem.evaluate(x), BATCH),
        "single": (lambda: [ours(row) for row in u], BATCH),
        "direction": (lambda: directed(x), BATCH),
    }
    first = {label: seconds(job) for label, (job, _) in jobs.items()}
    for row in u[:AUTHORS_BATCH]:
        np.testing.assert_allclose(np.hstack(ours(row)), np.hstack(theirs(row)), rtol=1e-8, atol=1e-8)
    rounds = [{label: seconds(job) / count for label, (job, count) in jobs.items()} for _ in range(ROUNDS)]

    print(f"{name}, level {level}")
    print("  µs a design:", ", ".join(f"{j} {statistics.median(r[j] for r in rounds) * 1e6:,.0f}" for j in jobs))
    for slower, faster in ("author", "batch"), ("author", "single"), ("direction", "batch"):
        print(f"  {slower} / {faster}: {spread([times[slower] / times[faster] for times in rounds])}")
    print(f"  compiling: values {first['batch']:.1f} s, with directions {first['direction']:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("problems", nargs="*", default=["HPA201"], type=str.upper)
    arguments = parser.parse_args()
    if not (arguments.folder / "hpa" / "problem.py").is_file():
        parser.error(f"{arguments.folder} has no hpa/problem.py. Give the top folder of the author's repository.")
    # The new processes inherit both, before they load NumPy and JAX.
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in arguments.problems:
            for level in LEVELS:
                pool.submit(measure, arguments.folder, name, level).result()
