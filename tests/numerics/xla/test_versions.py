import jax
import numpy as np
import pytest

from diffaero.numerics.xla import kernels, ordering, products, trigonometry, vectorized, versions


@pytest.mark.parametrize(
    ("module", "function", "sign"),
    [
        ("kernels", lambda x: kernels.in_few_kernels(jax.numpy.sin)(x), "custom_vmap"),
        ("ordering", ordering.order_by, "shift_left"),
        ("products", lambda x: products.inner(x[None], x[None]), "optimization_barrier"),
        ("trigonometry", trigonometry.cos_sin, "floor"),
        ("vectorized", lambda x: vectorized.power(x, 0.5), "scan"),
    ],
)
def test_a_workaround_is_used_only_on_the_versions_listed(module, function, sign, monkeypatch):
    def program():
        return str(jax.make_jaxpr(lambda x: function(x))(np.ones(4)))

    assert (sign in program()) == versions.in_use(module)
    monkeypatch.setattr(versions, "JAX_VERSION", "99.0")
    assert sign not in program()
