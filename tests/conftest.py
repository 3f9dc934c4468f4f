import json
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import settings

# Compiled programs are shared between tests and their subprocesses, but stay out of the user's own cache.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".test_cache")
# The test processes fill the cores already, and the threads of JAX's LAPACK would spin against each other.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import diffaero as da

jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

DATA = Path(__file__).parent / "data"


def pytest_addoption(parser):
    parser.addoption(
        "--quick-compiles",
        action="store_true",
        help="turn XLA's optimiser off for the tests that allow it, as the default run does",
    )


def pytest_configure(config):
    """Only the default run takes shortcuts in compiling. With any other `-m`, programs are compiled as users' are."""
    if config.option.markexpr != "not slow":
        return
    config.option.quick_compiles = True
    # XLA's older CPU emitters compile in a third less time.
    flag = "--xla_cpu_use_fusion_emitters=false"
    flags = os.environ.get("XLA_FLAGS", "")
    if "fusion_emitters" in flags:
        return
    # A flag that XLA does not know ends the process, so try it in another.
    trial = [sys.executable, "-c", "import jax; jax.jit(lambda: 0)()"]
    if not subprocess.run(trial, env=os.environ | {"XLA_FLAGS": flag}, capture_output=True).returncode:
        os.environ["XLA_FLAGS"] = f"{flags} {flag}".strip()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A validation is slow. All the tests of compatibility are validations too, and the quick ones run twice."""
    for item in items:
        if item.get_closest_marker("validation"):
            item.add_marker(pytest.mark.slow)
        if item.path.parent.name == "compatibility":
            item.add_marker(pytest.mark.validation)


@pytest.fixture(scope="module")
def quick_compiles(request):
    """Halve the time spent compiling, here and in subprocesses, if the run allows it."""
    if not request.config.option.quick_compiles:
        yield
        return
    jax.config.update("jax_disable_most_optimizations", True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
        yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()


@pytest.fixture(scope="session")
def box_reference():
    return json.loads((DATA / "box_designs.json").read_text())


@pytest.fixture(scope="session")
def paper_designs():
    return json.loads((DATA / "paper_front.json").read_text())["designs"]


@pytest.fixture(scope="session")
def hpa_reference():
    if not (reference := os.environ.get("DIFFAERO_REFERENCE_DIR")):
        pytest.skip("DIFFAERO_REFERENCE_DIR does not name a folder with the published data")
    return Path(reference, "hpa")


@pytest.fixture(scope="session")
def hpa_workbooks(hpa_reference):
    return hpa_reference / "published" / "airfoil_info"


@pytest.fixture(scope="session")
def wing():
    return da.get_problem("goland")


@pytest.fixture(scope="session")
def central_differences():
    def differences(function, x, step=1e-6):
        """The Jacobian of `function`, with the variable as its last axis."""
        x = np.asarray(x, float)
        steps = np.broadcast_to(step, x.shape)
        columns = [(np.asarray(function(x + h)) - np.asarray(function(x - h))) / (2 * h.sum()) for h in np.diag(steps)]
        return np.stack(columns, axis=-1)

    return differences


@pytest.fixture(scope="session")
def interrupt():
    def run(line, ready, press):
        """Start a command, signal it once `ready()` holds, and return its exit status and standard error."""
        # A background job inherits Ctrl-C ignored, so give the command what a terminal would.
        script = "import signal as s, diffaero.cli as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
        process = subprocess.Popen([sys.executable, "-c", script, *line.split()], stderr=subprocess.PIPE, text=True)
        try:
            while not ready():
                assert process.poll() is None
                time.sleep(0.05)
            process.send_signal(press)
            message = process.communicate(timeout=120)[1]
        finally:
            process.kill()
        return process.returncode, message

    return run
