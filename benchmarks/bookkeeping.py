"""`status`, and the planning and ticking off of a stage's tasks, in studies of 3,000 stations and ever more events.

Nothing is simulated: an executor writes empty results, and the summaries of ten updates are made up.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from timing import machine, timed_command

from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.execution import progress_files
from boxtomo.execution.tasks import Ledger, Task, TaskReport, Workload
from boxtomo.ingest.data_index import DataIndex
from boxtomo.support.files import write_json
from boxtomo.workflow.box_stages import complete_simulations
from boxtomo.workflow.history import History
from boxtomo.workflow.incident.solvers import incident_field
from boxtomo.workflow.study import OpenStudy

from helpers.media import TENSOR

STATIONS, UPDATES = 3000, 10


class Pretending:
    name, workers, neighbours = "pretending", 1, 1

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskReport]]:
        for task in tasks:
            with progress_files.working_on(self.ledger, task):
                for result in task.results.values():
                    write_json(self.ledger.root / result, {})
            yield task, TaskReport("done")


def large_study(folder: Path, count: int) -> OpenStudy:
    (folder / "boxtomo.yaml").write_text("box: {latitude: 40, longitude: -105, width_deg: 20, height_deg: 20}")
    uniform = np.random.default_rng(1).uniform
    events = [Event(f"e{n}", 1e9 + 1e5 * n, uniform(-50, 0), uniform(-180, 180), 3e4, TENSOR) for n in range(count)]
    stations = [Station(f"XX.S{n}", uniform(33, 47), uniform(-112, -98)) for n in range(STATIONS)]
    by_name = [{thing.name: thing for thing in things} for things in (events, stations)]
    DataIndex(folder / "data", *by_name, *(dict.fromkeys(names, "0" * 12) for names in by_name)).save()

    history, score = History.latest(folder), {"misfit": 1, "wavepackets": 9, "variance_reduction_percent": 1}
    fitted = {"components": "ZL", "kind": "fundamental"} | dict.fromkeys(
        ("packets", "amplitude", "delay_s", "turn_deg"), 1 / 3
    )
    rest = {"held_out": None, "accepted_by_component": {}, "rejected": {}, "channel_problems": 0}
    rest |= {"dispersion": None, "before_calibration": None, "table": []}
    rest["events"] = {event.name: score | {"calibrations": [fitted] * 8} for event in events}
    for iteration in range(UPDATES + 1):
        write_json(history.iterations.path(iteration, "summary"), {"iteration": iteration} | score | rest)
    history.selection.save()
    return history.study


def bookkeeping_seconds(study: OpenStudy) -> float:
    """For a stage that is done, and then found done."""
    model, _ = study.starting_model, (study.domain.mirror_key, study.domain.medium_key)
    started = time.perf_counter()
    for _ in range(2):
        runs = study.runs(study.events)
        results = {run.event.name: incident_field(study).path(run).with_suffix(".json") for run in runs}
        complete_simulations(study, Pretending(study.ledger), Workload("synthetics", "", results), model, runs)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=int, nargs="*", default=[300, 600, 1200])
    print(machine())
    for count in parser.parse_args().events:
        with tempfile.TemporaryDirectory() as folder:
            seconds = bookkeeping_seconds(large_study(Path(folder), count))
            rounds = [[timed_command("status", folder, *flag).wall for flag in ([], ["--json"])] for _ in range(5)]
            plain, full = np.median(rounds, axis=0)
        print(f"{count} events: status {plain:.2f} s, as JSON {full:.2f} s; stage {1e3 * seconds / count:.1f} ms each")


if __name__ == "__main__":
    main()
