"""The speed of the wing analysis: against a plain version, on two cores, and with a gradient.

    pip install -e ".[benchmark]"
    python examples/benchmarks/wing_speed.py [doublet-lattice] [--stages]

One worker process is pinned to one core and another to two, if there are two (Linux only). They take turns, so each
ratio is the median over rounds of times that were measured within seconds of each other. On one core they are CPU
times. `--stages` gives instead the time that each stage adds to those before it. Either takes a few minutes.
"""

import argparse
import math
import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from itertools import islice
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

import jax
import numpy as np
from plain_wing import PlainUnsteadyWing, PlainWing
from timing import seconds, spread

import diffaero as da
from diffaero.physics.aeroelastic.static import static_response
from diffaero.problems import goland

ROUNDS, BATCH, PLAIN_BATCH = 15, 256, 32


def wing_and_designs(aero: str) -> tuple[Any, np.ndarray]:
    problem = da.get_problem("goland", aero=aero)
    return problem, np.asarray(problem.from_unit(np.random.default_rng(0).random((BATCH, problem.n_var))))


def jobs(aero: str) -> dict[str, tuple[Callable[[], object], int]]:
    """What can be timed, and how many designs each call analyses."""
    problem, x = wing_and_designs(aero)
    if (gaf := problem.aerodynamics.unsteady) is None:
        plain = PlainWing()
    else:
        table = np.asarray(gaf.table)
        plain = PlainUnsteadyWing(gaf.machs, gaf.reduced_frequencies, table[:, :, 0] + 1j * table[:, :, 1])

    def every_output(x: jax.Array) -> jax.Array:
        f, g, _ = problem.evaluate(x)
        return f.sum() + g.sum()

    with_gradient = jax.jit(lambda x: jax.lax.map(jax.value_and_grad(every_output), x))

    ours = -np.asarray(problem.evaluate(x).f[:PLAIN_BATCH, 1])
    theirs = np.array([plain.analyze(design)["critical_speed"] for design in x[:PLAIN_BATCH]])
    assert np.median(np.abs(ours / theirs - 1)) < 0.01, "The two programs do not analyse the same wing."
    return {
        "plain": (lambda: [plain.analyze(design) for design in x[:PLAIN_BATCH]], PLAIN_BATCH),
        "values": (lambda: problem.evaluate(x), BATCH),
        "gradients": (lambda: with_gradient(x), BATCH),
    }


def stages(problem: Any, x: Any) -> Iterator[tuple[str, Any]]:
    """The steps of `Goland.outputs`, with their results."""
    box, walls = problem.box, goland.walls(x)
    yield "laminates and elements", [part.stiffness(walls.stacked()) for part in (box.strip, box.rib)]
    yield "condensing and factoring", (model := box.guyan_model(walls))
    yield "flexibility", (flexibility := model.heave_flexibility())
    yield "modes", (modes := model.modes(goland.N_MODES, problem.start, goland.ITERATIONS))[:2]
    shapes = modes.shapes.T.reshape(goland.N_MODES, *box.junctions[1:].shape)
    stability = problem.stability(modes.frequencies / math.tau, shapes, flexibility)
    response = static_response(
        flexibility, problem.aerodynamics.quasi_steady, goland.AIR, goland.CRUISE_SPEED, goland.ANGLE_OF_ATTACK
    )
    yield "static response and divergence", (response, stability.divergence)
    yield "GAF on the modes", stability.system
    yield "flutter", stability.flutter.speed
    if problem.aerodynamics.unsteady is not None:
        yield "margins", stability.margins


def profile(aero: str) -> None:
    """Time the analysis up to each stage, and a large matrix product for the core's best rate."""
    problem, x = wing_and_designs(aero)
    names: dict[int, str] = {}

    def first_stages(count: int, problem: Any, design: jax.Array) -> jax.Array:
        done = dict(islice(stages(problem, design), count))
        names.update(enumerate(done))
        # Behind the barrier every result is computed whole, though little of it is returned.
        return sum(a.ravel()[0] for a in jax.lax.optimization_barrier(jax.tree.leaves(done)))

    run = jax.jit(lambda count, p, x: jax.lax.map(lambda row: first_stages(count, p, row), x), static_argnums=0)
    counts, square = range(1, 8 if aero == "quasi-steady" else 9), jax.numpy.ones((512, 512))
    totals = np.array([[seconds(run, count, problem, x) for count in counts] for _ in range(ROUNDS + 1)])[1:]
    for name, added in zip(names.values(), np.median(np.diff(totals, prepend=0), axis=0), strict=True):
        print(f"{name}: {added / BATCH * 1e6:.0f} µs a design")
    product = statistics.median(seconds(jax.numpy.matmul, square, square) for _ in range(ROUNDS))
    print(f"A product of large matrices: {2 * len(square) ** 3 / product / 1e9:.0f} Gflop/s")


def serve(aero: str, pipe: Connection) -> None:
    """Answer each job's name with its milliseconds per design."""
    table, clock = jobs(aero), time.process_time if len(os.sched_getaffinity(0)) == 1 else time.perf_counter
    while name := pipe.recv():
        job, designs = table[name]
        pipe.send(seconds(job, clock=clock) / designs * 1000)


def start(cores: list[int], function: Callable[..., None], *arguments: Any) -> BaseProcess:
    """A new process, which inherits these cores before it loads NumPy and JAX."""
    os.sched_setaffinity(0, cores)
    process = multiprocessing.get_context("spawn").Process(target=function, args=arguments, daemon=True)
    process.start()
    return process


def compare(aero: str, cores: list[int]) -> None:
    pipes = {}
    for count in range(1, len(cores) + 1):
        pipes[count], far_end = multiprocessing.Pipe()
        start(cores[:count], serve, aero, far_end)
        far_end.close()

    def measure(name: str, count: int) -> float:
        pipes[count].send(name)
        return pipes[count].recv()

    cases = [("plain", 1), ("values", 1), ("gradients", 1), ("values", 2)][: 2 + len(cores)]
    rounds = [[measure(*case) for case in cases] for _ in range(ROUNDS + 1)][1:]  # The first round compiles.
    for pipe in pipes.values():
        pipe.send(None)
    for (name, count), times in zip(cases, zip(*rounds, strict=True), strict=True):
        print(f"{name} on {count} core(s): {statistics.median(times):.2f} ms a design")
    for title, slower, faster in (
        ("Faster than the plain version, per core", 0, 1),
        ("A value with a gradient, in values", 2, 1),
        ("Two cores over one", 1, 3),
    )[: 1 + len(cores)]:
        print(f"{title}: {spread([times[slower] / times[faster] for times in rounds])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("aero", nargs="?", default="quasi-steady", choices=["quasi-steady", "doublet-lattice"])
    parser.add_argument("--stages", action="store_true")
    arguments, cores = parser.parse_args(), sorted(os.sched_getaffinity(0))
    if arguments.stages:
        (process := start(cores[:1], profile, arguments.aero)).join()
        sys.exit(process.exitcode)
    compare(arguments.aero, cores[:2])
