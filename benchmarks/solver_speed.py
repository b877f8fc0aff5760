"""CPU time of the box solver per element, step and event.

Attenuation, gravity and the absorbing layer are on. The mesh is that of a 24-degree box at 40 s, far larger
than any cache. Set-up is left out by timing from a run's first progress report to its last.
"""

import argparse
import platform
import time
from pathlib import Path

import numpy as np

from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.support.threads import using_threads
from boxtomo.wavefield.attenuation import fit_relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.medium import Medium, build_medium
from boxtomo.wavefield.mesh import Resolution, build_mesh
from boxtomo.wavefield.solver import Receivers, instruction_set, lane_count, propagate
from boxtomo.wavefield.sources import moment_step

BAND = Band((40, 53, 250, 400))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())


def microseconds(medium: Medium, events: int, steps: int) -> np.ndarray:
    """CPU and wall time per element, step and event."""
    sources = [Event(f"{n}", 0, 35 + n / 2, -110, 15e3, (1e18, -1e18, 0, 0, 1e18, 0)) for n in range(events)]
    receivers = Receivers.at_points(medium.mesh, np.array([s.point for s in sources]), np.zeros(events))
    forcings = [moment_step(medium, source, TimeSplines.for_band(BAND)) for source in sources]
    spent = np.zeros(2)
    width = lane_count(events)
    for first in range(0, events, width):
        marks = []

        def mark(fraction: float, marks: list = marks) -> None:
            marks.append((fraction * steps, time.process_time(), time.perf_counter()))

        propagate(medium, forcings[first : first + width], receivers, steps // 5 + 1, 5, mark)
        timed_steps, *seconds = np.subtract(marks[-1], marks[0])
        spent += np.array(seconds) / timed_steps
    return 1e6 * spent / (medium.mesh.element_count * events)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[1, 8, 16])
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--steps", type=int, default=80, help="a multiple of 20, at least 40")
    options = parser.parse_args()

    earth = prem().without_ocean()
    mesh = build_mesh(Box(40, -105, 24, 24, 800), earth, BAND.shortest, Resolution())
    medium = build_medium(mesh, earth, None, fit_relaxation(BAND), gravity=True)
    print(f"{processor()}, {instruction_set()}; {mesh.element_count} elements")
    print("Microseconds per element, step and event\nevents  threads     CPU    wall")
    for events in options.events:
        for threads in options.threads:
            with using_threads(threads):
                cpu, wall = microseconds(medium, events, options.steps)
            print(f"{events:6d} {threads:8d} {cpu:7.2f} {wall:7.2f}", flush=True)


if __name__ == "__main__":
    main()
