"""Batches over several CPU devices, and over two processes on the loopback. The jobs are in device_jobs.py."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("quick_compiles")

JOBS = Path(__file__).with_name("device_jobs.py")


def launch(folder, job, devices=None, join=None):
    """What each process found. There are two if they `join`, which is "before" or "after" they import diffaero."""
    folder.mkdir(exist_ok=True)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
    environment |= {"JAX_NUM_CPU_DEVICES": str(devices)} if devices else {}
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    options = {"cwd": folder, "env": environment, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    ranks = [[port, rank, join] for rank in "01"] if join else [[]]
    processes = [subprocess.Popen([sys.executable, JOBS, job, *rank], **options) for rank in ranks]
    try:
        outputs = [process.communicate(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), outputs
    # Gloo prints too, and a process that is lost prints nothing.
    return [json.loads(out[out.find('{"') :] if '{"' in out else "{}") | {"stderr": err} for out, err in outputs]


def test_two_processes_with_two_devices_each_share_a_batch(tmp_path):
    for found in launch(tmp_path, "values+shares", devices=2, join="after"):
        assert_allclose(np.ravel(found["f"]), (np.array(found["x"]) - 0.3) ** 2 @ [1, 2, 3], rtol=1e-13)
        assert found["counts"] == [6, 12]
        assert found["used"] == 4


@pytest.mark.slow
@pytest.mark.parametrize("job", ["gradients", "aircraft"])
def test_four_devices_and_two_processes_give_the_run_of_one_device(tmp_path, job):
    [one] = launch(tmp_path / "one", job, devices=1)
    [four] = launch(tmp_path / "four", job, devices=4)
    first, second = launch(tmp_path / "two", job, join="before")
    assert [found["devices"] for found in (one, four, first, second)] == [1, 4, 2, 2]
    assert first["run"] == second["run"]
    for found in (four, first):
        for ours, expected in zip(found["run"], one["run"], strict=True):
            assert_allclose(ours, expected, rtol=1e-9, atol=1e-12)
    assert "Running" in first["stderr"]
    assert "Running" not in second["stderr"]


@pytest.mark.slow
def test_trouble_in_one_process_stops_both_and_leaves_them_in_step(tmp_path):
    first, second = launch(tmp_path, "troubles+shares", join="after")
    beginnings = {
        "seeds": ["InputError: The processes of jax.distributed are not doing the same"] * 2,
        "designs": ["InputError: The processes of jax.distributed are not doing the same"] * 2,
        "argument": ["InputError: Process 1 has stopped. seed is -1", "InputError: seed is -1"],
        "ctrl-c": ["KeyboardInterrupt: Process 1 has stopped", "KeyboardInterrupt"],
        "taken": ["InputError: stopped already holds", "InputError: Process 0 has stopped. stopped already holds"],
        "disk": ["FileNotFoundError", "RuntimeError: Process 0 has stopped. FileNotFoundError"],
        "host": ["InputError: sum runs outside JAX, and cannot be shared"] * 2,
        "study": ["InputError: A study cannot be shared"] * 2,
        "left": ["unfinished"] * 2,
    }
    for name, expected in beginnings.items():
        assert [found[name][: len(text)] for found, text in zip((first, second), expected, strict=True)] == expected
    assert first["resumed"] == second["resumed"] == first["unbroken"]
    assert first["own"] != second["own"]
    assert {path.name for path in tmp_path.iterdir()} == {"stopped", "full", "own0", "own1"}
    assert first["used"] == 2


@pytest.mark.slow
def test_a_late_process_is_waited_for_and_a_lost_one_is_not(tmp_path):
    survivor, _ = launch(tmp_path, "late+killed", join="after")
    assert survivor["split"] == survivor["whole"]
    assert "Gloo" in survivor["error"]
    assert (tmp_path / "run" / "checkpoint.npz").exists()
