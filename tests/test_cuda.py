"""Every compiled step lowers for CUDA, and calls only what docs/devices.md lists. Nothing is compiled for a GPU."""

import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffaero as da
from diffaero.numerics.parallel import batching, host
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.interface import Merit, Query
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer
from diffaero.optimizers.surrogate.bayesian import Bayesian
from diffaero.physics.flow import equations, mesh
from diffaero.physics.flow.metrics import periodic
from diffaero.physics.flow.residual import FlightCondition
from diffaero.runs import host as host_run
from diffaero.runs import loop
from diffaero.surrogates.kinds import SURROGATES

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[1] / "docs" / "devices.md"
WINGS = Path(da.__file__).parent / "wing" / "shipped"
ON_THE_HOST = {"cuhybrid_eig_real"}
LIMITS = loop.Limits(np.int64(1000), np.int64(1000))


@pytest.fixture(scope="module", autouse=True)
def as_on_an_accelerator():
    with pytest.MonkeyPatch.context() as patch:
        for module in (batching, host):
            patch.setattr(module, "on_cpu", lambda: False)
        jax.clear_caches()
        yield
    jax.clear_caches()


def host_calls(function, *arguments):
    """Export for CUDA, which refuses any callback to Python. Returns the library calls that run on the host."""
    arrays, rest = eqx.partition(arguments, lambda leaf: eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct))
    leaves, tree = jax.tree.flatten(arrays)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*eqx.combine(tree.unflatten(leaves), rest))))
    # JAX otherwise refuses the calls whose interface it does not promise to keep.
    any_call = [jax.export.DisabledSafetyCheck.custom_call("ALL")]
    text = jax.export.export(flat, platforms=["cuda"], disabled_checks=any_call)(*leaves).mlir_module()
    calls = set(re.findall(r"stablehlo\.custom_call @([\w.$]+)", text))
    assert calls <= set(re.findall(r"`(\w+)`", PAGE.read_text("utf-8")))
    return calls & ON_THE_HOST


def first_state(problem, optimizer, goals=None):
    return eqx.filter_eval_shape(loop.initial_state, problem, optimizer, np.asarray(0), 20, None, goals)[0]


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_the_loop_of_every_optimizer(name):
    optimizer = get_optimizer(name)
    n_obj = 1 if optimizer.one_objective or isinstance(optimizer, Bayesian) else 2
    problem = da.Problem.from_function(lambda x: (x[:n_obj] ** 2, x[2] - x[0]), -1, [1] * 3, spread=True)

    def whole_run(seed, goals):
        state, _ = loop.initial_state(problem, optimizer, seed, 20, None, goals)
        state = state if goals is None else loop.change_goals(problem, optimizer, state, goals)
        return loop.advance(problem, optimizer, state, LIMITS, np.asarray(9), np.asarray(9))

    assert not host_calls(whole_run, np.asarray(0), np.ones(2) if follows_goals(type(optimizer)) else None)


def test_both_halves_of_a_round_on_a_host_problem():
    problem = host_run.ShapeOnlyProblem(da.Problem.from_callable(np.sin, 0, [1, 1], jacobian=np.cos))
    optimizer = get_optimizer("moha")
    arguments = problem, optimizer, first_state(problem, optimizer), LIMITS
    query = eqx.filter_eval_shape(host_run.ask, *arguments)[1]
    assert not host_calls(host_run.ask, *arguments)
    assert not host_calls(host_run.tell, *arguments, query, host_run.SolverOutputs.blank(problem, query))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("goland", {}, ON_THE_HOST),
        ("goland", {"aero": "doublet-lattice"}, set()),
        (WINGS / "starter.toml", {}, ON_THE_HOST),
        (WINGS / "transport.toml", {}, ON_THE_HOST),
        ("hpa131", {"level": 0}, set()),
        ("hpa201", {"level": 2}, set()),
        *((name, {}, set()) for name in ("latcon", "zdt1", "dtlz2", "wfg5", "uf1", "re21")),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
def test_a_batch_of_values_and_gradients(name, options, expected):
    problem = da.get_problem(name, **options)
    merits = Merit(*(np.ones((8, 1, width)) for width in (problem.n_obj, problem.n_con, problem.n_con)))
    query = Query(np.full((16, problem.n_var), 0.5), np.ones(16, bool), merits)
    assert host_calls(loop.evaluate_query, problem, query) == expected


@pytest.mark.parametrize("reynolds", [None, np.asarray(6e6)])
def test_the_steps_of_the_flow_solver(reynolds):
    def steps(x, y, flight, state):
        nodes = mesh._nodes(*mesh._outline(x, y), flight.reynolds, (32, 12))
        setting, padded = equations._setting(nodes, flight), periodic(state)
        outputs = equations._outputs(state, setting, nodes[0], flight)
        on_state = equations._state_vjp(state, setting, nodes[0], flight, outputs)
        return (
            equations._jvp(padded, padded, setting),
            on_state,
            equations._inputs_vjp(state, nodes, flight, outputs),
        )

    flight, state = (
        FlightCondition(np.asarray(0.7), reynolds, np.asarray(1.0)),
        np.ones((4 if reynolds is None else 5, 12, 32)),
    )
    assert not host_calls(steps, np.ones(41), np.ones(41), flight, state)


@pytest.mark.parametrize("name", SURROGATES)
def test_the_fit_of_every_surrogate(name):
    def fit_and_predict(u, live):
        trained = SURROGATES[name]().train(u, u[:, 0], u, live, live)
        return trained.mean(u[0]), trained.variance(u[0])

    assert not host_calls(fit_and_predict, np.ones((32, 4)), np.ones(32, bool))


@pytest.mark.parametrize("count", [0, 5, 2100])
def test_an_accelerators_chunks_give_each_design_its_own_values(count):
    problem, x = (
        da.Problem.from_function(jnp.cumsum, 0, [1, 1], spread=True),
        np.random.default_rng(0).random((count, 2)),
    )
    for evaluate in (problem.evaluate, jax.jit(problem.evaluate)):
        np.testing.assert_array_equal(evaluate(x).f, x.cumsum(axis=1))


def test_a_host_loop_is_called_back_from_an_accelerators_program():
    doubled = jax.jit(jax.vmap(lambda row: host.on_host(lambda a: 2 * a, np.ones(2), row)))
    np.testing.assert_array_equal(doubled(jnp.eye(2)), 2 * np.eye(2))
