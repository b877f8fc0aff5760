"""Time and memory of `noise tensor`, `noise ellipticity` and `noise ftan` on one thread, each as a whole command.

The records are three components of plane waves at 1 Hz. The difference between a short and a long stack is the cost of
a station's day, without start-up and figure.
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import Cost, machine, timed_command

from helpers.tensor_cases import MODELS, Wavefield

DAYS = 2, 10


def timed(label: str, *words: object) -> Cost:
    cost = timed_command("noise", *words, "--threads", 1)
    print(f"{label}: {cost.cpu:.1f} s of CPU, {cost.wall:.1f} s in all, {cost.memory / 1e6:.0f} MB", flush=True)
    return cost


def write_records(folder: Path, places: np.ndarray) -> None:
    Wavefield(MODELS["crust"], places, step=1.0).write(folder, range(DAYS[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=30)
    stations = parser.parse_args().stations
    print(f"{machine()}; {stations} stations")
    with tempfile.TemporaryDirectory() as name:
        places, folder = np.random.default_rng(0).uniform([39, 9], [42, 13], (stations, 2)), Path(name)
        with ProcessPoolExecutor(1) as apart:  # a command's peak memory would count this process's
            apart.submit(write_records, folder, places).result()
        days, tensors = [folder / str(day) for day in range(DAYS[1])], {n: folder / f"tensor{n}" for n in DAYS}
        short, long = (
            timed(f"tensor, {count} days", "tensor", *days[:count], "--output", tensor, "--units", "velocity")
            for count, tensor in tensors.items()
        )
        print(f"a station's day: {1e3 * (long.cpu - short.cpu) / (stations * (DAYS[1] - DAYS[0])):.0f} ms of CPU")
        for command in ("ellipticity", "ftan"):
            timed(command, command, tensors[DAYS[1]], "--output", folder / f"{command}.csv")
    print(f"load average: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
