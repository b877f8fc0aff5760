"""The error of the outside Earth: distant events replayed around a small box, against one box that holds them too.

All is in SEMUCB-WM1 with its crust, at the default periods.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timing import SHARED, machine

from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.data.stations import to_path_components
from boxtomo.earth.box import Box

from helpers.media import TENSOR, stations_at
from helpers.studies import command, make_study, read_seismograms

EVENTS = [Event("Juan de Fuca", 1e9, 44, -130, 15e3, TENSOR, 2.0), Event("Mexico", 1.1e9, 16, -100, 25e3, TENSOR, 2.0)]
STATIONS = stations_at(Box(42, -92, 9, 9, 400), [(x, y) for x in (-3, 0, 3) for y in (-3, 0, 3)])
COMMON = f"duration_s: 1300\nmodel: {{start: '{SHARED}/data/semucb_wm1'}}\nmesh: {{core_reflections: false}}\n"
SMALL = COMMON + "box: {latitude: 42, longitude: -92, width_deg: 9, height_deg: 9, depth_km: 600}\n"
STUDIES = {
    "direct": COMMON + "box: {latitude: 34, longitude: -107, width_deg: 41, height_deg: 40, depth_km: 1200}",
    "path averages": SMALL,
    "1-D": SMALL + "outside: {path_average: false}",
}


def motion(folder: Path, config: str) -> list[np.ndarray]:
    """Second differences [station, ZLT, time] of each event."""
    if not (folder / "out").exists():
        command("simulate", make_study(folder, config, EVENTS, STATIONS), "--output", folder / "out")
    found = []
    for event, path in zip(EVENTS, sorted((folder / "out").glob("*.h5")), strict=True):
        zne = np.array([[trace.data for trace in stream] for stream in read_seismograms(path, STATIONS)[0]], float)
        found.append(to_path_components(event.point, STATIONS) @ np.diff(zne, 2))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, help="keeps the studies, and reuses those that it holds")
    with tempfile.TemporaryDirectory() as scratch:
        work = parser.parse_args().work or Path(scratch)
        work.mkdir(exist_ok=True)
        found = {name: motion(work / name, config) for name, config in STUDIES.items()}
    print(f"{machine()}\nRelative L2 error of acceleration on Z, L and T, in per cent")
    for name in ("path averages", "1-D"):
        for event, direct, replayed in zip(EVENTS, found["direct"], found[name], strict=True):
            spectra = np.fft.rfft([direct, replayed], 4096)
            errors = []
            for band in (Band((30, 35, 500, 600)), Band((80, 100, 500, 600))):
                true, own = spectra * band.gain(np.fft.rfftfreq(4096))
                errors.append(100 * np.linalg.norm(own - true, axis=(0, 2)) / np.linalg.norm(true, axis=(0, 2)))
            print(f"{name:14} {event.name:13} whole band {errors[0].round()}, beyond 80 s {errors[1].round()}")


if __name__ == "__main__":
    main()
