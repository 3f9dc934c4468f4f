"""CMA-ES, DE, PSO and PBIL, against known optima and other programs."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import diffaero as da
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.optimizers.single import cma_es, pbil
from diffaero.optimizers.single.base import SingleObjective

pytestmark = pytest.mark.usefixtures("quick_compiles")


class Valley(eqx.Module):
    """A quadratic in six variables, with ripples to switch on. All its forms share one compiled loop."""

    root: jax.Array
    centre: jax.Array
    ripples: jax.Array

    def __call__(self, x):
        z = self.root @ (x - self.centre)
        return jnp.sum(z**2 + self.ripples * jnp.sin(np.pi * z) ** 2)


def valley(root=None, centre=(-3, -2, -1, 1, 2, 3), ripples=0):
    values = np.eye(6) if root is None else root, centre, ripples
    return da.Problem.from_function(Valley(*(jnp.asarray(np.array(a, float)) for a in values)), -5, [5] * 6)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("cma-es", 1e-12),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [("de", 1e-12), ("pso", 1e-12), ("pbil", 1e-4)]),
    ],
)
def test_an_optimum_inside_the_box_or_on_its_bounds_is_found(name, tolerance):
    for centre in ([-3, -2, -1, 1, 2, 3], [-5.5, 5.5, -5, 1, 2, 3]):
        result = da.minimize(valley(centre=centre), name, max_evals=12_000)
        assert result.f.item() < np.sum((np.clip(centre, -5, 5) - centre) ** 2) + tolerance
        assert_allclose(result.population.f[0], result.f[0], rtol=1e-12)


def test_cma_es_learns_a_slanting_valley_of_condition_1e10():
    root = np.logspace(0, 5, 6)[:, None] * stats.ortho_group.rvs(6, random_state=0)
    assert da.minimize(valley(root), "cma-es", max_evals=5000).f.item() < 1e-10


@pytest.mark.slow
def test_cma_es_restarts_from_a_local_minimum():
    history = da.minimize(valley(ripples=20), "cma-es", max_evals=60_000).history["best_f1"]
    assert history[250] == pytest.approx(history[240], rel=1e-6)
    assert history[-1] < history[250] - 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["de", "pso"])
def test_rastrigins_function_is_solved(name):
    assert da.minimize(valley(ripples=20), name, max_evals=15_000).f.item() < 1e-6


def test_the_weights_of_cma_es_are_those_of_pycma():
    cma = pytest.importorskip("cma")
    theirs = cma.CMAEvolutionStrategy(np.zeros(10), 1.0, {"verbose": -9, "seed": np.nan}).sp
    ours = cma_es.Rates.of(10, 10, rate_factor=1)
    assert_allclose(ours.weights, theirs.weights, rtol=1e-9)
    assert_allclose([ours.c_1, ours.c_mu, ours.c_c], [theirs.c1, theirs.cmu, theirs.cc], rtol=1e-9)


@pytest.mark.slow
def test_orthogonal_samples_are_standard_normal():
    z = np.asarray(jax.jit(cma_es._orthogonal_normals, static_argnums=(1, 2))(jax.random.key(0), 3000, 3))
    assert_allclose(z[:3] @ z[:3].T, np.diag(np.sum(z[:3] ** 2, axis=1)), atol=1e-12)
    assert min(stats.kstest(column, "norm").pvalue for column in z[::3].T) > 0.01


into_box = jax.jit(cma_es.into_box)


@given(st.floats(-100, 100))
def test_the_fold_is_smooth_and_leaves_the_middle_of_the_box_alone(x):
    before, here, after = np.asarray(into_box(x + np.array([-1e-4, 0, 1e-4])))
    assert 0 <= here <= 1
    assert abs(before - 2 * here + after) <= 11 * 1e-8
    assert here == pytest.approx(x) or not 0.05 < x < 0.95


def test_the_code_of_pbil_is_grays():
    u = np.arange(8) / 7
    code = jax.jit(pbil.encode, static_argnums=1)(u, 3)
    assert " ".join("".join(map(str, row)) for row in code.tolist()) == "000 001 011 010 110 111 101 100"
    assert_allclose(jax.jit(pbil.decode)(code), u)


@pytest.mark.parametrize("name", [name for name, kind in OPTIMIZERS.items() if issubclass(kind, SingleObjective)])
def test_several_objectives_are_refused_before_a_folder_is_made(name, tmp_path):
    with pytest.raises(da.InputError, match=r"one objective, and the problem has 2\. Use moha"):
        da.minimize(da.get_problem("zdt1"), name, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_cma_es_converges_in_200_variables_between_decompositions():
    problem = da.Problem.from_function(lambda x: jnp.sum(np.logspace(0, 4, 200) * (x - 1) ** 2), -5, [5] * 200)
    assert da.minimize(problem, "cma-es", max_evals=80_000).f.item() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, kind in OPTIMIZERS.items() if issubclass(kind, SingleObjective)])
def test_a_constrained_problem_with_every_kind_of_variable_is_solved(name):
    """The integers are best at 3, 7 and 11, and the labels at 2; the constraint then holds x at 1 and 0.5."""

    def function(x):
        labels = jnp.array([1.0, 3, 0, 2])[x[5:7].astype(int)]
        return jnp.sum((x[:5] - np.array([2, 1.5, 3.2, 6.9, 11.3])) ** 2) + labels.sum(), x[0] + x[1] - 1.5

    variables = [da.Variable(name, -5, 5) for name in "ab"] + [da.Variable.integer(name, 0, 40) for name in "cde"]
    variables += [da.Variable.choice(name, range(4)) for name in "pq"] + [da.Variable("fixed", 1, 1)]
    problem = da.Problem.from_function(function, variables=variables)
    results = [da.minimize(problem, name, max_evals=20_000, seed=seed) for seed in range(3)]
    assert all(result.x[0, 2:].tolist() == [3, 7, 11, 2, 2, 1] for result in results)
    assert np.median([result.f for result in results]) == pytest.approx(2.14, abs=0.2 if name == "pbil" else 1e-3)
