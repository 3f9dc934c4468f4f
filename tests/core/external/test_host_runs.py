import collections
import contextlib
import csv
import json
import os
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.optimizers import EGO, GSMOHA, MOHA, NSGA2, TURBO
from diffaero.optimizers.interface import Merit, Population, Query
from diffaero.report.pages import write_run_report
from diffaero.runs import loop
from diffaero.runs.host import ShapeOnlyProblem

pytestmark = pytest.mark.usefixtures("quick_compiles")

ROOT = Path(__file__).parents[3]


def test_the_counts_are_the_solvers_own(bowls, run):
    result = run(bowls.problem(gradients=True), MOHA, generations=6)
    assert (result.n_evals, result.n_grads) == (bowls.count(), bowls.count("jacobians"))
    assert 0 < result.n_grads < result.n_evals == result.history["n_evals"][-1]
    assert_allclose(bowls.problem().evaluate(result.x).f, result.f, rtol=1e-13)


@pytest.mark.slow
def test_a_host_run_follows_the_compiled_run(bowls, run):
    twin = da.Problem.from_function(lambda x: (jnp.stack([x @ x, (x - 1) @ (x - 1)]), x[0] - 1.5), [-1, -3], [2, 3])
    host, compiled = run(bowls.problem(gradients=True), MOHA), run(twin, MOHA)
    for name, column in compiled.history.items():
        assert_allclose(host.history[name], column, rtol=1e-8)
    assert_allclose(host.x, compiled.x, rtol=1e-8)


def test_one_jacobian_serves_every_merit_and_a_bad_row_spoils_only_its_own(bowls):
    State = collections.namedtuple("State", "population generation gradients")

    class Rows(da.optimizers.Optimizer):
        """Asks for the whole Jacobian at the first of three rows, of which the second is dead."""

        def init(self, problem, key, known=None):
            return State(Population.empty(problem, 1), jnp.zeros((), int), jnp.zeros((1, 3, 2)))

        def ask(self, problem, state):
            merits = Merit(jnp.eye(3)[None, :, :2], jnp.eye(3)[None, :, 2:], jnp.zeros((1, 3, 1)))
            return Query(jnp.full((3, 2), 0.5), jnp.array([True, False, True]), merits)

        def tell(self, problem, state, reply):
            return state._replace(generation=state.generation + 1, gradients=reply.gradients)

    da.minimize(
        da.Problem.from_callable(
            bowls.problem().solver.functions["fn"], [-1, -3], [2, 3], 2, 1, lambda x: [[1, 2], [np.nan, 4], [5, 6]]
        ),
        Rows(),
        max_generations=1,
        archive=0,
        out=bowls.folder / "run",
    )
    result = da.load(bowls.folder / "run")
    assert (result.n_evals, bowls.count(), result.n_grads, result.n_failed) == (2, 2, 3, 0)
    assert [(f.evaluation, f.gradient_only) for f in result.failures] == [(1, True)]
    with np.load(bowls.folder / "run/checkpoint.npz") as stored:
        assert_array_equal(stored["state/optimizer/gradients"], [[[3, 12], [np.nan, 24], [15, 36]]])


def test_problems_of_one_shape_share_their_programs(bowls, run, monkeypatch):
    run(bowls.problem())
    monkeypatch.setattr(loop, "apply_reply", None)
    monkeypatch.setattr(loop, "reason_to_stop", None)
    variables = [da.Variable("span", 10, 20), da.Variable("chord", 1, 2)]
    other = run(da.Problem.from_callable(lambda x: (x, -1), variables=variables, n_con=1))
    assert other.x[:, 0].min() >= 10
    assert (
        ShapeOnlyProblem(bowls.problem()).description != ShapeOnlyProblem(bowls.problem(reference=[1, 1])).description
    )


def test_without_a_jacobian_moha_is_refused(bowls, run):
    with pytest.raises(da.InputError, match=r"moha needs derivatives.*nsga2, cma-es or gs-moha"):
        run(bowls.problem(), MOHA, out=bowls.folder / "run")
    assert list(bowls.folder.iterdir()) == []


@pytest.mark.parametrize(
    ("fault", "options", "message"),
    [
        (lambda: 1 / 0, {}, "ZeroDivisionError: division by zero (test_host_runs.py, line"),
        (lambda: sys.exit(3), {}, "SystemExit: 3"),
        (lambda: "rubbish", {}, "fn returned 'rubbish'"),
        (lambda: (["1", "2"], [0]), {}, "fn returned (['1', '2'], [0])"),
        (lambda: np.ones(5), {}, "shape (5,)"),
        (lambda: ([1, 2], [np.nan]), {}, "NaN"),
        (lambda: (x for x in ()), {"workers": 1}, "not numbers"),
        (lambda: os._exit(3), {"workers": 2}, "exited with status 3"),
        (lambda: os.kill(os.getpid(), signal.SIGUSR1), {"workers": 2}, "ended by SIGUSR1"),
        (lambda: time.sleep(600), {"time_limit": 1}, "time limit of 1 s"),
    ],
)
def test_a_fault_fails_that_design_only(bowls, run, fault, options, message):
    limit = options.get("time_limit")
    problem = bowls.problem(lambda x: fault() if x[0] > 1.625 else None, time_limit=limit)
    result = run(problem, generations=2, workers=options.get("workers"), out=bowls.folder / "run")
    assert result.n_evals == bowls.count() == 16
    assert 0 < result.n_failed == len(result.failures) < 8
    assert all(message in failure.message and failure.x[0] > 1.625 for failure in result.failures)
    assert message in result.warnings[0]
    np.testing.assert_equal(da.load(bowls.folder / "run").failures, result.failures)


def test_messages_stay_text_in_the_table_and_the_report(bowls, run):
    def fail(x):
        if x[0] > 1:
            raise type("=Bad", (Exception,), {})("<b>mesh</b>\n\x1b[2J\ud800" + "long " * 1000)

    result = run(bowls.problem(fail), out=bowls.folder / "run")
    rows = list(csv.DictReader((bowls.folder / "run/failures.csv").read_text("utf-8").splitlines()))
    assert [float(row["x1"]) for row in rows] == [failure.x[0] for failure in result.failures]
    assert rows[0]["message"].startswith("'=Bad: <b>mesh</b> [2J long")
    assert len(rows[0]["message"]) < 700
    page = write_run_report(bowls.folder / "run").read_text("utf-8")
    assert ("<h2>Failures" in page, "&lt;b&gt;mesh" in page, "<b>" in page) == (True, True, False)
    assert bowls.count() == result.n_evals


def test_a_jacobian_that_fails_keeps_the_values(run):
    result = run(da.Problem.from_callable(lambda x: (x, -1), [0, 0], [1, 1], 2, 1, lambda x: np.ones((2, 3))), MOHA)
    assert result.n_failed == 0 < result.n_grads == len(result.failures)
    assert "Return shape (3, 2)" in result.warnings[0]


def test_a_first_batch_that_fails_stops_the_run_until_the_solver_is_mended(bowls, run, assert_same_run):
    with pytest.raises(da.InputError, match=r"All 8 designs.*first error: KeyError: 'licence'"):
        run(bowls.problem(lambda x: {}["licence"]), out=bowls.folder / "run")
    assert bowls.count() == 8
    assert "licence" in da.load(bowls.folder / "run").warnings[0]
    assert_same_run(da.resume(bowls.folder / "run", problem=bowls.problem()), run(bowls.problem()))
    assert "licence" not in (bowls.folder / "run/failures.csv").read_text()


@pytest.mark.parametrize("torn", [False, True])
def test_nothing_is_paid_for_twice_on_resume(bowls, run, assert_same_run, caplog, torn):
    out, presses = bowls.folder / "run", [5, 11, 22]

    def solver(x):
        if presses and bowls.count() == presses[0]:
            presses.pop(0)
            raise KeyboardInterrupt
        return "rubbish" if x[0] > 1.625 else None

    problem = bowls.problem(solver, gradients=True)
    with pytest.raises(KeyboardInterrupt):
        run(problem, MOHA, generations=4, out=out)
    journal = (out / "evaluations.jsonl").read_bytes()
    assert len(journal.splitlines()) == 1 + 4
    (out / "evaluations.jsonl").write_bytes(journal[:-9] if torn else journal)
    first_checkpoint = (out / "checkpoint.npz").read_bytes()
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            da.resume(out, problem=problem)
    (out / "checkpoint.npz").write_bytes(first_checkpoint)  # As a kill would have left it.
    resumed = da.resume(out, problem=problem)
    assert bowls.count() == resumed.n_evals + 3 + torn  # The three presses each cut a call short.
    assert bowls.count("jacobians") == resumed.n_grads
    assert ("torn or damaged" in caplog.text) == torn
    assert_same_run(resumed, run(problem, MOHA, generations=4))


def test_a_ctrl_c_that_the_solver_swallows_fails_no_design(bowls, run, assert_same_run):
    def solver(x):
        try:
            if bowls.count() == 11:
                signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return "rubbish"

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(bowls.problem(solver), out=bowls.folder / "run")
    finally:
        signal.signal(signal.SIGINT, before)
    assert_same_run(da.resume(bowls.folder / "run", problem=bowls.problem()), run(bowls.problem()))


@pytest.mark.parametrize(
    ("header", "message"),
    [('{"format": 2}', "Upgrade"), ('{"format": 1, "problem": "other"}', "another problem"), ("", "damaged")],
)
def test_a_foreign_journal_is_refused(bowls, run, header, message):
    run(bowls.problem(), out=bowls.folder / "run")
    (bowls.folder / "run/evaluations.jsonl").write_text(header)
    with pytest.raises(da.InputError, match=message):
        da.resume(bowls.folder / "run", problem=bowls.problem())


def test_a_stored_host_run_opens_and_resumes_from_its_journal(bowls):
    folder = Path(shutil.copytree(ROOT / "tests/data/host-run-format-1", bowls.folder / "run"))
    stored = da.load(folder)
    assert (stored.n_evals, stored.failures[0].message) == (8, "The solver gave NaN or infinity: [nan, nan, nan]")
    # Its journal is three evaluations ahead of its checkpoint.
    assert (da.resume(folder, problem=bowls.problem()).n_evals, bowls.count()) == (16, 5)


def test_the_order_of_finishing_has_no_effect_and_a_job_waits_for_the_disk(bowls, run, assert_same_run):
    serial, journal = run(bowls.problem()), bowls.folder / "run/evaluations.jsonl"
    with ThreadPoolExecutor(8) as threads:
        shuffled = run(bowls.problem(lambda x: time.sleep(0.01 * (3 - x[1]))), executor=threads, out=journal.parent)
        assert threads.submit(int).result() == 0
    order = [json.loads(line)["evaluation"] for line in journal.read_text().splitlines()[1:]]
    assert order != sorted(order) == list(range(1, 25))
    assert_same_run(shuffled, serial)

    shutil.rmtree(journal.parent)
    probe = bowls.problem(lambda x: [len(journal.read_text().splitlines()) - 1 if journal.exists() else 0, 0, 0])
    run(probe, out=journal.parent, workers=1)
    assert [json.loads(line)["values"][0] for line in journal.read_text().splitlines()[1:]] == list(range(24))


def test_a_lost_worker_is_reported_and_the_run_equals_the_serial_one(bowls, run, assert_same_run, assert_ended, caplog):
    result = run(bowls.problem(bowls.killing_once(), gradients=True), MOHA, workers=2)
    assert "A worker was lost" in caplog.text
    assert bowls.count() == result.n_evals + 1
    assert_ended(bowls.folder / "calls")
    assert_same_run(result, run(bowls.problem(gradients=True), MOHA))


def test_a_design_that_loses_every_worker_fails_in_the_end(bowls, caplog):
    problem = bowls.problem(lambda x: os.kill(os.getpid(), signal.SIGKILL) if x[0] else None)
    assert problem.evaluate([[1, 0], [0, 0]], workers=1).ok.tolist() == [False, True]
    assert ("each of 3 attempts" in caplog.text, bowls.count()) == (True, 4)


def test_workers_are_spawned_and_share_the_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(12), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    problem = da.Problem.from_callable(
        lambda x: [int(os.environ["OMP_NUM_THREADS"]), len({"jax"} & {*sys.modules})], 0, [1]
    )
    assert problem.evaluate([0], workers=4).f.tolist() == [3, 0]


def test_evaluate_and_analyze_call_the_solver_and_jax_is_refused(bowls, caplog):
    problem = bowls.problem(lambda x: 1 / 0 if x[0] < 0 else None)
    f, g, ok = problem.evaluate([[1, 2], [-1, 0]])
    np.testing.assert_equal([*map(np.asarray, (f, g, ok))], [[[5, 1], [np.nan] * 2], [[-0.5], [np.nan]], [True, False]])
    assert "Design 2 failed. ZeroDivisionError" in caplog.text
    assert problem.analyze([1, 2]) == {"f1": 5, "f2": 1, "g1": -0.5}
    assert problem.evaluate(np.zeros((0, 2))).f.shape == (0, 2)
    with pytest.raises(da.InputError, match="outside JAX"):
        jax.grad(lambda x: problem.evaluate(x).f[0])(jnp.ones(2))


@pytest.mark.parametrize(
    ("returned", "n_obj", "n_con"),
    [(1.0, 1, 0), ((1, 2), 2, 0), ((1, 2), 1, 1), (([1, 2], []), 2, 0), ([1, 2, 3], 2, 1)],
)
def test_the_usual_ways_to_return_values_are_read(returned, n_obj, n_con):
    f, g, _ = da.Problem.from_callable(lambda x: returned, 0, [1], n_obj, n_con).evaluate([0])
    assert [*f.tolist(), *g.tolist()] == [1, 2, 3][: n_obj + n_con]


@pytest.mark.parametrize(
    ("making", "running", "message"),
    [
        ({"fn": 3}, {}, "fn is 3"),
        ({"jacobian": True}, {}, "jacobian is True"),
        ({"n_obj": 0}, {}, "n_obj is 0"),
        ({"time_limit": -1}, {}, "time_limit is -1"),
        ({"reference": [1]}, {}, "reference has 1"),
        ({}, {"workers": 0}, "workers is 0"),
        ({}, {"executor": 4}, "get_executor"),
        ({}, {"executor": ThreadPoolExecutor(), "workers": 2}, "one or the other"),
        ({"fn": lambda x, lock=threading.Lock(): x}, {"workers": 2}, "cannot be sent"),  # noqa: B008
    ],
)
def test_wrong_arguments_are_refused_and_leave_no_folder(tmp_path, making, running, message):
    with pytest.raises(da.InputError, match=message):
        da.minimize(
            da.Problem.from_callable(**{"fn": abs} | making, lower=0, upper=[1, 1]), out=tmp_path / "a", **running
        )
    assert not (tmp_path / "a").exists()


@pytest.mark.slow
def test_a_pool_of_processes_takes_closures_and_its_breaking_leaves_a_run_that_resumes(bowls, run, assert_same_run):
    problem, out = bowls.problem(bowls.killing_once()), bowls.folder / "run"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool, pytest.raises(RuntimeError, match="workers=N"):
        run(problem, executor=pool, out=out)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_same_run(da.resume(out, problem=problem, executor=pool), run(problem))
        hanging = bowls.problem(lambda x: time.sleep(600 * x[0]), time_limit=1)
        assert hanging.evaluate([[1, 0], [0, 0]], executor=pool).ok.tolist() == [False, True]


@contextlib.contextmanager
def local_cluster(n_workers):
    # Even with no dashboard the scheduler serves HTTP, which must stay on the loopback.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        yield cluster, client.get_executor()


@pytest.mark.slow
def test_a_dask_run_equals_the_serial_one_though_a_worker_is_killed(bowls, run, assert_same_run, caplog):
    problem = bowls.problem(bowls.killing_once(), gradients=True)
    (bowls.folder / "designs.csv").write_text("0.05,0.002")
    line = ["evaluate", str(ROOT / "examples/solver/spar.toml"), str(bowls.folder / "designs.csv")]
    with local_cluster(2) as (cluster, executor):
        result = run(problem, MOHA, executor=executor)
        assert CliRunner().invoke(app, [*line, "--dask", cluster.scheduler_address]).stdout.endswith("true,true\n")
    assert (bowls.folder / "killed").exists()
    assert str(os.getpid()) not in (bowls.folder / "calls").read_text().split()
    assert "was lost" in caplog.text
    assert_same_run(result, run(problem, MOHA))


@pytest.mark.slow
def test_a_dask_cluster_is_never_waited_on_for_ever(bowls, run, caplog, monkeypatch):
    with local_cluster(0) as (cluster, executor):
        monkeypatch.setattr("diffaero.core.external.dispatch._SECONDS_WITHOUT_WORKERS", 1.5)
        with pytest.raises(RuntimeError, match="no workers"):
            run(bowls.problem(), executor=executor)
        monkeypatch.setattr("diffaero.core.external.dispatch._SECONDS_WITHOUT_WORKERS", 60)
        # Dask gives up on a task after four deaths, and does not always replace a worker that has died.
        cluster.scale(4)
        assert not bowls.problem(lambda x: os._exit(1)).evaluate([1, 0], executor=executor).ok
    assert "died at every attempt" in caplog.text


@pytest.mark.slow
def test_workers_leave_a_jax_problem_as_it_is(run, assert_same_run, caplog):
    problem = da.get_problem("zdt1", n_var=2)
    assert_same_run(run(problem, NSGA2, workers=2), run(problem, NSGA2))
    assert "workers are not used" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize(("kind", "n_obj"), [(GSMOHA, 2), (EGO, 1), (TURBO, 1)])
def test_the_counts_of_the_surrogate_optimisers_are_the_solvers_own(kind, n_obj, gradients):
    calls = collections.Counter()

    def fn(x):
        calls["fn"] += 1
        return [x @ x, (x - 1) @ (x - 1)][:n_obj], [x[0] - 1.5]

    def jacobian(x):
        calls["jacobian"] += 1
        return [2 * x, 2 * (x - 1)][:n_obj], [[1, 0]]

    problem = da.Problem.from_callable(fn, [-1, -3], [2, 3], n_obj, 1, jacobian if gradients else None)
    settings = {"population_size": 8, "local_share": 0.2, "surrogate_generations": 2} if kind is GSMOHA else {}
    result = da.minimize(problem, kind(memory=12, first_sample=6, batch_size=2, **settings), max_generations=4)
    assert (result.n_evals, result.n_grads) == (calls["fn"], (n_obj + 1) * calls["jacobian"])
    assert (result.n_evals > 6, result.n_grads > 0, result.feasible, result.failures) == (True, gradients, True, ())
