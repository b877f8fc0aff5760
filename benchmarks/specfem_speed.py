"""boxtomo beside a user's build of SPECFEM3D_GLOBE 8 on Mineos' regional case, on one core. Keep the machine quiet.

SPECFEM runs one 30-degree chunk at NEX 64, cut at 771 km. Its whole run takes half an hour and gives its error; a
finished one in the work folder is used again. Its time is that of short runs, taken in turn with boxtomo's, times
the steps to 1000 s; its mesher and start-up are not charged. boxtomo's is that of the whole command.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from solver import box_medium, microseconds
from specfem import Specfem, chunk
from timing import case_study, machine, mineos_case, timed_command

from boxtomo.data.band import Sampling

from helpers.mineos import BAND, Case, error_percent, folded
from helpers.studies import mineos_errors

DURATION = 1000
SETTINGS = chunk(40, -105, 30, 64) | {
    "MODEL": "1D_transversely_isotropic_prem_onecrust",
    "OCEANS": False,
    "ELLIPTICITY": False,
    "TOPOGRAPHY": False,
    "RECORD_LENGTH_IN_MINUTES": 18.0,
}
_SHORT_RUNS = (10, 60)


def prepare(specfem: Specfem, case: Case, **settings: object) -> None:
    def geocentric(thing):
        return replace(thing, latitude=float(np.degrees(np.arcsin(thing.point[2]))))

    specfem.prepare(SETTINGS | settings, geocentric(case.event), list(map(geocentric, case.stations)))


def seconds_per_step(specfem: Specfem, case: Case) -> float:
    times = []
    for steps in _SHORT_RUNS:
        prepare(specfem, case, NSTEP=steps)
        times.append(specfem.run("xspecfem3D"))
    return (times[1] - times[0]) / (_SHORT_RUNS[1] - _SHORT_RUNS[0])


def specfem_errors(specfem: Specfem, case: Case, end: float) -> np.ndarray:
    sampling = Sampling.spanning(-400, end, 2)
    times, found = folded(specfem.acceleration(case.stations, BAND, sampling), sampling)
    return error_percent(found, case.acceleration("displacement_cowling", BAND, times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the folder that holds SPECFEM's bin/ and DATA/")
    parser.add_argument("work", type=Path, help="a folder for its runs")
    parser.add_argument("--rounds", type=int, default=3)
    options, case = parser.parse_args(), mineos_case("R")

    whole, short = (Specfem(options.build, options.work / name) for name in ("case_R", "case_R_short"))
    if not whole.finished:
        prepare(whole, case)
        whole.run("xmeshfem3D")
        whole.run("xspecfem3D")
    prepare(short, case)
    short.run("xmeshfem3D")

    medium, rounds = box_medium(24), []
    for _ in range(options.rounds):
        rounds.append([seconds_per_step(short, case), *(microseconds(medium, events)[0] for events in (1, 16))])
    step, *ours = np.min(rounds, axis=0)
    theirs, total = 1e6 * step / short.elements, step * DURATION / whole.displacement(case.stations[:1])[1].step
    print(f"{machine()}\nSPECFEM: {short.elements} elements, {theirs:.2f} us per element and step, {total:.0f} s")
    print(
        "  errors in Z, N, E:",
        "; ".join(f"to {t} s {specfem_errors(whole, case, t).round(1)} %" for t in (800, DURATION)),
    )
    for events, per_element in zip((1, 16), ours, strict=True):
        with tempfile.TemporaryDirectory() as folder:
            study = case_study(Path(folder), case, DURATION, events)
            cpu = timed_command("simulate", study, "--output", study / "out", "--threads", 1).cpu / events
            errors = [mineos_errors(study / "out/R.h5", case, "displacement_cowling", t) for t in (800, DURATION)]
        print(f"boxtomo, {events} event(s): {per_element:.2f} us ({theirs / per_element:.1f} times faster), ", end="")
        print(
            f"{cpu:.1f} s per event ({total / cpu:.0f} times)\n  errors: {errors[0].round(1)} %; {errors[1].round(1)} %"
        )


if __name__ == "__main__":
    main()
