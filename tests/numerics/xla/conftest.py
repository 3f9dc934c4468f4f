import functools

import jax
import pytest

from diffaero.numerics.xla import versions


@pytest.fixture(scope="module", params=["0.10", "99.0"], ids=["workaround", "plain"])
def jit_in_each_form(request):
    """A `jax.jit` under which the workarounds for speed are used, and then one under which their plain forms are."""

    @functools.cache
    def jit(function, static_argnums=()):
        # A function of its own, as JAX would hand back the trace of the other form.
        def in_this_form(*arguments):
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(versions, "JAX_VERSION", request.param)
                return function(*arguments)

        return jax.jit(in_this_form, static_argnums=static_argnums)

    return jit
