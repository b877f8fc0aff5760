"""The joint inversion of a basin and a bedrock station: what it recovers from noisy records and tables, and its time.

Each seed has other noise and other earthquakes. The forward step is timed on one thread, beside disba if that is
installed.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import machine, timed_command

from boxtomo.crust.layers import plane_p_wave, rayleigh_waves
from boxtomo.crust.profile import PARAMETERS, ProfilePrior

from helpers.crust_cases import BASIN, BEDROCK, GRADED_BASIN, PHASE_PERIODS, read_rows, write_station_data

STATIONS = {"BASIN": ((31.0, -93.0), BASIN), "GRADED": ((31.0, -95.0), GRADED_BASIN), "ROCK": ((31.0, -98.0), BEDROCK)}


def microseconds(work: Callable[[], object], count: int) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1e6 * min(times) / count


def forward_step() -> None:
    prior, periods = ProfilePrior((25e3, 45e3)), np.array(PHASE_PERIODS, float)
    shares = np.random.default_rng(0).random((1000, len(PARAMETERS)))
    columns, shallow = prior.columns(prior.models(shares[prior.allows(shares)][:200]))
    ours = microseconds(lambda: rayleigh_waves(columns, periods), len(columns))
    coda = microseconds(lambda: plane_p_wave(shallow, 6e-5, 23, 48, 0.3), len(columns))
    print(f"{columns.shape[1]} layers, {periods.size} periods: velocity and Z/H {ours:.0f} us; P wave {coda:.0f} us")
    try:
        from disba import Ellipticity, PhaseDispersion
    except ImportError:
        return
    phase = microseconds(lambda: [PhaseDispersion(*own.T / 1e3)(periods) for own in columns], len(columns))
    ratio = microseconds(lambda: [Ellipticity(*own.T / 1e3)(periods) for own in columns], len(columns))
    theirs = [PhaseDispersion(*own.T / 1e3)(periods).velocity for own in columns]
    apart = np.abs(1e3 * np.array(theirs) / rayleigh_waves(columns, periods).velocity - 1).max()
    print(f"disba: phase velocity {phase:.0f} us, ellipticity {ratio:.0f} us; velocities differ by {apart:.0e} at most")


def recovery(seed: int, extra: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = [*write_station_data(folder, STATIONS, seed), "--p-waves", folder / "rf", "--output", folder / "out"]
        timed_command("receiver", "compute", folder / "records", "--output", folder / "rf")
        for number, (station, (_, crust)) in enumerate(STATIONS.items()):
            cost = timed_command("crust", "invert", *options, "--station", station, *extra)
            row = read_rows(folder / "out" / "stations.csv")[number]
            truths = sum(layer[0] for layer in crust if layer[2] < 3), sum(layer[0] for layer in crust)
            found = [
                f"{kind} {row[f'{kind}_km']:.2f} +/- {row[f'{kind}_error_km']:.2f}, "
                f"best {row[f'best_{kind}_km']:.2f}, true {true:g}"
                for kind, true in zip(("sediment_thickness", "moho_depth"), truths, strict=True)
            ]
            quality = f"R-hat {row['r_hat']:.3f}, {row['effective_samples']:.0f} samples"
            print(
                f"{seed} {station}: {'; '.join(found)}; {quality}; {cost.wall:.0f} s, {cost.memory / 1e6:.0f} MB",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to crust invert.")
    parser.add_argument("--seeds", type=int, default=6)
    arguments, extra = parser.parse_known_args()
    print(machine())
    forward_step()
    for seed in range(arguments.seeds):
        recovery(seed, extra)


if __name__ == "__main__":
    main()
