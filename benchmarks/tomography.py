"""Time, memory, semblance and leakage of `splitting invert` at the size of Brunsvik et al. (2021), as a whole command.

245 stations over 1500 km record 742 events from the seismic belts at 12 s. That gives 48,000 times, with 0.3 s of
noise, station terms and source-side splitting. The model has checkers of 222 km: 3% in velocity, and 1.5% in anisotropy
above 300 km. Its times come from tests/helpers/delay_cases.py, not from the inversion's kernels.

"Under the array" is every node within the stations' convex hull and above 300 km. Semblance is Zelt's (1998) over all
of them at once. For leakage, times without noise from one field alone are inverted with the same damping and smoothing:
it is the rms found in the other field over that found in the right one.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
from timing import machine, timed_command

from boxtomo.data.columns import write_columns
from boxtomo.splitting.delay_tables import Delays

from helpers.delay_cases import checkers, recorded, semblance, survey, under_array, wave_times

FIELDS = "velocity", "anisotropy"


def inverted(folder: Path, name: str, table: Delays, *options: object) -> Path:
    write_columns(folder / f"{name}.csv", table.columns())
    cost = timed_command("splitting", "invert", folder / f"{name}.csv", "--output", folder / f"{name}.nc", *options)
    count = np.isfinite([table.parallel, table.perpendicular, table.splitting]).sum()
    spent = f"{cost.wall:.0f} s, {cost.cpu:.0f} s of CPU, {cost.memory / 1e9:.1f} GB"
    print(f"{name}: {count} times of {len(table)} rays, {spent}")
    return folder / f"{name}.nc"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="Where to keep the tables and models.")
    parser.add_argument("--rays", type=int, default=21_900, help="Each gives 2.2 times on average.")
    parser.add_argument("--centre", type=float, nargs=2, default=(35, -80), help="Latitude and longitude.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--linked", action="store_true", help="Splitting is the two delays' difference, noise and all.")
    choices = parser.parse_args()
    rows, model = survey(245, 1500, 742, choices.rays, choices.centre, seed=choices.seed), checkers(choices.centre)
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = choices.folder or Path(name)
        folder.mkdir(parents=True, exist_ok=True)
        table = recorded(rows, wave_times(rows, model), seed=choices.seed + 1)
        if choices.linked:  # as `splitting delays` writes it, so that it adds no information
            table = replace(table, splitting=table.perpendicular - table.parallel)
        joint = inverted(folder, "both", table)
        with netCDF4.Dataset(joint) as file:
            options = "--damping", file.damping, "--smoothing-km", file.smoothing_km
            depths = file["depth"][:]
        print(" ", *options)
        for field, true, found in zip(FIELDS, *under_array(joint, rows, model), strict=True):
            whole, amplitude = semblance(true.ravel(), found.ravel()), np.sum(true * found) / np.sum(true**2)
            print(f"  {field}: semblance {whole:.3f}, amplitude {amplitude:.0%}")
            levels = zip(depths, semblance(true, found), strict=False)
            print("    by depth:", ", ".join(f"{own:.2f} at {depth:g} km" for depth, own in levels))
        for own, field in enumerate(FIELDS):
            alone = checkers(choices.centre, **{FIELDS[1 - own]: 0.0})
            table = replace(recorded(rows, wave_times(rows, alone), 0, 0), errors=np.full(len(rows), 0.3))
            sizes = np.linalg.norm(under_array(inverted(folder, field, table, *options), rows, alone)[1], axis=(1, 2))
            print(f"  leaks {sizes[1 - own] / sizes[own]:.1%} into {FIELDS[1 - own]}")


if __name__ == "__main__":
    main()
