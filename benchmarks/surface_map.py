"""Time, memory and error of `surface map` on 20,000 paths, as a whole command with its figure.

They join 201 stations over 20 by 25 degrees, in a checkerboard of 4% with 3-degree cells, with 0.5% of noise.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timing import machine, timed_command

from helpers.surface_cases import all_pairs, path_velocities, read_grids, write_table

CASES = {
    "default, with 2-psi terms": (),
    "isotropic": ("--terms", "isotropic"),
    "smoothing, isotropic": ("--terms", "isotropic", "--prior", "smoothing"),
}


def velocity(latitude: np.ndarray, longitude: np.ndarray, azimuth: object = None) -> np.ndarray:
    return 3.6 * (1 + 0.04 * np.sin(np.pi * latitude / 3) * np.sin(np.pi * longitude / 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", type=Path, help="Where to keep the paths.")
    kept, random = parser.parse_args().table, np.random.default_rng(0)
    places = all_pairs(random.uniform([30, -120], [50, -95], (201, 2)))[:20000]
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        speeds = path_velocities(places, velocity) * random.normal(1, 0.005, len(places))
        table, maps = write_table(kept or Path(name, "paths.csv"), places, 20, speeds), Path(name, "maps.nc")
        for label, options in CASES.items():
            cost, found = timed_command("surface", "map", table, "--output", maps, *options), read_grids(maps)
            latitude, longitude = np.meshgrid(found["latitude"], found["longitude"], indexing="ij")
            inside, true = (np.abs(latitude - 40) < 8) & (np.abs(longitude + 107.5) < 10), velocity(latitude, longitude)
            error = (found["velocity"][0] - true)[inside].std() / true[inside].std()
            print(f"{label}: {cost.wall:.1f} s, {cost.memory / 1e9:.1f} GB, error {100 * error:.0f}% of the anomaly")


if __name__ == "__main__":
    main()
