"""The speed of the human-powered-aircraft benchmark beside its author's program, on one core (Linux only).

    pip install pandas openpyxl
    python examples/benchmarks/hpa_speed.py FOLDER [PROBLEM ...]

FOLDER is a copy of github.com/Nobuo-Namura/hpa. The programs take turns on the same random designs, and each ratio
is the median over the rounds. Each level runs in a new process with no compilation cache.
"""

import argparse
import importlib
import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROUNDS, BATCH, AUTHORS_BATCH, LARGE_BATCH = 11, 256, 8, 10_000


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def measure(folder: Path, name: str, level: int) -> None:
    """Print the figures of one problem. NumPy and JAX load only now, after the pinning."""
    import jax
    import numpy as np

    import diffaero as da
    from diffaero.interop import hpa

    sys.path.insert(0, str(folder))
    tables = folder / "hpa" / "airfoil_info"
    theirs = getattr(importlib.import_module("hpa.problem"), name)(level=level)
    ours = getattr(hpa, name)(level=level, airfoil_tables=tables)
    problem = da.get_problem(name, level=level, airfoil_tables=tables)
    u = np.random.default_rng(0).random((LARGE_BATCH, problem.n_var))
    x = np.asarray(problem.from_unit(u))

    def total(x: jax.Array) -> jax.Array:
        f, g, _ = problem.evaluate_for_search(x)
        return f.sum() + g.sum()

    directed = jax.value_and_grad(total)
    in_turn, together = jax.jit(lambda x: jax.lax.map(directed, x)), jax.jit(jax.vmap(directed))
    vectorised = jax.jit(jax.vmap(problem.evaluate))
    jobs = {
        "author": (lambda: [theirs(row) for row in u[:AUTHORS_BATCH]], AUTHORS_BATCH),
        "batch": (lambda: jax.block_until_ready(problem.evaluate(x[:BATCH])), BATCH),
        "single": (lambda: [ours(row) for row in u[:BATCH]], BATCH),
        "direction": (lambda: jax.block_until_ready(in_turn(x[:BATCH])), BATCH),
        "vmap": (lambda: jax.block_until_ready(vectorised(x[:BATCH])), BATCH),
        "vmap direction": (lambda: jax.block_until_ready(together(x[:BATCH])), BATCH),
    }
    first = {label: seconds(job) for label, (job, _) in jobs.items()}
    for row in u[:AUTHORS_BATCH]:
        np.testing.assert_allclose(np.hstack(ours(row)), np.hstack(theirs(row)), rtol=1e-8, atol=1e-8)
    rounds = [{label: seconds(job) / count for label, (job, count) in jobs.items()} for _ in range(ROUNDS)]

    print(f"{name}, level {level}")
    print("  µs a design:", ", ".join(f"{j} {statistics.median(r[j] for r in rounds) * 1e6:,.0f}" for j in jobs))
    for slower, faster in (
        ("author", "batch"),
        ("author", "vmap"),
        ("author", "single"),
        ("direction", "batch"),
        ("vmap direction", "vmap"),
    ):
        ratios = sorted(times[slower] / times[faster] for times in rounds)
        print(
            f"  {slower} / {faster}: {statistics.median(ratios):.1f} (rounds from {ratios[0]:.1f} to {ratios[-1]:.1f})"
        )
    print(f"  compiling: values {first['batch']:.0f} s, with directions {first['direction']:.0f} s")
    jax.block_until_ready(problem.evaluate(x))
    # Linux gives the peak in KiB.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"  peak memory of all this and a batch of {LARGE_BATCH:,}: {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("problems", nargs="*", default=["HPA201"], type=str.upper)
    arguments = parser.parse_args()
    if not (arguments.folder / "hpa" / "problem.py").is_file():
        parser.error(f"{arguments.folder} has no hpa/problem.py. Give the top folder of the author's repository.")
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in arguments.problems:
            for level in range(3):
                pool.submit(measure, arguments.folder, name, level).result()
