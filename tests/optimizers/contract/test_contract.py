"""What every optimiser must do. One that joins the registry joins this suite."""

import itertools
import shutil
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.optimizers import Optimizer
from diffaero.optimizers.evolutionary.archive_based import Archived
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer
from diffaero.optimizers.surrogate.bayesian import Bayesian
from diffaero.runs import loop
from diffaero.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("quick_compiles")

SIZE = 12
BUDGET = 1500

BOWL = "import diffaero as da; problem = da.Problem.from_function(lambda x: (x**4 - x).sum(), -1, [2] * 5)"

SETTINGS = {"gs-moha": {"memory": 32}, "mm-ipde": {"scaled_archive": True}}
# EGO and TuRBO, for which this budget is far too long, have a suite of their own.
NAMES = [name for name, kind in OPTIMIZERS.items() if not issubclass(kind, Bayesian)]


@pytest.fixture(params=[*NAMES, "moha with adam"], scope="module")
def optimizer(request):
    name, _, step = request.param.partition(" with ")
    settings = {"local_step": step} if step else SETTINGS.get(name, {})
    return get_optimizer(name, population_size=SIZE, **settings)


@pytest.fixture
def bowls(optimizer):
    def problem(variables=None, **changes):
        function = Bowls(summed=optimizer.one_objective, **changes)
        return da.Problem.from_function(function, *(() if variables else np.asarray(function.box)), variables=variables)

    return problem


class Bowls(eqx.Module):
    """The squared distances to two points, with faults to switch on. All its forms share one compiled loop."""

    centres: jax.Array = ((0.2, 0.2, 0.2), (0.8, 0.8, 0.2))
    scales: jax.Array = (1, 1)
    curved: jax.Array = 1
    """With 0 the objectives are linear."""
    floor: jax.Array = -1
    """Feasible where x3 is at least this."""
    fails_above: jax.Array = np.inf
    failure: jax.Array = (np.nan, 0, 0)
    """What is added to f1, f2 and g where x1 is above that."""
    spoils_gradient: jax.Array = 0
    box: jax.Array = ((0, 0, 0), (1, 1, 1))
    """Any design outside fails, and so is counted."""
    summed: bool = eqx.field(default=False, static=True)
    """The two are added, for an optimiser of one objective."""

    def __post_init__(self):
        for name in self.__dataclass_fields__.keys() - {"summed"}:
            setattr(self, name, jnp.asarray(np.array(getattr(self, name), float)))

    def __call__(self, x):
        offsets = x[None] - self.centres
        f = self.scales * jnp.sum(jnp.where(self.curved, offsets**2, offsets), axis=1)
        f += 0 * jnp.sqrt(x[0] - jax.lax.stop_gradient(x[0]) + (1 - self.spoils_gradient))
        values = jnp.append(f, self.floor - x[2]) + jnp.where(x[0] > self.fails_above, self.failure, 0)
        values = jnp.where(jnp.all((self.box[0] <= x) & (x <= self.box[1])), values, jnp.nan)
        return values[:2].sum() if self.summed else values[:2], values[2]


def run(problem, optimizer, **options):
    return da.minimize(problem, optimizer, **({"max_evals": BUDGET} | options))


def distance_to_optimum(result, x3=0.2):
    """The median distance from the line of optimal designs, on which x1 = x2."""
    return np.median(np.hypot(result.x[:, 0] - result.x[:, 1], result.x[:, 2] - x3))


def assert_full(optimizer, result):
    """The population has kept its size. An optimiser whose own set is an archive may hold fewer."""
    assert 0 < len(result.population.x) <= SIZE
    assert len(result.population.x) == SIZE or isinstance(optimizer, Archived)


def volume(f, corner):
    return da.metrics.hypervolume(f, [corner] * f.shape[1])


def assert_same(a, b):
    for part_a, part_b in ((a, b), (a.population, b.population)):
        for name in "xfg":
            assert_array_equal(getattr(part_a, name), getattr(part_b, name))
    assert (a.n_evals, a.n_grads, a.n_failed, a.stop_reason) == (
        b.n_evals,
        b.n_grads,
        b.n_failed,
        b.stop_reason,
    )
    np.testing.assert_equal(a.history, b.history)


def expected(optimizer, problem, shorter_run, max_evals):
    """What extending a run must give: the unbroken run, unless the optimiser's schedule depends on the budget."""
    if type(optimizer).pace is Optimizer.pace:
        return run(problem, optimizer, max_evals=max_evals)
    return da.resume(shorter_run, problem=problem, max_evals=max_evals)


class TestProblemsAndResults:
    def test_the_result_is_a_true_front_within_the_budget(self, optimizer, bowls):
        problem = bowls(floor=0.5)
        result = run(problem, optimizer)
        assert result.feasible
        assert result.stop_reason == "max_evals"
        assert BUDGET - 2 * SIZE < result.n_evals + result.n_grads <= BUDGET
        assert moocore.is_nondominated(result.f).all()
        assert_allclose(problem.evaluate(result.x).f, result.f, rtol=1e-12)
        assert (result.x[:, 2] >= 0.5).all()
        assert distance_to_optimum(result, x3=0.5) < 0.1
        assert len(result.select(5).x) == (1 if optimizer.one_objective else 5)

    @pytest.mark.parametrize(
        "failure", [(np.nan, 0, 0), (0, -np.inf, 0), (np.inf, 0, 0), (0, 0, np.nan), (0, 0, -np.inf)]
    )
    def test_failed_designs_are_counted_and_left_out(self, optimizer, bowls, failure):
        result = run(bowls(fails_above=0.5, failure=failure), optimizer)
        assert result.n_failed > 0
        assert_full(optimizer, result)
        assert max(result.x[:, 0].max(), result.population.x[:, 0].max()) <= 0.5
        assert distance_to_optimum(result) < 0.15

    def test_a_failed_gradient_keeps_its_value(self, optimizer, bowls):
        problem = bowls(spoils_gradient=1)
        assert np.isnan(jax.jit(jax.grad(lambda x: problem.evaluate(x).f[0]))(np.full(3, 0.5))).any()
        result = run(problem, optimizer)
        assert (result.n_failed, result.feasible, result.stop_reason) == (0, True, "max_evals")
        assert np.isfinite(result.population.x).all()

    def test_with_nothing_feasible_the_least_violating_are_offered(self, optimizer, bowls):
        result = run(bowls(floor=2), optimizer)
        assert not result.feasible
        assert_allclose(result.g, 1, atol=0.01)
        assert "No design was feasible" in result.warnings[0]

    def test_a_run_in_which_everything_fails_says_so(self, optimizer, bowls, caplog, tmp_path):
        result = run(bowls(fails_above=-1), optimizer, out=tmp_path)
        assert (result.x.shape, result.feasible, result.n_failed) == ((0, 3), False, result.n_evals)
        assert f"All {result.n_evals:,} evaluations failed" in caplog.text
        assert_same(result, da.load(tmp_path))

    def test_a_generation_in_which_everything_fails_is_reported_and_survived(self, optimizer, bowls):
        result = run(bowls(fails_above=0.002), optimizer, max_evals=5000)
        assert result.feasible
        assert "Every design failed in" in result.warnings[-1]

    @pytest.mark.parametrize("box", [((0.3, 0.4, 0.1), (0.7, 0.4, 0.15)), ((0.1, 0.2, 0.3),) * 2])
    @pytest.mark.compiles
    def test_equal_bounds_fix_a_variable_and_no_evaluation_leaves_the_box(self, optimizer, bowls, box):
        result = run(bowls(box=box), optimizer)
        assert result.n_failed == 0
        assert (result.population.x[:, 1] == box[0][1]).all()
        assert_full(optimizer, result)

    @pytest.mark.parametrize(
        "changes", [{"centres": ((0.4, 0.4, 0.2),) * 2}, {"scales": (1, 0)}, {"scales": (1e-9, 1e9)}]
    )
    def test_degenerate_fronts_are_still_found(self, optimizer, bowls, changes):
        result = run(bowls(**changes), optimizer)
        assert result.n_failed == 0
        assert distance_to_optimum(result) < 0.1

    def test_the_units_of_the_objectives_make_no_difference(self, optimizer, bowls):
        scales = (2.0**-30, 2.0**-30 if optimizer.one_objective else 2.0**20)
        assert_array_equal(run(bowls(), optimizer).x, run(bowls(scales=scales), optimizer).x)

    def test_when_every_design_ties_one_is_given(self, optimizer, bowls):
        result = run(bowls(scales=(0, 0)), optimizer)
        assert (len(result.f), result.f.any(), result.n_failed) == (1, False, 0)

    @pytest.mark.compiles
    def test_a_tiny_discrete_space_neither_shrinks_the_population_nor_hangs(self, optimizer, bowls):
        variables = [
            da.Variable.integer("a", 0, 1),
            da.Variable.choice("b", [0.2, 0.7]),
            da.Variable("c", 0.2, 0.2),
        ]
        result = run(bowls(variables), optimizer, max_evals=400)
        assert_full(optimizer, result)
        front = [[0, 0.2], [0, 0.7], [1, 0.2], [1, 0.7]]
        assert result.x[:, :2].tolist() in ([front[1:2], front[3:]] if optimizer.one_objective else [front])
        assert result.stop_reason == "max_evals"

    @pytest.mark.compiles
    @pytest.mark.slow
    def test_mixed_variables_come_back_exact_and_labels_are_never_blended(self, optimizer):
        gauges, labels = [0.1, 0.3, 0.35, 0.9], [0, 0.2, 0.9]

        def function(x):
            is_label = jnp.isin(x[2], jnp.array(labels))
            return jnp.where(is_label, Bowls(summed=optimizer.one_objective)(x * jnp.array([0.1, 1, 1]))[0], jnp.nan)

        variables = [
            da.Variable.integer("a", 0, 10),
            da.Variable.choice("b", gauges, ordered=True),
            da.Variable.choice("c", labels),
        ]
        problem = da.Problem.from_function(function, variables=variables)
        legal = list(itertools.product(range(11), gauges, labels))
        result = run(problem, optimizer)
        assert result.n_failed == 0
        assert set(map(tuple, np.vstack([result.x, result.population.x]))) <= set(legal)
        assert volume(result.f, 1) > 0.9 * volume(problem.evaluate(legal).f, 1)

    @pytest.mark.compiles
    @pytest.mark.slow
    def test_unordered_choices_are_searched(self, optimizer):
        variables = [da.Variable.choice(name, range(3)) for name in "abcdef"]
        result = run(da.Problem.from_function(jnp.sum, variables=variables), optimizer)
        assert result.history["best_f1"][0] > result.f.item() == 0

    @pytest.mark.compiles
    def test_the_stated_cost_is_what_the_problem_counted(self, optimizer):
        calls = []

        @jax.custom_vjp
        def counted(x):
            jax.debug.callback(lambda _: calls.append("value"), x)
            return x

        def backward(_, cotangent):
            jax.debug.callback(lambda _: calls.append("gradient"), cotangent)
            return (cotangent,)

        counted.defvjp(lambda x: (counted(x), None), backward)
        problem = da.Problem.from_function(lambda x: jnp.sum(counted(x) ** 2), [-1, -1], [1, 1], chunk_size=1)
        result = run(problem, optimizer, max_evals=300)
        assert (result.n_evals, result.n_grads) == (calls.count("value"), calls.count("gradient"))
        assert result.f.shape == (1, 1)
        assert result.f[0, 0] < 1e-2

    def test_mistakes_are_errors(self, optimizer, bowls):
        with pytest.raises(TypeError, match="populaton_size"):
            type(optimizer)(populaton_size=10)
        with pytest.raises(da.InputError, match="population_size is -1"):
            type(optimizer)(population_size=-1)
        with pytest.raises(da.InputError, match=f"first round costs {SIZE}"):
            run(bowls(), optimizer, max_evals=SIZE - 1)


class TestRuns:
    def test_one_seed_gives_one_result_and_global_state_is_left_alone(self, optimizer, bowls):
        before = np.random.get_state()[1].copy()
        first, again, other = (run(bowls(), optimizer, seed=seed) for seed in (1, 1, 2))
        assert_same(first, again)
        assert not np.array_equal(first.population.x, other.population.x)
        assert_array_equal(np.random.get_state()[1], before)

    @pytest.mark.compiles
    def test_a_run_extended_here_and_in_a_new_process_equals_the_unbroken_run(self, optimizer, tmp_path):
        problem = da.get_problem("dtlz2", n_var=5)
        if optimizer.one_objective:
            (tmp_path / "bowl.py").write_text(BOWL)
            problem = da.get_problem(f"{tmp_path}/bowl.py:problem")
        out = tmp_path / "run"
        run(problem, optimizer, max_evals=101, out=out)
        da.resume(out, max_evals=233)
        shutil.copytree(out, tmp_path / "copy")
        script = "import sys, diffaero; diffaero.resume(sys.argv[1], max_evals=500)"
        subprocess.run([sys.executable, "-c", script, out], check=True, timeout=300)
        assert_same(da.load(out), expected(optimizer, problem, tmp_path / "copy", 500))

    def test_a_crash_while_writing_leaves_the_last_checkpoint_whole(self, optimizer, bowls, tmp_path, monkeypatch):
        copy = tmp_path / "copy"
        tmp_path = tmp_path / "run"
        before = run(bowls(), optimizer, max_evals=100, out=tmp_path)
        shutil.copytree(tmp_path, copy)

        def crash(descriptor):
            if any(tmp_path.glob(".checkpoint*")):
                raise OSError("power cut")

        with monkeypatch.context() as patch, pytest.raises(OSError, match="power cut"):  # noqa: PT012
            patch.setattr("os.fsync", crash)
            da.resume(tmp_path, problem=bowls(), max_evals=BUDGET)
        assert_same(da.load(tmp_path), before)
        assert_same(da.resume(tmp_path, problem=bowls()), expected(optimizer, bowls(), copy, BUDGET))

    def test_a_checkpoint_is_plain_arrays_and_is_refused_for_another_problem(self, optimizer, bowls, tmp_path):
        run(bowls(), optimizer, max_evals=100, out=tmp_path)
        assert {array.dtype.kind for array in RunFolder(tmp_path).read().arrays.values()} <= set("biufU")
        for other in (bowls(box=((0, 0, 0), (1, 1, 2))), da.get_problem("zdt1", n_var=3)):
            with pytest.raises(da.InputError, match="another problem"):
                da.resume(tmp_path, problem=other)

    @pytest.mark.compiles
    @pytest.mark.slow
    def test_no_value_of_a_changed_model_outlives_a_resume(self, optimizer, bowls, tmp_path):
        """The old values are far better than any new one, so they would win wherever they were left."""
        run(bowls(scales=(1e-6, 1e-6)), optimizer, max_evals=100, archive=0, out=tmp_path)
        for budget in (None, 400):
            result = da.resume(tmp_path, problem=bowls(), max_evals=budget)
            assert sum(warning.startswith("Changed model:") for warning in result.warnings) == 1
            for designs in (result, result.population):
                assert len(designs.x)
                assert_allclose(designs.f, bowls().evaluate(designs.x).f, rtol=1e-12)

    @pytest.mark.compiles
    @pytest.mark.slow
    def test_a_warm_start_is_not_paid_for_again(self, optimizer, bowls):
        x = np.linspace([0.2, 0.2, 0.2], [0.75, 0.75, 0.2], 30)
        known = da.Designs(x, *bowls().evaluate(x)[:2])
        free = run(bowls(), optimizer, warm_start=known, max_generations=1)
        assert (free.n_evals, len(free.population.x)) == (0, SIZE)
        assert_allclose(free.x, x[moocore.is_nondominated(known.f)], atol=1e-15)
        assert run(bowls(), optimizer, warm_start=known.select(5), max_generations=1).n_evals == SIZE - 5

    @pytest.mark.compiles
    @pytest.mark.slow
    def test_changing_goals_are_followed_or_refused(self, optimizer, bowls):
        goals = {0: [0.1, None], 10: [0.5, 0.1]}
        if not follows_goals(type(optimizer)):
            with pytest.raises(da.InputError, match="cannot follow goals"):
                run(bowls(), optimizer, goals=goals)
            return
        result = run(bowls(), optimizer, goals=goals, max_evals=None, max_generations=80)
        assert result.goals_met
        assert (result.f <= goals[10]).all()
        assert (np.median(result.population.f, axis=0) < np.add(goals[10], 0.03)).all()

    def test_the_state_keeps_its_shapes_and_float64(self, optimizer, bowls):
        problem = bowls()

        def one_round(state):
            return optimizer.tell(problem, state, loop.evaluate_query(problem, optimizer.ask(problem, state)))

        first = jax.eval_shape(lambda: optimizer.init(problem, jax.random.PRNGKey(0)))
        assert jax.eval_shape(one_round, first) == first
        assert {leaf.dtype for leaf in jax.tree.leaves(first) if leaf.dtype.kind == "f"} == {np.dtype("float64")}

    def test_a_new_seed_budget_or_setting_does_not_compile_again(self, optimizer, bowls, caplog):
        first = run(bowls(), optimizer)
        with jax.log_compiles():
            changed = jax.tree.map(lambda leaf: 0.9 * leaf if isinstance(leaf, float) else leaf, optimizer)
            second = run(bowls(floor=0.1), changed, seed=7, max_evals=900)
        assert "advance" not in caplog.text
        assert min(first.compile_time, first.run_time, second.run_time) > 0


class TestGradientSteps:
    @pytest.mark.parametrize("changes", [{"curved": 0}, {"centres": ((0, 0, 0), (1, 1, 0))}, {"fails_above": 0}])
    @pytest.mark.compiles
    @pytest.mark.slow
    def test_from_starts_on_the_bounds_no_ground_is_lost(self, optimizer, bowls, changes):
        """A linear objective, zero gradient components, and a line search all of whose trials fail."""
        problem, corners = bowls(**changes), np.array(list(itertools.product([0.0, 1.0], repeat=3)))
        f, g, _ = problem.evaluate(corners)
        result = run(problem, optimizer, warm_start=da.Designs(corners, f, g))
        assert ((result.population.x >= 0) & (result.population.x <= 1)).all()
        assert volume(result.f, 9) >= volume(f, 9)
        assert (result.n_failed > 0) == ("fails_above" in changes)
