"""`plan` against a short run in the paper's box at 40 s, with its crust, topography, ocean and ellipticity."""

import argparse
import tempfile
from pathlib import Path

from timing import SHARED, machine, timed_command

from boxtomo import api
from boxtomo.cli.summaries import plan_text
from boxtomo.data.events import Event
from boxtomo.workflow.config_file import preset_text
from boxtomo.workflow.study import OpenStudy

from helpers.media import TENSOR, place, stations_at
from helpers.studies import make_study

PHYSICS = f"""
model:
  reference: '{SHARED}/data/semucb_wm1/model1D.dat'
  crust: '{SHARED}/data/semucb_wm1'
  topography: '{SHARED}/data/crust_topo/ETOPO5_1x1_filtre.dat.gz'
physics: {{ocean: true, topography: true, ellipticity: true}}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=8)
    parser.add_argument("--duration", type=float, default=60, help="in s")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, config = Path(name), f"{preset_text('north_america')}{PHYSICS}duration_s: {options.duration}"
        box = OpenStudy(make_study(folder, config)).domain.box
        offsets = [(70 * n / options.events - 35, 20 * (-1) ** n) for n in range(options.events)]
        events = [Event(f"e{n}", 1e9 + 1e5 * n, *place(box, *at), 25e3, TENSOR) for n, at in enumerate(offsets)]
        make_study(folder, config, events, stations_at(box, [(x + 1, y) for x, y in offsets]))
        plan = api.plan(folder)
        print(f"{machine()}\n{plan_text(plan)}", flush=True)
        cost = timed_command("simulate", folder, "--output", folder / "out")
    for label, planned, measured in (
        ("Memory, GB", plan.memory_bytes / 1e9, cost.memory / 1e9),
        ("CPU, s", plan.cpu_seconds, cost.cpu),
        ("Wall, s", plan.wall_seconds, cost.wall),
    ):
        print(f"{label}: planned {planned:.1f}, measured {measured:.1f} ({planned / measured - 1:+.0%})")


if __name__ == "__main__":
    main()
