"""The author's calling convention. `authors/` holds his program's values, and rows that it saved for `REINFORCED`."""

import copy
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

import diffaero as da
from diffaero.interop import hpa
from diffaero.interop.hpa import HPA201, HPA241, PymooHPA, benchmark

pytestmark = pytest.mark.usefixtures("quick_compiles")

AUTHORS = Path(__file__).parent / "authors"
CASES = [json.loads(line) for line in (AUTHORS.parents[2] / "data" / "hpa_values.jsonl").read_text().splitlines()]


def cases(name, level=2):
    return [case for case in CASES if (case["problem"], case["level"], case["n_div"]) == (name, level, 4)][:3]


REINFORCED = np.array(cases("HPA241")[1]["x"])


def read_table(path):
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.fixture
def func():
    return HPA241(level=2)


@pytest.fixture(autouse=True)
def without_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def traces(monkeypatch):
    """A list that grows whenever a model is traced."""
    kind, found = type(da.get_problem("hpa241")), []
    compute = kind.compute
    monkeypatch.setattr(kind, "compute", lambda self, x: found.append(x) or compute(self, x))
    return found


def test_all_forty_classes_have_the_authors_sizes():
    assert len(hpa.__all__) == 40
    for name in hpa.__all__:
        func = getattr(hpa, name)()
        assert name.startswith(f"HPA{func.nf}{func.ng}")
    assert [hpa.HPA941(4, level).nx for level in range(3)] == [19, 34, 190]


def test_bounds_are_the_authors_to_the_last_bit():
    func = hpa.HPA233(n_div=3)
    assert func.lbound.tolist() == [*[8 / 3] * 3, *[0.4] * 4, 4, *[-8 / 3] * 3, 0.01, 0.01, 0, 0, 0]
    assert func.ubound.tolist() == [*[20 / 3] * 3, *[1.5] * 4, 7, 0, 0, 0, 1, 1, 135 * 9.8, 4, 60]


def test_calls_give_the_authors_values(func):
    twin = HPA201(level=2)
    for case, penalized in zip(cases("HPA241"), cases("HPA201"), strict=True):
        f, g = func(case["x"])
        # Only the power depends on the drag table, which is not his.
        np.testing.assert_allclose([f[1], *g[:3]], [case["f"][1], *case["g"][:3]], rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(f[0], case["f"][0], rtol=5e-3)
        np.testing.assert_allclose(twin(np.array(case["x"])), penalized["f"], rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 1, 2])
def test_with_his_workbooks_calls_and_batches_agree_closely(level, hpa_workbooks):
    problem = PymooHPA("HPA241", level=level, airfoil_tables=hpa_workbooks)
    x, f, g = (np.array([case[part] for case in cases("HPA241", level)]) for part in "xfg")
    for found in np.hstack(problem.evaluate(x)), [np.hstack(problem.hpa(row)) for row in x]:
        np.testing.assert_allclose(found, np.hstack([f, g]), rtol=1e-8, atol=1e-8)


def test_results_are_fresh_arrays_and_the_unit_map_is_numpys(func):
    physical = HPA241(level=2, NORMALIZED=False)
    expected = np.hstack(physical(func.lbound + (func.ubound - func.lbound) * REINFORCED))
    for _ in range(2):
        f, g = func(REINFORCED)
        assert type(f) is type(g) is np.ndarray
        np.testing.assert_array_equal(np.hstack([f, g]), expected)
        f[:] = g[:] = 0


def test_a_step_outside_the_box_is_evaluated(func):
    def at(index, value):
        return np.hstack(func(np.where(np.arange(func.nx) == index, value, REINFORCED)))

    length, tension = 0, func.nx - 7
    assert 0 < at(length, 1.01)[1] - at(length, 1)[1] < 0.05
    np.testing.assert_array_equal(at(tension, -0.01), at(tension, 0))
    assert np.isfinite([np.hstack(func(np.full(func.nx, value))) for value in (-0.01, 1.01)]).all()


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(108), r"shape \(108,\).* 109 variables"),
        (np.zeros((1, 109)), r"shape \(1, 109\)"),
        (0.5, r"shape \(\)"),
        (["0.5"] * 109, "holds text"),
        (np.zeros(109, complex), "complex"),
        ([[0.5], [0.5, 0.5]], "not an array"),
        ([0.5] * 108 + [np.nan], r"x\[108\] is nan"),
    ],
)
def test_a_bad_vector_is_refused(func, x, message):
    with pytest.raises(da.InputError, match=message):
        func(x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HPA241(level=3), "level is 3"),
        (lambda: HPA241(2.5), "n_div is 2.5"),
        (lambda: HPA241(NORMALIZED="no"), "NORMALIZED is 'no'"),
        (lambda: HPA241(airfoil_tables="nowhere"), "nowhere does not exist"),
        (lambda: PymooHPA("HPA240"), "Unknown problem 'HPA240'"),
        (lambda: HPA241().save(), "no design to show yet"),
        (lambda: HPA241().plot_wing3d(), "no design to show yet"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(da.InputError, match=message):
        make()


def test_copies_and_new_instances_do_not_trace_again(func, traces):
    expected = np.hstack(func(REINFORCED))
    traces.clear()
    for other in HPA241(level=2), copy.deepcopy(func), pickle.loads(pickle.dumps(func)):
        np.testing.assert_array_equal(np.hstack(other(REINFORCED.tolist())), expected)
    assert not traces


def test_a_forked_worker_is_refused_rather_than_left_to_hang(func, monkeypatch):
    monkeypatch.setattr(benchmark, "_first_process", lambda: os.getpid() + 1)
    with pytest.raises(da.InputError, match="spawn"):
        func(REINFORCED)


def test_float32_is_refused(func):
    func(REINFORCED)
    with jax.enable_x64(False), pytest.raises(da.InputError, match="float32"):
        func(REINFORCED)


def test_saved_tables_are_the_authors(tmp_path):
    func = HPA241(level=2, NORMALIZED=False)
    x = func.lbound + (func.ubound - func.lbound) * REINFORCED
    func(x)
    x[:] = 0
    for _ in range(2):
        func.save("new/folder", FIGURE=False)
    for name, count in ("hpa_wing.csv", 301), ("hpa_performace.csv", 2):
        ours, his = read_table(tmp_path / "new/folder" / name), read_table(AUTHORS / name)
        assert list(ours) == list(his)
        rows = np.rint(300 * his.get("", np.zeros(1))).astype(int)
        for column, values in his.items():
            tolerance = 1e-2 if column in ("power [W]", "drag [N]", "CD", "CD0") else 1e-8
            assert len(ours[column]) == count
            np.testing.assert_allclose(ours[column][rows], values, rtol=tolerance, atol=1e-12, err_msg=column)

    (tmp_path / "hpa_performace.csv").write_text("other,columns\n")
    with pytest.raises(da.InputError, match="other columns"):
        func.save()
    assert (tmp_path / "hpa_performace.csv").read_text() == "other,columns\n"


def test_plots_stay_open_in_pyplot_and_take_the_authors_file_names(func, tmp_path):
    func(REINFORCED)
    func.plot_wing_characteristics(marker="o")
    func.plot_wing3d(10, 20, AXIS=True)
    assert (len(plt.get_fignums()), list(tmp_path.iterdir())) == (2, [])
    func.plot_deflection(SAVE=True, suffix="a")
    func.save(DISTRIBUTION=False, PERFORMANCE=False)
    names = {"3D_wing_shape", "wing_characteristics", "wing_deflection", "wing_deflection_a"}
    assert {path.name for path in tmp_path.iterdir()} == {f"{name}.png" for name in names}


def test_pymoo_takes_populations_of_any_size_with_one_program(func, traces):
    problem = PymooHPA("HPA241", level=2)
    x = np.random.default_rng(0).uniform(size=(300, func.nx))
    expected = np.array([np.hstack(func(row)) for row in x])
    problem.evaluate(x[:2])
    traces.clear()
    for count in 1, 7, 256, 300:
        np.testing.assert_allclose(np.hstack(problem.evaluate(x[:count])), expected[:count], rtol=1e-8)
    result = minimize(problem, NSGA2(pop_size=10), ("n_gen", 3), seed=1, save_history=True)
    np.testing.assert_allclose(func(result.pop[0].X)[0], result.pop[0].F)
    assert not traces
    pickle.loads(pickle.dumps(problem)).hpa.save(FIGURE=False)
    np.testing.assert_array_equal(PymooHPA("HPA241", level=2, NORMALIZED=False).bounds(), (func.lbound, func.ubound))


def test_a_missing_pymoo_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymoo.core.problem", None)
    monkeypatch.delitem(sys.modules, "diffaero.interop.hpa.adapter")
    with pytest.raises(ImportError, match="pip install pymoo"):
        from diffaero.interop.hpa import PymooHPA  # noqa: F401


@pytest.mark.slow
def test_the_classes_need_no_pymoo_and_work_in_spawned_processes():
    script = """
import multiprocessing, sys
sys.modules["pymoo"] = None
from diffaero.interop.hpa import *
func = HPA201(level=2)
x = [0.3] * func.nx
with multiprocessing.get_context("spawn").Pool(1) as pool:
    assert func(x).tolist() == pool.apply(func, [x]).tolist()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=200)


@pytest.mark.slow
def test_the_authors_pymoo_example():
    from pymoo.algorithms.soo.nonconvex.cmaes import CMAES

    problem = PymooHPA(problem_name="HPA101", n_div=4, level=0, NORMALIZED=True)
    result = minimize(problem, CMAES(), ("n_evals", 1000), seed=1, verbose=True)
    assert problem.hpa(result.X) == pytest.approx(result.F)
    assert result.F < 26
