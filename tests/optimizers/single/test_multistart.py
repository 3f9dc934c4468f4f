"""LBFGSB and OPTAX, against published optima, SciPy and plain optax."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import diffaero as da
from diffaero.optimizers import OPTAX
from diffaero.runs import loop

pytestmark = pytest.mark.usefixtures("quick_compiles")


def g06(x):
    a, b = x[:2]
    return (a - 10) ** 3 + (b - 20) ** 3, 100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81


def g10(x):
    a, b, c, d, e, f, g, h = x
    linear = (d + f) / 400 - 1, (e + g - d) / 400 - 1, (h - e) / 100 - 1
    products = 833.33252 * d + 100 * a - a * f - 83333.333, 1250 * (e - d) + b * (d - g), c * (e - h) - 2500 * (e - 500)
    return a + b + c, *linear, *products


def hs71(x):
    """Its equality is a band of width 1e-7."""
    x = x[:4]
    return x[0] * x[3] * x[:3].sum() + x[2], 25 - x.prod(), x @ x - 40, 40 - 1e-7 - x @ x


def hs35(x):
    a, b, c = x[:3]
    return 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b**2 + c**2, a + b + 2 * c - 3


def rosenbrock(x):
    return (jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),)


def ripples(x):
    return (jnp.sum((x[:2] - 1) ** 2 + 20 * jnp.sin(np.pi * x[:2]) ** 2),)


# The optima are from Liang et al. (2006), the problems of CEC 2006, and from Hock and Schittkowski (1981).
PUBLISHED = {g06: -6961.81387558015, g10: 7049.24802052867, hs71: 17.0140173, hs35: 1 / 9}
BOUNDS = {
    g06: [(13, 100), (0, 100)],
    g10: [(100, 1e4), (1e3, 1e4), (1e3, 1e4), *[(10, 1e3)] * 5],
    hs71: [(1, 5)] * 4,
    hs35: [(0, 10)] * 3,
    rosenbrock: [(-1, 0.7)] * 8,
    ripples: [(-3, 3)] * 2,
}


class Padded(eqx.Module):
    """Any of those as eight variables in the unit box, so that the functions of a group share one compiled loop."""

    index: jax.Array
    scales: jax.Array
    group: tuple = eqx.field(static=True)

    def __call__(self, u):
        def branch(function):
            lower, upper = np.array(BOUNDS[function]).T
            values = jnp.array(function(lower + u[: len(lower)] * (upper - lower)))
            return jnp.pad(values, (0, len(self.scales) - len(values)), constant_values=-1)

        values = self.scales * jax.lax.switch(self.index, [lambda f=function: branch(f) for function in self.group])
        return values[0], values[1:]


def padded(function, scales=(1,) * 7):
    """The published problems have six constraints, and the others have one that is never active."""
    group = tuple(PUBLISHED)
    if function not in group:
        group = (rosenbrock, ripples)
        scales = scales[:2]
    index = jnp.asarray(group.index(function))
    return da.Problem.from_function(Padded(index, jnp.asarray(np.array(scales, float)), group), 0, np.ones(8))


@pytest.mark.parametrize("scales", [(1,) * 7, (1e-30, 1e20, 1e-12, 1, 1e6, 1e-6, 1e40)])
@pytest.mark.parametrize("function", PUBLISHED)
@pytest.mark.slow
def test_lbfgsb_reaches_published_optima_from_the_feasible_side_at_any_scale(function, scales):
    result = da.minimize(padded(function, scales), "lbfgsb")
    assert (result.g <= 0).all()
    assert result.f.item() / scales[0] == pytest.approx(PUBLISHED[function], rel=1e-7)


def test_lbfgsb_agrees_with_scipy_where_a_bound_is_active():
    options = {"ftol": 0, "gtol": 1e-10}
    theirs = optimize.minimize(
        optimize.rosen, np.zeros(8), jac=optimize.rosen_der, bounds=BOUNDS[rosenbrock], options=options
    )
    ours = da.minimize(padded(rosenbrock), "lbfgsb", max_evals=max(600, 8 * theirs.nfev))
    assert theirs.x[0] == 0.7
    assert_allclose(1.7 * ours.x[0] - 1, theirs.x, atol=1e-6)
    assert ours.f.item() == pytest.approx(theirs.fun, rel=1e-12)


def test_new_starts_replace_finished_ones_until_the_budget_is_spent():
    result = da.minimize(padded(ripples), "lbfgsb")
    assert result.f.item() < 1e-20
    assert result.n_evals + result.n_grads > 3975


@pytest.mark.slow
def test_optax_reaches_a_constrained_optimum():
    result = da.minimize(padded(hs35), "optax", max_evals=8000)
    assert result.feasible
    assert result.f.item() == pytest.approx(1 / 9, rel=1e-5)


def bowl(x):
    return jnp.sum(np.array([1, 5, 20]) * (x - np.array([0.3, 0.6, 1.2])) ** 2)


@pytest.mark.parametrize("named", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_stage_of_optax_is_a_plain_projected_loop(named):
    own = optax.chain(optax.clip(0.5), optax.sgd(optax.linear_schedule(0.1, 0.01, 10), momentum=0.5))
    plain = optax.adam(0.02) if named else own
    optimizer = OPTAX(starts=1, **({"learning_rate": 0.02} if named else {"transformation": own}))
    problem = da.Problem.from_function(bowl, 0, np.ones(3))

    def our_step(state, _):
        query = optimizer.ask(problem, state)
        return optimizer.tell(problem, state, loop.evaluate_query(problem, query)), query.u[0]

    @jax.jit
    def our_path(key):
        return jax.lax.scan(our_step, optimizer.init(problem, key), length=16)[1][1:]

    ours = np.asarray(our_path(jax.random.key(0)))
    unit = np.abs(jax.jit(jax.grad(bowl))(ours[0])).max()

    def plain_step(carry, _):
        x, state = carry
        update, state = plain.update(jax.grad(bowl)(x) / unit, state, x)
        return (optax.projections.projection_box(optax.apply_updates(x, update), 0, 1), state), x

    theirs = jax.jit(lambda x: jax.lax.scan(plain_step, (x, plain.init(x)), length=15)[1])(ours[0])
    assert_allclose(ours, theirs, atol=1e-9)
    assert ours[0, 2] < ours[-1, 2] == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transformation": "adma"}, "Did you mean adam"),
        ({"transformation": "apply_updates"}, "Unknown optax optimiser"),
        ({"transformation": "lbfgs"}, "For line searches, use lbfgsb"),
        ({"transformation": optax.lbfgs()}, "For line searches, use lbfgsb"),
        ({"transformation": optax.adam}, "Give a name such as"),
        ({"transformation": optax.add_noise(0.1, 0.5, jax.random.key(0))}, "typed key"),
        ({"transformation": optax.sgd(0.1), "learning_rate": 0.2}, "for a named optimiser"),
        ({"learning_rate": 0}, "learning_rate is 0"),
    ],
)
def test_what_optax_cannot_do_is_refused(settings, message):
    with pytest.raises(da.InputError, match=message):
        OPTAX(**settings)


@pytest.mark.slow
def test_a_run_with_ones_own_transformation_resumes_with_an_equal_one_only(tmp_path):
    def method(rate):
        return OPTAX(transformation=optax.chain(optax.clip(1.0), optax.rmsprop(rate)))

    problem = da.Problem.from_function(bowl, 0, np.ones(3))
    da.minimize(problem, method(0.01), max_evals=100, out=tmp_path)
    for other in (None, method(0.02)):
        with pytest.raises(da.InputError, match="Pass the same"):
            da.resume(tmp_path, problem=problem, optimizer=other, max_evals=300)
    resumed = da.resume(tmp_path, problem=problem, optimizer=method(0.01), max_evals=300)
    assert_array_equal(resumed.population.x, da.minimize(problem, method(0.01), max_evals=300).population.x)


@pytest.mark.slow
def test_importing_diffaero_does_not_import_optax():
    subprocess.run([sys.executable, "-c", "import sys, diffaero; assert 'optax' not in sys.modules"], check=True)
