"""The error that default settings leave in a random mantle, with and without teleseisms, and the stated errors.

The error left is the rms of model minus truth over that of the truth, within 8 degrees of the box's centre: 100% is no
better than the start. Started again with the same folder, it goes on where it was.
"""

import argparse
import logging
import shutil
from pathlib import Path

import numpy as np
import xarray
import yaml
from random_earth import BOX, STUDY, RandomEarth

from boxtomo import Study, api
from boxtomo.earth import geometry

RANGES_KM = (100, 250), (300, 600)
UNDER_ARRAY = np.radians(8)
INTERVAL = 1.645  # standard deviations to each side, for 90%


def under_array(grid: xarray.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the grid's points under the array, and its values [point, depth] there."""
    points = geometry.from_geographic(*np.meshgrid(grid.latitude, grid.longitude, indexing="ij"))
    inside = np.all(np.abs(BOX.coordinates(points)) <= UNDER_ARRAY, axis=-1)
    return points[inside], grid.transpose("latitude", "longitude", "depth").values[inside]


def changes(folder: Path) -> xarray.Dataset:
    """Returns dlnVs and dlnxi of the last model, from 100 to 600 km."""
    last, start = (Study(folder).model(iteration)[["vs", "xi"]].astype(float) for iteration in (None, 0))
    return np.log(last / start).sel(depth=[depth for depth in range(100, 601, 10) if not 250 < depth < 300])


def errors_left(earth: RandomEarth, folder: Path) -> list[float]:
    shares = []
    for name, grid in changes(folder).items():
        for top, bottom in RANGES_KM:
            layer = grid.sel(depth=slice(top, bottom))
            points, found = under_array(layer)
            true = earth.fields(points, layer.depth.values)[name]
            shares.append(100 * np.linalg.norm(found - true) / np.linalg.norm(true))
    return shares


def within_interval(earth: RandomEarth, folder: Path) -> dict[str, float]:
    """Returns for Vs and xi the share of the points at which the truth lies in the stated 90% interval."""
    api.resolution(folder)
    stated = xarray.load_dataset(folder / "resolution" / "resolution.nc")
    shares = {}
    for name, grid in changes(folder).items():
        points, found = under_array(grid)
        held = np.minimum(grid.depth.values, float(stated.depth.max()))
        deviation = under_array(stated[f"{name}_uncertainty"].interp(depth=held))[1] / 100
        shares[name] = 100 * np.mean(
            np.abs(found - earth.fields(points, grid.depth.values)[name]) < INTERVAL * deviation
        )
    return shares


def inverted(folder: Path, data: list[Path], settings: dict) -> int:
    folder.mkdir(exist_ok=True)
    (folder / "boxtomo.yaml").write_text(yaml.safe_dump(settings))
    api.add(folder, data, units="displacement")
    return len(api.run(folder)["iterations"]) - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Gets the records and the studies.")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--strength", type=float, default=1.5, help="Of the structure around the box.")
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    earth = RandomEarth(options.seed, options.strength)
    data = earth.write_data(options.folder / "truth")
    print("Error left (%): Vs at 100 to 250 km / at 300 to 600 km / xi likewise")
    every, regional = options.folder / "all_events", options.folder / "regional_events"
    for folder, settings in ((every, STUDY), (regional, STUDY | {"exclude": {"events": ["teleseism*"]}})):
        if folder == regional:  # the start's synthetics serve both
            shutil.copytree(
                every / "cache", folder / "cache", ignore=shutil.ignore_patterns("mirrors"), dirs_exist_ok=True
            )
        updates = inverted(folder, data, settings)
        figures = "/".join(f"{share:.0f}" for share in errors_left(earth, folder))
        print(f"{folder.name}, {updates} update(s): {figures}", flush=True)
    for name, share in within_interval(earth, every).items():
        print(f"The true {name} lies in the 90% interval at {share:.0f}% of the points.")


if __name__ == "__main__":
    main()
