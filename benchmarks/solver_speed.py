"""CPU time of the box solver per element, step and event.

Attenuation, gravity and the absorbing layer are on. The mesh is that of a 24-degree box at 40 s, far larger
than any cache. Each figure is the lowest of several rounds of 20 steps, with the median beside it.
"""

import argparse
import platform
from pathlib import Path

import numpy as np

from boxtomo.data.band import Band
from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.support.threads import using_threads
from boxtomo.wavefield.attenuation import fit_relaxation
from boxtomo.wavefield.cost import seconds_per_element_step
from boxtomo.wavefield.medium import Medium, build_medium
from boxtomo.wavefield.mesh import Resolution, build_mesh
from boxtomo.wavefield.solver import instruction_set, lane_count

BAND = Band((40, 53, 250, 400))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())


def microseconds(medium: Medium, events: int, rounds: int) -> np.ndarray:
    """[round, CPU | wall] per element, step and event, in as many batches as this processor needs."""
    width = lane_count(events)
    sizes = [min(width, events - first) for first in range(0, events, width)]
    return 1e6 * sum(seconds_per_element_step(medium, size, rounds) for size in sizes) / events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[1, 8, 16])
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()

    earth = prem().without_ocean()
    mesh = build_mesh(Box(40, -105, 24, 24, 800), earth, BAND.shortest, Resolution())
    medium = build_medium(mesh, earth, None, fit_relaxation(BAND), gravity=True)
    print(f"{processor()}, {instruction_set()}; {mesh.element_count} elements")
    print("Microseconds per element, step and event\nevents  threads     CPU (median)    wall")
    for events in options.events:
        for threads in options.threads:
            with using_threads(threads):
                cpu, wall = microseconds(medium, events, options.rounds).T
            print(f"{events:6d} {threads:8d} {cpu.min():7.2f} {np.median(cpu):8.2f} {wall.min():7.2f}", flush=True)


if __name__ == "__main__":
    main()
