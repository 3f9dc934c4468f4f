import os
import subprocess
import sys

SCRIPT = """
import jax, numpy as np
from diffaero.numerics.parallel.host import on_host

x, double = np.ones(10**5), jax.jit(lambda a: (2 * a, jax.numpy.sin(a).sum()))
twice = lambda row: on_host(lambda a: np.asarray(double(a)[0]), x, row)
print(jax.jit(jax.vmap(lambda row: twice(row) + twice(row + 1)))(np.stack([x, 2 * x])).mean())
"""


def test_callbacks_that_run_compiled_programs_do_not_hang_on_one_thread():
    environment = os.environ | {"PJRT_NPROC": "1"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, timeout=100)
    assert done.stdout.strip() == "8.0", done.stderr
