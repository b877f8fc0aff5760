"""A checkerboard of 4% in Vs, inverted without and with a ring of stations outside the box."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from boxtomo import api
from boxtomo.earth.box import Box
from boxtomo.plotting.maps import map_panels, on_map, pixels
from boxtomo.plotting.style import COLOURS, save_figure
from boxtomo.workflow.history import History

from helpers.synthetic import Synthetic, around, checkers, events_at, paper_method, station_ring

BOX, DEPTH = Box(40, -105, 26, 26, 400), np.array([130e3])
INSIDE = station_ring(BOX, 6, 5, "XX")
CASE = Synthetic(
    {"box": vars(BOX), "band": {"periods_s": [80, 100, 250, 350]}},
    events_at([around(BOX, 12 - 4 * (n % 2), 45 * n + 30) for n in range(8)]),
    INSIDE + station_ring(BOX, 12, 32),
    {"vs": checkers(9, 0.04)},
    0.03,
)
SETTINGS = {"method": "combined", "parameters": "vs", "iterations": 2, "data_error": 0.1}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", type=Path)
    path, points = parser.parse_args().figure, pixels(BOX)
    maps = {"true": CASE.true_fields(points, DEPTH)[0, :, 0]}
    with tempfile.TemporaryDirectory() as name:
        records = CASE.write_records(Path(name, "study"))
        for title, outside in (("6 stations in the box", False), ("with 12 outside it", True)):
            folder = CASE.study(Path(name, "study"), records, outside={"stations": outside}, **paper_method(SETTINGS))
            packets = api.run(folder)["iterations"][-1]["wavepackets"]
            found = maps[title] = History.latest(folder).model().at(points, DEPTH)[0, :, 0]
            correlation = np.corrcoef(found, maps["true"])[0, 1]
            error = np.linalg.norm(found - maps["true"]) / np.linalg.norm(maps["true"])
            print(f"{title}: {packets} packets, correlation {correlation:.2f}, error {error:.0%}")
    figure = map_panels(
        100 * np.array(list(maps.values())), list(maps), BOX, INSIDE, "dlnVs (%) at 130 km", COLOURS["vs"], (-4, 4), 3
    )
    for axes in figure.axes[:3]:
        axes.plot(
            *on_map(BOX, np.array([event.point for event in CASE.events])), "*", color="gold", mec="k", ms=9, mew=0.5
        )
    if path:
        save_figure(figure, path)


if __name__ == "__main__":
    main()
