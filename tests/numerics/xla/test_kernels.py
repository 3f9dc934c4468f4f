import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.testing import assert_allclose

from diffaero.numerics.dense import solve_definite
from diffaero.numerics.xla.kernels import in_few_kernels
from diffaero.numerics.xla.versions import in_use

ROWS = np.random.default_rng(0).random((3, 70))


def awkward(x, scale):
    """With all that a small call cannot hold, and arguments that XLA finds no use for."""
    cells = (x * 5).astype(int)
    counted = jnp.zeros(5).at[cells].add(jnp.cumsum(x) * scale)
    solved = solve_definite(jnp.diag(1 + counted) + 1, jnp.sort(x)[:5])
    looped = lax.map(lambda shift: counted.at[cells].add(x + shift) ** 2, solved)
    return {"large": jnp.outer(x, x + solved[0]).sum(axis=0), "looped": looped, "empty": x[:0] * scale, "fixed": 2.0}


def assert_same(found, expected):
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-12), found, expected)


def test_results_are_unchanged_alone_and_under_vmap():
    expected = jax.jit(jax.vmap(awkward, (0, None)))(ROWS, 1.0)
    assert_same(jax.jit(jax.vmap(in_few_kernels(awkward), (0, None)))(ROWS, 1.0), expected)
    assert_same(jax.jit(lambda x: in_few_kernels(awkward)(x, 1.0))(ROWS[0]), jax.tree.map(lambda a: a[0], expected))


def test_the_steps_on_either_side_of_a_sort_are_a_kernel_each():
    def steps(x):
        return jnp.sort(x / x.sum()).std()

    program = jax.jit(in_few_kernels(steps)).lower(ROWS[0]).compile()
    assert program.as_text().count('xla_cpu_small_call="true"') == (2 if in_use("kernels") else 0)
    assert_allclose(program(ROWS[0]), jax.jit(steps)(ROWS[0]))
