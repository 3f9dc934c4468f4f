"""Every run here has two variables, two objectives and one constraint, so that all share their compiled programs."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import diffaero as da


class Bowls:
    """Two bowls and a limit, in a solver that counts its calls in files."""

    def __init__(self, folder):
        self.folder = folder

    def count(self, name="calls"):
        return len((self.folder / name).read_text().splitlines()) if (self.folder / name).exists() else 0

    def problem(self, before=lambda x: None, gradients=False, **options):
        """`before` is called first, and what it returns stands in for the values."""
        folder = self.folder

        def note(name):
            with (folder / name).open("a") as file:
                print(os.getpid(), file=file)

        def fn(x):
            note("calls")
            instead = before(x)
            return ([x @ x, (x - 1) @ (x - 1)], [x[0] - 1.5]) if instead is None else instead

        def jacobian(x):
            note("jacobians")
            return [2 * x, 2 * (x - 1)], [[1, 0]]

        return da.Problem.from_callable(fn, [-1, -3], [2, 3], 2, 1, jacobian if gradients else None, **options)

    def killing_once(self):
        """A `before` by which one worker is lost, in the second generation."""
        calls, flag = self.folder / "calls", self.folder / "killed"

        def kill(x):
            if len(calls.read_text().splitlines()) > 11:
                try:
                    flag.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

        return kill


@pytest.fixture
def bowls(tmp_path):
    return Bowls(tmp_path)


@pytest.fixture(scope="session")
def run():
    def minimize(problem, kind=da.optimizers.NSGA2, generations=3, **options):
        return da.minimize(problem, kind(population_size=8), max_generations=generations, **options)

    return minimize


@pytest.fixture(scope="session")
def assert_same_run():
    def check(*results):
        def essence(r):
            return r.x, r.f, r.g, r.population.x, r.history, r.n_evals, r.n_grads, [tuple(f) for f in r.failures]

        np.testing.assert_equal(*map(essence, results))

    return check


@pytest.fixture(scope="session")
def assert_ended():
    def check(file):
        """The processes whose numbers are in the file are gone, or soon are."""

        def is_running(pid):
            try:
                return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        pids, deadline = set(Path(file).read_text().split()), time.monotonic() + 20
        assert pids
        while any(map(is_running, pids)):
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return check
