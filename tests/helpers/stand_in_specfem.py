"""Stands in for SPECFEM's two programs, with their logs and arrays. Its motion is a pulse that is the same everywhere.

A file named `crash` in the build holds the depths (km) of the events at which it dies. One named `hold` stalls it.
"""

import os
import re
import signal
import sys
import time
from pathlib import Path

import numpy as np

STEP = 0.5


def solve(build, log):
    settings = dict(re.findall(r"(?m)^(\w+) *= *(\S+)", Path("DATA/Par_file").read_text()))
    kind = "FORCE" if settings["USE_FORCE_POINT_SOURCE"] == ".true." else "CMT"
    source = dict(re.findall(r"(?m)^([a-z ]+): +(\S+)", Path(f"DATA/{kind}SOLUTION").read_text()))
    names = [".".join(line.split()[1::-1]) for line in Path("DATA/STATIONS").read_text().splitlines()]
    stride, flush = (int(settings[f"NTSTEP_BETWEEN_OUTPUT_{what}"]) for what in ("SAMPLE", "SEISMOS"))
    start = -1.5 * float(source["half duration"])
    steps = int(settings.get("NSTEP") or (60 * float(settings["RECORD_LENGTH_IN_MINUTES"]) - start) / STEP + 100)
    log.write_text(
        f" Version: 8.1.1\n (NSTEP) = {steps}\n every NTSTEP_BETWEEN_OUTPUT_SEISMOS = {flush}\n"
        f" number of subsampling steps for seismograms = {stride}\n   time step: {STEP} s\n start time : {start}\n"
        " We have done 50.0 % of that\n"
    )
    if "NSTEP" not in settings:
        with (build / "runs").open("a") as runs:
            runs.write(f"{float(source['depth']):g}\n")
        while (build / "hold").exists():
            time.sleep(0.05)
        if (build / "crash").exists() and f"{float(source['depth']):g}" in (build / "crash").read_text().split():
            print("Program received signal SIGFPE: Floating-point exception", flush=True)
            os.kill(os.getpid(), signal.SIGFPE)
    with Path("OUTPUT_FILES/array_seismograms_node_00000.bin").open("wb") as stream:
        for first in range(0, steps, flush):
            times = start + STEP * np.arange(first, min(first + flush, steps), stride**2)
            block = np.tile(1e-6 * np.exp(-(((times - 700) / 90) ** 2))[:, None, None], (1, len(names), 3)).astype("f4")
            stream.writelines([np.int32(block.nbytes).tobytes(), block.tobytes(), np.int32(block.nbytes).tobytes()])
    Path("OUTPUT_FILES/array_stations_node_00000.txt").write_text("".join(f" # {name}\n" for name in names))
    log.write_text(log.read_text() + " End of the simulation\n")


if __name__ == "__main__":
    program = Path(sys.argv[1])
    if program.name == "xmeshfem3D":
        Path("OUTPUT_FILES/output_mesher.txt").write_text(" Version: 8.1.1\n End of mesh generation\n")
    else:
        solve(program.parents[1], Path("OUTPUT_FILES/output_solver.txt"))
