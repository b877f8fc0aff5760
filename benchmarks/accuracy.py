"""Cost and error of mesh.points_per_wavelength, on Mineos' regional case: the whole command, on one thread."""

import argparse
import tempfile
from pathlib import Path

from timing import case_study, machine, mineos_case, timed_command

from boxtomo.workflow.study import OpenStudy

from helpers.studies import mineos_errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("points", type=float, nargs="*", default=[4, 5, 6, 8])
    case = mineos_case("R")
    print(machine())
    for points in parser.parse_args().points:
        with tempfile.TemporaryDirectory() as folder:
            study = case_study(Path(folder), case, 1000, settings=f"mesh: {{points_per_wavelength: {points}}}")
            cost = timed_command("simulate", study, "--output", study / "out", "--threads", 1)
            errors = mineos_errors(study / "out/R.h5", case, "displacement_cowling", 1000)
            elements = OpenStudy(study).domain.mesh.element_count
            print(
                f"{points:g}: {elements} elements, {cost.cpu:.0f} s, {errors.round(1)} %",
                flush=True,
            )


if __name__ == "__main__":
    main()
