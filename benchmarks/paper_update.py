"""One model update at the paper's scale, beside the cost of that iteration's simulations as `plan` gives it.

The study is examples/north_america, with real events and stations. Mode sums stand in for the synthetics, and the
same a little late and noisy for the records; from there on the work is that of `run`.
"""

import argparse
import resource
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml
from timing import SHARED, machine

from boxtomo import api
from boxtomo.data.stations import station_frames
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.measure.calibration import path_offsets
from boxtomo.measure.fit import fit_packets, with_redundancy
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.wavefield.seismograms import Placement
from boxtomo.workflow.config import USUAL_DATA_ERROR
from boxtomo.workflow.schedule import step_of
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.kernels import Kernels, stored_jacobians
from boxtomo.workflow.terms.measuring import thresholds
from boxtomo.workflow.terms.observations import measurement_sampling, picked

EVENTS = {Placement.REGIONAL: 155, Placement.TELESEISMIC: 122}
SOURCES = SHARED / "data/na_events_stations"
spent: Counter[str] = Counter()


@contextmanager
def charged_to(name: str) -> Iterator[None]:
    started = time.process_time()
    yield
    spent[name] += time.process_time() - started


def paper_study(folder: Path) -> OpenStudy:
    config = yaml.safe_load((Path(__file__).parents[1] / "examples/north_america/boxtomo.yaml").read_text())
    config["model"] = {
        "start": str(SHARED / "data/semucb_wm1"),
        "topography": str(SHARED / "data/crust_topo/ETOPO5_1x1_filtre.dat.gz"),
    }
    (folder / "boxtomo.yaml").write_text(yaml.safe_dump(config | {"dispersion": None}))
    api.add(folder, [*sorted(SOURCES.glob("*.ndk")), SOURCES / "STATIONS_global_with_TA"])
    study, random, chosen = OpenStudy(folder), np.random.default_rng(0), {}
    for placement, count in EVENTS.items():
        events = [event for event in study.events if study.domain.placement(event) == placement]
        chosen |= {events[n].name: events[n] for n in sorted(random.permutation(len(events))[:count])}
    study.data_index.events = chosen
    study.data_index.save()
    api.dispersion(folder, folder / config["dispersion"]["rayleigh"])
    (folder / "boxtomo.yaml").write_text(yaml.safe_dump(config))
    return OpenStudy(folder)


def made_up(study: OpenStudy, run, stations: list, random: np.random.Generator) -> np.ndarray:
    """[record | synthetic, station, ZLT, time]"""
    times = measurement_sampling(study, run).times
    synthetics = BandAcceleration(study.domain.band_modes, run.event, study.domain.band).seismograms(stations, times)
    delays = 2 * np.sin(20 * station_frames(stations)[:, 0, :2]).sum(axis=1) + random.normal(size=len(stations))
    return np.array([synthetics - delays[:, None, None] * np.gradient(synthetics, times, axis=-1), synthetics], float)


def measured(study: OpenStudy, wanted: int) -> list[tuple]:
    """Each event's run, stations and accepted packets. Events take random stations until there are enough."""
    runs, random, found, per_path, count = study.runs(study.events), np.random.default_rng(1), [], 4.0, 0
    for number, run in enumerate(runs):
        share = max(5, int(np.ceil(1.03 * (wanted - count) / (len(runs) - number) / per_path)))
        stations = [study.box_stations[n] for n in sorted(random.permutation(len(study.box_stations))[:share])]
        traces = made_up(study, run, stations, random)
        found.append((run, stations, traces, picked(study, run, stations, traces[0])))
        count += sum(not packet.problem for packet in found[-1][3])
        per_path = max(count / sum(len(event[1]) for event in found), 1)
    points = [station_frames(stations)[:, 0] for _, stations, _, _ in found]
    with charged_to("redundancy"):
        radius = 1e3 * study.config.measurement.redundancy_radius_km / study.domain.earth.radius
        shared = with_redundancy([e[3] for e in found], np.array([run.event.point for run in runs]), points, radius)
    for number, (run, stations, traces, _) in enumerate(found):
        with charged_to("calibration and fit"):
            offsets, step = path_offsets(run.event.point, points[number]), measurement_sampling(study, run).step
            fits = fit_packets(shared[number], *traces, offsets, study.domain.band, step)[0]
            found[number] = run, stations, [fit for fit in fits if not fit.rejection(thresholds(study))]
    return [event for event in found if event[2]]


def update(study: OpenStudy, events: list[tuple]) -> None:
    model, step, paths = study.starting_model, step_of(study, 1), []
    with charged_to("kernels"):
        kernels = Kernels(study, model)
        for number, (run, stations, fits) in enumerate(events):
            paths.append(study.folder / f"equations-{number}.npz")
            kernels.jacobian(run.event, stations, fits, step, measurement_sampling(study, run).step).save(paths[-1])
        del kernels
    with charged_to("dispersion kernels"):
        paths.append(study.folder / "equations-maps.npz")
        weight = step.dispersion_weight * (100 * USUAL_DATA_ERROR / study.config.dispersion.error_percent) ** 2
        study.curves.jacobian(model, weight).save(paths[-1])
    print(
        f"Jacobians on disk: {sum(path.stat().st_size for path in paths) / 1e9:.2f} GB; {dict(spent)}",
        flush=True,
    )
    with charged_to("solution"):
        jacobians = {("all", name): one for name, one in stored_jacobians({p.stem: p for p in paths}).items()}
        problem = LinearProblem(jacobians, study.parametrisation(model, step.fields).prior_sqrt(step.fields))
        found = problem.models(model.coefficients, [step.data_error])[0]
    before, after = problem.predicted_misfits(np.concatenate([0 * found, found], axis=-1))["all"]
    print(f"The predicted misfit falls from {before:.4f} to {after:.4f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=240_000)
    wanted = parser.parse_args().packets
    with tempfile.TemporaryDirectory() as name:
        study = paper_study(Path(name))
        study.domain.ensure_outside()
        events = measured(study, wanted)
        packets = sum(len(fits) for _, _, fits in events)
        paths = sum(len({fit.packet.station for fit in fits}) for _, _, fits in events)
        sizes = f"{len(events)} events, {paths} paths, {packets} packets, {study.starting_model.coefficients.size}"
        print(f"{machine()}\n{sizes} unknowns, {np.isfinite(study.curves.velocities).sum()} map values", flush=True)
        update(study, events)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(*(f"{part}: {seconds:.0f} s" for part, seconds in spent.items()), sep="\n")
        print(f"Peak memory: {memory / 1e9:.1f} GB", flush=True)
        del events
        simulations = api.plan(name).cpu_seconds
    print(
        f"CPU time: {spent.total():.0f} s, or {spent.total() / simulations:.1%} of the simulations' {simulations:.0f} s"
    )


if __name__ == "__main__":
    main()
