"""The benchmark's claims on accuracy and memory, with another seed."""

import importlib
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from diffaero.surrogates import GEK, GEKPLS

pytestmark = pytest.mark.slow


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    return importlib.import_module("surrogate_speed")


@pytest.mark.parametrize(
    ("name", "bound", "n_var", "fraction"), [("sphere", 10.0, 30, 0.1), ("rosenbrock", 2.0, 10, 0.7)]
)
def test_errors_are_below_those_of_smt(benchmark, name, bound, n_var, fraction):
    pytest.importorskip("smt")
    (case,) = benchmark.sample([name], getattr(benchmark, name), np.tile([-bound, bound], (n_var, 1)), seed=7)
    theirs = min(benchmark.smt(case, 2, extra_points)[0] for extra_points in (0, 2, 5))
    assert case.error(GEKPLS().fit(case.x, case.y, case.dy).predict) <= 1.1 * theirs
    assert case.error(GEK().fit(case.x, case.y, case.dy).predict) <= fraction * theirs


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("surrogate", "highest_error"), [(GEKPLS(), 0.1), (GEK(), 0.01)], ids=["gekpls", "gek"])
def test_500_samples_of_50_variables_fit_in_2_gb(benchmark, surrogate, highest_error):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        error, _, gigabytes = process.submit(benchmark.large, surrogate, 7).result()
    assert error < highest_error
    assert gigabytes < 2
