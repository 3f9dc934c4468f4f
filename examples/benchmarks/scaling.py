"""How time and memory grow with ten times the generations, population, table rows and archive.

    python examples/benchmarks/scaling.py [WORD]...

It runs the cases whose names hold every WORD, or all in about five minutes (Linux only). Each job is done once to
compile it, and then measured. Time is processor time. Memory is the most that the job adds to what the process holds.
"""

import contextlib
import ctypes
import gc
import itertools
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from timing import peak_gigabytes, seconds

import diffaero as da
from diffaero.cli.app import app
from diffaero.optimizers.registry import get_optimizer
from diffaero.report.pages import write_run_report
from diffaero.runs.opening import new_run
from diffaero.runs.plan import plan_for

FACTOR = 10
GENERATIONS_TIMED = 100

Jobs = Iterator[Callable[[], object]]
"""A case prepares, gives its job, and then checks that this was what it claims to be."""


def on_the_front(n_obj: int, count: int) -> tuple[da.Problem, da.Designs]:
    """DTLZ2, and so many designs of its true front. They fill a population or an archive from the start."""
    problem = da.get_problem("dtlz2", n_var=30, n_obj=n_obj)
    x = np.full((count, problem.n_var), 0.5)
    x[:, : n_obj - 1] = np.random.default_rng(0).random((count, n_obj - 1))
    return problem, da.Designs(x, *map(np.asarray, problem.evaluate(x)[:2]))


def generations(problem: da.Problem, count: int) -> Jobs:
    folders = (f"run-{number}" for number in itertools.count())
    yield lambda: da.minimize(problem, "nsga2", max_generations=count, out=next(folders))
    assert len(da.load("run-1").history["generation"]) == count


def host_problem() -> da.Problem:
    return da.Problem.from_callable(lambda x: np.array([x @ x, (x - 1) @ (x - 1)]), 0, np.ones(30))


def steps(name: str, n_obj: int, population: int | None, archive: int) -> Jobs:
    """Some generations, with the population and the archive full."""
    problem, known = on_the_front(n_obj, archive)
    optimizer = get_optimizer(name, population_size=population)
    plan = plan_for(problem, optimizer, 0, archive, None, 10**6)
    with new_run(problem, optimizer, plan, warm_start=known) as run:
        yield lambda: run.take(10**6, until=run.generation + GENERATIONS_TIMED)
        assert run.state.optimizer.population.ok.all()
        # An eighth may be freed at once.
        assert run.state.archive.ok.mean() > 0.85


def table(rows: int) -> Jobs:
    np.savetxt("designs.csv", np.random.default_rng(0).random((rows, 30)), delimiter=",")

    def evaluate() -> None:
        with Path("results.csv").open("w") as results, contextlib.redirect_stdout(results):
            app(["evaluate", "zdt1", "designs.csv"], standalone_mode=False)

    yield evaluate
    assert len(Path("results.csv").read_text().splitlines()) == 1 + rows


def afterwards(job: Callable[[da.Result], object], n_obj: int, archive: int) -> Jobs:
    """What is done with a result of the default optimiser."""
    problem, known = on_the_front(n_obj, archive)
    result = da.minimize(problem, max_generations=1, archive=archive, warm_start=known, out="run")
    yield lambda: job(result)
    assert len(result.x) > 0.85 * archive


CASES: dict[str, tuple[int, Callable[[int], Jobs]]] = {
    "generations, compiled": (500, lambda count: generations(da.get_problem("zdt1"), count)),
    "generations, compiled, long": (2000, lambda count: generations(da.get_problem("zdt1"), count)),
    "generations, host": (50, lambda count: generations(host_problem(), count)),
    "population, tandem": (80, partial(steps, "tandem", 2, archive=1000)),
    "population, nsga2": (50, partial(steps, "nsga2", 2, archive=1000)),
    "population, moha": (50, partial(steps, "moha", 2, archive=1000)),
    "table rows": (5000, table),
    **{
        f"archive, {name}, {n_obj} objectives": (1000, partial(steps, name, n_obj, None))
        for name, n_obj in [("tandem", 2), ("tandem", 3), ("nsga2", 2), ("nsga3", 3), ("nsga3", 7)]
    },
    **{
        f"archive, {name}, {n_obj} objectives": (1000, partial(afterwards, job, n_obj))
        for name, job in [
            ("select(80)", lambda result: result.select(80)),
            ("report", lambda _: write_run_report("run")),
        ]
        for n_obj in (2, 3)
    },
}


def measured(case: Callable[[int], Jobs], size: int) -> tuple[float, float]:
    """Seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for job in case(size):
            job()
            gc.collect()
            ctypes.CDLL(None).malloc_trim(0)
            Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from what is held now.
            before = peak_gigabytes()
            figures = seconds(job), 1000 * (peak_gigabytes() - before)
    return figures


if __name__ == "__main__":
    print(f"{'':36}{'size':>16}{'seconds':>16}{'ratio':>7}{'MB':>14}")
    for name, (usual, case) in CASES.items():
        if all(word in name for word in sys.argv[1:]):
            (time, memory), (more_time, more_memory) = measured(case, usual), measured(case, FACTOR * usual)
            times = f"{time:8.2f}{more_time:8.2f}{more_time / time:7.1f}"
            print(f"{name:36}{usual:8,}{FACTOR * usual:8,}{times}{memory:7.0f}{more_memory:7.0f}", flush=True)
