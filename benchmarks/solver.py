"""The box solver's speed per element, step and event; with threads; on a larger mesh; and against the core's peak.

Attenuation, gravity and the absorbing layer are on, and the model is 3-D. An element counts as 125 points, so one
with fewer planes counts for less. Each figure is the median of some steps, at the best of several rounds.
"""

import argparse
import multiprocessing
import time
from multiprocessing.synchronize import Barrier

import numpy as np
from timing import machine

from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.support.threads import using_threads
from boxtomo.wavefield.cpu.cost import seconds_per_step, solver_bytes
from boxtomo.wavefield.medium import Medium

from helpers.media import DEFAULT, Lumps, in_batches, medium_of
from helpers.mineos import BAND

# Counted in solvers/element.hpp and kernels.cpp, for three relaxation mechanisms.
_FLOPS_PER_POINT, _FLOPS_PER_POINT_AND_PLANE, _FLOPS_PER_FILTER, _FLOPS_PER_NODE = 205, 18, 35, 57


def box_medium(side_deg: float) -> Medium:
    return medium_of(prem().without_ocean(), Box(40, -105, side_deg, side_deg, 800), Lumps(), DEFAULT, BAND)


def microseconds(medium: Medium, events: int, threads: int = 1, steps: int = 40) -> np.ndarray:
    """CPU and wall time per element, step and event, in as many batches as this processor needs."""
    with using_threads(threads):
        batches = [np.median(seconds_per_step(medium, len(b), steps), axis=0) for b in in_batches(range(events))]
    return 1e6 * np.sum(batches, axis=0) / (events * medium.mesh.full_elements)


def flops_per_element(medium: Medium) -> float:
    mesh, planes = medium.mesh, medium.mesh.element_planes
    per_point = _FLOPS_PER_POINT + _FLOPS_PER_POINT_AND_PLANE * planes + _FLOPS_PER_FILTER * mesh.absorbing_axes
    return 4 * (25 * planes @ per_point + _FLOPS_PER_NODE * mesh.node_count) / mesh.full_elements


def best_rate(work, amount: float) -> float:
    """In 1e9 per second, on one thread."""
    with using_threads(1):
        marks = [(work(), time.perf_counter())[1] for _ in range(21)]
    return amount / np.diff(marks).min() / 1e9


def _independent_run(medium: Medium, start: Barrier, results: multiprocessing.Queue) -> None:
    start.wait()
    results.put(microseconds(medium, 4, steps=100)[1])


def thread_efficiency(medium: Medium) -> float:
    """The throughput of two threads over that of two one-thread runs at once."""
    context = multiprocessing.get_context("fork")
    start, results = context.Barrier(2), context.Queue()
    runs = [context.Process(target=_independent_run, args=(medium, start, results)) for _ in range(2)]
    for run in runs:
        run.start()
    apart = sum(1 / results.get() for _ in runs)
    for run in runs:
        run.join()
    return 1 / microseconds(medium, 4, threads=2, steps=200)[1] / apart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = range(parser.parse_args().rounds)

    medium = box_medium(24)
    print(f"{machine()}; {medium.mesh.element_count} elements, worth {medium.mesh.full_elements:.0f} of 125 points")
    best = {events: min(microseconds(medium, events)[0] for _ in rounds) for events in (1, 2, 4, 16)}
    print("CPU microseconds per element, step and event:", ", ".join(f"{n}: {t:.2f}" for n, t in best.items()))
    print("Two threads against two independent runs:", ", ".join(f"{thread_efficiency(medium):.0%}" for _ in rounds))

    matrix, stream = np.ones((1500, 1500), np.float32), np.ones(100_000_000, np.float32)
    peak = best_rate(lambda: matrix @ matrix, 2 * len(matrix) ** 3)
    bandwidth = best_rate(lambda: np.negative(stream, out=stream), stream.nbytes)
    speed = flops_per_element(medium) / best[16] / 1e3
    print(f"{speed:.0f} GFLOP/s, or {speed / peak:.0%} of a matrix product's {peak:.0f}")
    state = solver_bytes(medium.mesh, medium.relaxation, 4) / (4 * medium.mesh.full_elements)
    print(f"State updated at {state / best[16] / 1e3:.1f} GB/s; an array is negated in place at {bandwidth:.1f} GB/s")

    large = box_medium(98)
    small, cost = np.min([[microseconds(medium, 4)[0], microseconds(large, 4, steps=8)[0]] for _ in rounds], axis=0)
    times = large.mesh.full_elements / medium.mesh.full_elements
    print(f"On {times:.1f} times the mesh: {cost:.2f} microseconds, against {small:.2f} in turn with it")


if __name__ == "__main__":
    main()
