"""Resuming a run, or a study, whose problem no longer gives the stored values."""

import shutil
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.optimizers import NSGA2
from diffaero.runs.folder import RunFolder
from diffaero.runs.stored_values import evaluated_if_changed
from diffaero.steering.session import stored_session

pytestmark = pytest.mark.usefixtures("quick_compiles")

DATA = Path(__file__).parents[1] / "data"
OPTIMIZER = NSGA2(population_size=8)


class Model(eqx.Module):
    """Two bowls, raised by `shift` where x1 is above `edge`. All its forms share their compiled programs."""

    shift: jax.Array
    edge: jax.Array

    def __call__(self, x):
        f = jnp.array([x @ x, (x - 1) @ (x - 1)])
        return f + jnp.where(x[0] > self.edge, self.shift, 0), x[1] - 0.9


def problem(shift=0.0, edge=-1.0):
    return da.Problem.from_function(Model(np.array(shift), np.array(edge)), [0, 0], [1, 1], reference=[9, 9])


def start(out, **budget):
    # With an archive of 1, a run holds 8 or 9 designs, so that few starts are compiled.
    return da.minimize(problem(), OPTIMIZER, archive=1, out=out, **(budget or {"max_evals": 40}))


def changes(result):
    return [warning for warning in result.warnings if warning.startswith("Changed model:")]


def assert_values_of(model, result):
    for designs in (result, result.population):
        assert len(designs.x)
        for x, f, g in zip(designs.x, designs.f, designs.g, strict=True):
            assert_allclose(np.hstack([f, g]), np.hstack(model.evaluate(x)[:2]), rtol=1e-9, atol=1e-12)


def assert_same(a, b):
    np.testing.assert_equal([a.x, a.f, a.population.x, a.history], [b.x, b.f, b.population.x, b.history])
    assert (a.n_evals, a.warnings) == (b.n_evals, b.warnings)


def test_an_unchanged_model_resumes_as_if_unbroken(tmp_path):
    start(tmp_path)
    assert_same(da.resume(tmp_path, problem=problem(), max_evals=80), start(None, max_evals=80))


def test_a_changed_model_leaves_no_old_value_and_says_so(tmp_path, caplog):
    before = start(tmp_path)
    (tmp_path / "report.html").write_text("old")
    result = da.resume(tmp_path, problem=problem(5.0), max_evals=100)
    assert_values_of(problem(5.0), result)
    [warning] = changes(result)
    assert warning in caplog.text
    assert_same(da.load(tmp_path), result)

    count = len(np.unique(np.vstack([before.x, before.population.x]), axis=0))
    assert f"{count} designs" in warning
    assert result.n_evals == 40 + count + 6 * 8
    history = result.history
    assert_array_equal(history["generation"], np.arange(1, 13))
    assert_array_equal(history["n_evals"][:6], [8, 16, 24, 32, 40, 40 + count])
    for name in ("hypervolume", "best_f1", "mean_f2", "violation"):
        assert np.isnan(history[name]).tolist() == [True] * 5 + [False] * 7

    assert_same(da.load(tmp_path / "earlier-model-40"), before)
    assert [path.parent.name for path in tmp_path.rglob("report.html")] == ["earlier-model-40"]


def test_a_change_in_one_design_is_found(tmp_path):
    before = start(tmp_path)
    changed = problem(1e-4, np.sort(before.population.x[:, 0])[-1] - 1e-6)
    assert changes(da.resume(tmp_path, problem=changed))


@pytest.mark.parametrize("limit", ["max_evals", "max_generations"])
def test_a_spent_budget_gives_new_values_and_can_be_extended(tmp_path, limit):
    spent, larger = (40, 100) if limit == "max_evals" else (5, 9)
    start(tmp_path / "a", **{limit: spent})
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    result = da.resume(tmp_path / "a", problem=problem(5.0))
    assert_values_of(problem(5.0), result)
    assert "budget was spent" in changes(result)[0]
    assert (result.stop_reason, result.n_evals > 40) == (limit, True)
    assert_same(da.resume(tmp_path / "a", problem=problem(5.0)), result)

    in_steps, at_once = (da.resume(tmp_path / name, problem=problem(5.0), **{limit: larger}) for name in "ab")
    np.testing.assert_equal([in_steps.x, in_steps.history], [at_once.x, at_once.history])
    assert len(at_once.history["generation"]) == (12 if limit == "max_evals" else 9)


@pytest.mark.parametrize("n_writes", range(8))
def test_a_crash_at_any_write_leaves_a_run_that_resumes(tmp_path, monkeypatch, n_writes):
    before = start(tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    replace, left = Path.replace, iter(range(n_writes))

    def crash(path, target):
        if next(left, None) is None:
            raise OSError("power cut")
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="power cut"):  # noqa: PT012
        patch.setattr(Path, "replace", crash)
        da.resume(tmp_path / "a", problem=problem(5.0), max_evals=100)
    stored = da.load(tmp_path / "a")
    assert_values_of(problem(5.0 if changes(stored) else 0.0), stored)
    assert_same(*(da.resume(tmp_path / name, problem=problem(5.0), max_evals=100) for name in "ab"))
    assert_same(da.load(tmp_path / "a" / "earlier-model-40"), before)


def test_a_model_that_fails_everywhere_or_another_function_is_refused(tmp_path):
    def other(x):
        return x, x[1]

    before = start(tmp_path)
    with pytest.raises(da.InputError, match="fails on all"):
        da.resume(tmp_path, problem=problem(np.nan))
    with pytest.raises(da.InputError, match="another problem"):
        da.resume(tmp_path, problem=da.Problem.from_function(other, [0, 0], [1, 1]))
    assert_same(da.load(tmp_path), before)


@pytest.mark.slow
def test_steering_goes_on_under_a_changed_model_with_its_goals(tmp_path):
    start(tmp_path, max_evals=40, goals={0: [6, None], 7: [None, 6]})
    with stored_session(tmp_path, problem=problem(5.0)) as session:
        assert changes(session.snapshot.region.result)
        for _ in range(3):
            session.step()
            session.catch_up()
        assert (session.snapshot.generation, session.snapshot.error) == (8, "")
    result = da.load(tmp_path)
    assert_values_of(problem(5.0), result)
    assert result.goals == {"f2": 6}
    assert result.goals_met


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run-format-1", "run-format-2", "run-format-3", "wing-run-format-1/run"])
def test_a_released_run_with_other_values_is_evaluated_again(name, tmp_path, monkeypatch):
    fixture, _, inner = name.partition("/")
    monkeypatch.chdir(shutil.copytree(DATA / fixture, tmp_path / fixture))
    folder = RunFolder(inner or ".")
    plan, before, arrays, _ = folder.read()
    lowered = {key: array - 0.5 for key, array in arrays.items() if key.endswith("/f")}
    np.savez(folder.path / "checkpoint.npz", **arrays | lowered)
    result = da.resume(folder.path, max_evals=before.n_evals + before.n_grads + 200 if not inner else 40)
    assert len(changes(result)) == 1
    assert_values_of(da.get_problem(plan.problem.name, **dict(plan.problem.options)), result)
    if before.recheck is not None:
        assert len(result.recheck.searched) == len(result.x)


def test_rounding_is_told_from_a_change():
    def function(x):
        rastrigin = 20 + jnp.sum(x[:2] ** 2 - 10 * jnp.cos(2 * np.pi * x[:2]))
        return jnp.array([rastrigin, 7e10 * (1 + x[2])]), jnp.array([x[2] - 0.3, jnp.floor(10 * x[2])])

    model = da.Problem.from_function(function, -5, [5] * 3)
    x = np.array([[0, 0, 0.3], [1e-9, 0, 0.3]])
    f, g, _ = map(np.asarray, model.evaluate(x))

    def is_changed(df, dg):
        return evaluated_if_changed(model, da.Designs(x, f + np.array([df]), g + np.array([dg]))) is not None

    assert not is_changed([4e-15, 1e-4], [1e-16, 0])
    assert not is_changed([0, 0], [0, -1])  # The other side of a jump.
    assert is_changed([1e-5, 0], [0, 0])
    assert is_changed([0, 0], [1e-6, 0])  # The large objective hides nothing.
    assert is_changed([0, 0], [0, 20])


def test_a_study_never_mixes_the_cells_of_two_models(tmp_path, caplog):
    study = shutil.copytree(DATA / "study-format-1", tmp_path / "study") / "tiny.toml"
    cells = sorted(study.parent.glob("tiny-results/cells/*/*.npz"))
    unused = Path(shutil.copy(cells[0], cells[0].with_name("9.npz")))
    study.write_text(study.read_text().replace('    { name = "nsga2", label', "#"))
    da.study(study)
    assert "Changed model" not in caplog.text

    changed = next(cell for cell in cells[::-1] if "mutation" not in cell.with_name("recipe.json").read_text())
    with np.load(changed) as stored:
        arrays = dict(stored)
    arrays["f"][-1] -= 0.5
    np.savez(changed, **arrays)
    da.study(study)
    assert "Changed model: zdt1" in caplog.text
    assert len(list(study.parent.glob("tiny-results/earlier-model-1/*/*.npz"))) == 5
    assert not unused.exists()
    renewed = list(study.parent.glob("tiny-results/cells/*/*.npz"))
    assert len(renewed) == 2
    for cell in renewed:
        with np.load(cell) as stored:
            assert_allclose(stored["f"], da.get_problem("zdt1", n_var=3).evaluate(stored["x"]).f)
