"""CPU time of the normal modes, and of a teleseism's mirror beside its simulation in the box, on one thread."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from timing import case_study, machine, mineos_case, timed_command

from boxtomo.data.band import Sampling
from boxtomo.support.threads import using_threads
from boxtomo.workflow.incident.solvers import incident_field
from boxtomo.workflow.planning import make_plan
from boxtomo.workflow.simulation import simulate_runs
from boxtomo.workflow.study import OpenStudy

from helpers.mineos import CARD

DURATION = 3200


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder, using_threads(1):
        table = Path(folder, "modes.csv")
        cost = timed_command("modes", CARD, "--max-frequency-mhz", 25, "--output", table, "--threads", 1)
        print(f"boxtomo modes, to 25 mHz: {cost.cpu:.1f} s")
        study = OpenStudy(case_study(Path(folder), mineos_case("T"), DURATION, events=4))
        plan, modes = make_plan(study), cpu_seconds(lambda: study.domain.outside)
        print(f"The study's modes, to 30 mHz: {modes:.1f} s")
        runs, sampling = study.runs(study.events), Sampling.spanning(0, DURATION, 4)
        mirrors = cpu_seconds(lambda: [incident_field(study).record(run) for run in runs])
        box = cpu_seconds(lambda: list(simulate_runs(study, None, runs, study.stations, lambda _: sampling, "")))
        print(f"Per teleseism, of {len(runs)}: mirror {mirrors / len(runs):.1f} s, box {box / len(runs):.1f} s")
        print(f"Planned over measured: {plan.mirror_cpu_seconds / (modes + mirrors):.2f}, {plan.cpu_seconds / box:.2f}")


if __name__ == "__main__":
    main()
