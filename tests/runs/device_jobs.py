"""What test_devices.py runs in each of its processes: `device_jobs.py JOB [PORT RANK WHEN]`. It prints JSON."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

JOB, PORT, RANK, WHEN = (*sys.argv[1:], "", "0", "")[:4]
RANK = int(RANK)


def join(when):
    if when == WHEN:
        address = f"127.0.0.1:{PORT}"
        jax.distributed.initialize(
            address, 2, RANK, coordinator_bind_address=address, cluster_detection_method="deactivate"
        )


join("before")
import diffaero as da  # noqa: E402
from diffaero.numerics.parallel.devices import device_mesh  # noqa: E402
from diffaero.runs import driver, folder  # noqa: E402

join("after")
signal.signal(signal.SIGINT, signal.default_int_handler)


def bowl(x):
    return jnp.sum((x - 0.3) ** 2 * jnp.arange(1, 4)), 0.5 - x[0]


def bowls(x):
    root = jnp.linalg.cholesky(jnp.eye(3) + jnp.outer(x, x))
    return jnp.stack([jnp.sum((root @ x) ** 2), jnp.sum((x - 1) ** 2)]), 0.2 - x[0]


BOWL = da.Problem.from_function(bowl, 0, [1, 1, 1], spread=True)
SMALL = {"optimizer": da.optimizers.PSO(population_size=7), "archive": 0}


def designs(problem, count):
    return problem.from_unit(np.random.default_rng(0).random((count, problem.n_var)))


def summary(result):
    return [result.x, result.f, result.n_evals, result.n_grads, result.history["n_evals"]]


def raised(call):
    try:
        call()
    except BaseException as error:
        return f"{type(error).__name__}: {error}"


def resumed(problem, budget, **arguments):
    """A run in two halves, by clocks that disagree."""
    driver._SECONDS_PER_CHUNK = (1e-6, 1)[RANK]
    da.minimize(problem, max_evals=budget // 2, out="run", progress=True, **arguments)
    result = summary(da.resume("run", max_evals=budget, problem=problem))
    np.testing.assert_equal(summary(da.load("run")), result)
    return result


def values():
    x = designs(BOWL, 9)
    return {"x": x, "f": BOWL.evaluate(x).f}


def gradients():
    problem = da.Problem.from_function(bowls, 0, [1, 1, 1], spread=True)
    return {"run": resumed(problem, 600, optimizer="tandem")}


def aircraft():
    problem = da.get_problem("hpa201", level=2)
    return {"run": resumed(problem, 120, optimizer=da.optimizers.NSGA2(population_size=10), archive=0)}


def shares():
    """How many of twelve designs this process analyses, with the others and then by itself."""
    seen = []

    def watched(x):
        jax.debug.callback(lambda x: seen.append(x), x)
        return x

    problem, counts = da.Problem.from_function(watched, 0, [1], spread=True), []
    for device in (None, jax.local_devices()[0]):
        with jax.default_device(device):
            problem.evaluate(designs(problem, 12))
        jax.effects_barrier()
        counts.append(len(seen))
    return {"counts": np.diff(counts, prepend=0), "used": device_mesh(with_peers=True).size}


def late():
    """One process comes after the 30 s for which gloo waits at first, and with designs that are split already."""
    x = np.asarray(designs(BOWL, 2 * jax.device_count()))
    time.sleep(35 * RANK)
    whole = BOWL.evaluate(x).f
    split = jax.NamedSharding(jax.make_mesh((jax.device_count(),), ("rows",)), jax.P("rows"))
    return {"whole": whole, "split": BOWL.evaluate(jax.make_array_from_callback(x.shape, split, x.__getitem__)).f}


def troubles():
    """Each leaves the processes in step for the next."""

    def run(**arguments):
        return da.minimize(BOWL, **SMALL | {"max_evals": 70} | arguments)

    def spoilt(owner, name, rank, fault, **arguments):
        usual = getattr(owner, name)
        setattr(owner, name, lambda *given: (usual(*given), rank == RANK and fault())[0])
        try:
            return raised(lambda: run(**arguments))
        finally:
            setattr(owner, name, usual)

    def press():
        signal.raise_signal(signal.SIGINT)

    found = {
        "seeds": raised(lambda: run(seed=RANK, out="seeds")),
        "designs": raised(lambda: BOWL.evaluate(designs(BOWL, 3 + RANK))),
        "argument": raised(lambda: run(seed=-RANK)),
        "ctrl-c": spoilt(driver.Run, "_show_progress", 1, press, out="stopped"),
        "taken": raised(lambda: run(out="stopped")),
        "disk": spoilt(folder.RunFolder, "write_progress", 0, lambda: Path("none/such").touch(), out="full"),
        "host": raised(lambda: da.minimize(da.Problem.from_callable(np.sum, 0, [1], n_obj=1))),
        "study": raised(lambda: da.study("study.toml")),
        "left": da.load("stopped").stop_reason,
        "resumed": summary(da.resume("stopped", problem=BOWL)),
        "unbroken": summary(run()),
    }
    with jax.default_device(jax.local_devices()[0]):
        return found | {"own": run(seed=RANK, out=f"own{RANK}").f}


def killed():
    """The second process is lost in the middle of a run."""
    if RANK:
        driver.Run._show_progress = lambda _: os._exit(0)
    return {"error": raised(lambda: da.minimize(BOWL, max_evals=700, out="run", **SMALL))}


found = {name: value for job in JOB.split("+") for name, value in globals()[job]().items()}
print(json.dumps(found | {"devices": jax.device_count()}, default=lambda array: array.tolist()), flush=True)
if JOB.endswith("killed"):
    os._exit(0)  # JAX would wait 100 s for the lost process, and then abort.
