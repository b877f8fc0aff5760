"""The figures of docs/accuracy.md, at 40 s and with default settings. Each test prints what it measures."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from boxtomo import Study, api
from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.local import Profiles
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.sources import moment_step
from boxtomo.workflow.history import History
from boxtomo.workflow.simulation import simulate_runs
from boxtomo.workflow.study import OpenStudy

from helpers.against_modes import STATIONS, ocean_errors
from helpers.media import DEFAULT, TENSOR, Lumps, kinetic_energy, medium_of, place, push, rugged, simulate, stations_at
from helpers.mineos import BAND, CARD, Case, error_percent, mode_errors
from helpers.mode_kernels import against_solver, kernels_about, smooth_anomaly, surface_wave_on
from helpers.overtones import overtone_comparison, overtone_study
from helpers.studies import command, make_study, mineos_errors

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("gravity", "table"), [("full", "modes_A"), ("cowling", "modes_A_cowling")])
def test_all_modes_to_25_mhz(shared, earth, gravity, table):
    frequency, q, _ = mode_errors(compute_modes(earth, 0.025, gravity), shared / f"reference/mineos/{table}.csv", 25)
    print(f"\n{gravity}: {q.size} modes; worst frequency {frequency.max():.1e}; Q within 1%: {np.mean(q < 0.01):.2%}")
    assert np.mean((frequency < 1e-4) & (q < 0.01)) >= 0.99


@pytest.mark.parametrize(
    ("solver", "name", "duration", "limit"),
    [("outside", "R", 1000, 1), ("outside", "T", 3200, 1), ("box", "R", 1000, 3), ("box", "T", 3200, 3)],
)
def test_seismograms_against_mineos(shared, tmp_path, solver, name, duration, limit):
    case = Case(shared / "reference/mineos", name)
    config = "box: {latitude: 40, longitude: -105, width_deg: 24, height_deg: 24}\n"
    make_study(tmp_path, f"{config}duration_s: {duration}\nmodel: {{reference: '{CARD}'}}", [case.event], case.stations)
    command("simulate", tmp_path, "--output", tmp_path / "out", "--solver", solver)
    key = "displacement_cowling" if solver == "box" else "displacement"
    errors = mineos_errors(tmp_path / "out" / f"{name}.h5", case, key, duration)
    print(f"\n{solver}, case {name}: Z, N, E errors {errors.round(2)} %")
    assert errors.max() < limit


def test_edges_against_a_much_larger_box():
    """The stations lie one degree from an edge or a corner."""
    earth, box, sampling = prem().without_ocean(), Box(40, -105, 10, 10, 400), Sampling.spanning(0, 700, 2)
    sources = [(-3, 1, 15e3), (0, 0, 150e3), (-4, -4, 30e3), (4.5, -3, 350e3)]
    events = [Event(f"e{n}", 0, *place(box, x, y), depth, TENSOR) for n, (x, y, depth) in enumerate(sources)]
    stations = stations_at(box, [(4, 0), (4, 4), (0, 4), (-4, 4), (-4, -1), (1, -4)])
    near, far = (
        np.array(simulate(medium_of(earth, size, None, DEFAULT, BAND), None, events, stations, sampling, False))
        for size in (box, replace(box, width_deg=28, height_deg=28))
    )
    errors = 100 * np.linalg.norm(near - far, axis=(2, 3)) / np.linalg.norm(far, axis=(2, 3))
    by_component = np.max([error_percent(*pair) for pair in zip(near, far, strict=True)], axis=0)
    print(f"\nedges: Z, N, E of the worst event {by_component.round(2)} %; worst record {errors.max():.2f} %")
    assert errors.max() < 1


@pytest.mark.parametrize("kind", ["plain", "rugged", "core"])
def test_kinetic_energy_over_20000_s(kind):
    """All have anisotropy and gravity. The last two have no attenuation that could hide a growth, and a force that
    leaves no static offset: rounding an offset keeps up a noise of about 1e-9, which would hide it too."""
    box, elastic = Box(40, -105, 3, 2, 200), prem().without_attenuation()
    if kind == "plain":
        medium = medium_of(prem().without_ocean(), box, Lumps(), DEFAULT, BAND)
    elif kind == "rugged":
        medium = medium_of(elastic, box, Lumps(), DEFAULT, BAND, **rugged())
    else:
        medium = medium_of(elastic, box, Lumps(), replace(DEFAULT, core_reflections=True), BAND)
    source = moment_step(medium, Event("e", 0, 40.3, -104.5, 20e3, TENSOR), TimeSplines.for_band(BAND))
    source = source if kind == "plain" else push(medium, box.points(0.007, 0.005), 20e3, 0)
    highest = [part.max() for part in np.array_split(kinetic_energy(medium, source, 20000, 40)[1], 10)]
    print(f"\n{kind}: highest kinetic energy in each 2000 s: {' '.join(f'{value:.0e}' for value in highest)}")
    assert highest[-1] < 1e-6 and np.all(highest[1:] < 1.2 * np.minimum.accumulate(highest)[:-1])


@pytest.mark.parametrize("depth", [3e3, 6e3])
def test_ocean_against_modes_at_40_s(depth):
    wet, dry = ocean_errors(BAND, depth, STATIONS, 600)
    print(f"\n{depth:.0f} m of water: {wet.round(2)} %; against modes without it {dry.round(1)} %")
    assert wet.max() < 2


def test_surface_wave_kernels_at_40_s(tmp_path):
    events = [Event("regional", 1e9, 42, -113, 20e3, TENSOR), Event("teleseism", 1.1e9, 44, -130, 30e3, TENSOR)]
    stations = [Station("XX.A", 37, -98), Station("XX.B", 39, -97.5), Station("XX.C", 41, -97.5)]
    config = "box: {latitude: 40, longitude: -105, width_deg: 13, height_deg: 9, depth_km: 400}\nduration_s: 950"
    study, sampling = OpenStudy(make_study(tmp_path, config, events, stations)), Sampling.spanning(0, 950, 5)
    start, model = smooth_anomaly(study.domain.earth, study.domain.box, study.starting_model.blend, 1.0, 3.0)
    before, after = (
        dict(simulate_runs(study, m, study.runs(events), stations, lambda _: sampling, "", True))
        for m in (start, model)
    )
    kernels = kernels_about(start, study.domain.modes, BAND)
    for run in before:
        case = kernels, BAND, model, run.event, stations, sampling.times, before[run], after[run]
        found = np.array([against_solver(*case, surface_wave_on(component)) for component in range(3)])
        for name, (correlation, ratio) in zip(("PAVA", "NACT"), found.transpose(1, 2, 0), strict=True):
            print(f"\n{name}, {run.event.name}: Z, L, T correlation {correlation.round(3)}, ratio {ratio.round(2)}")
        assert found[..., 0].min() > 0.9


def test_nact_beats_pava_on_overtones(tmp_path):
    found = overtone_comparison(OpenStudy(overtone_study(tmp_path)))
    print(f"\nCorrelation and amplitude ratio, PAVA then NACT: {found}")
    assert all(nact >= 0.8 and nact > pava for (pava, _), (nact, _) in found.values())


def test_raw_counts_give_packets_on_every_component(shared, tmp_path):
    make_study(tmp_path, "box: {latitude: 34.3, longitude: -117.3, width_deg: 4.5, height_deg: 3.5, depth_km: 300}")
    command("add", tmp_path, shared / "data/izu2012_socal")
    print("\n" + command("run", tmp_path, "--iterations", 0).stdout)
    (start,) = api.status(tmp_path)["iterations"]
    assert min(start["accepted_by_component"].values()) >= 10


def against_published_hawaii(study, shared):
    """The correlation of local phase velocities at their stations in the box, and the ratio of the scatters."""
    table = pd.read_csv(shared / "data/hawaii_reference/local_phase_velocity.csv")
    model = History.latest(study).model()
    points = geometry.from_geographic(table.latitude.values, table.longitude.values)
    inside = model.box.contains(points)
    ours = Profiles.under(model.ground, model, points[inside], 50.0).phase_velocity(False, np.array([50.0]))[:, 0] / 1e3
    theirs = table.velocity_km_s.values[inside]
    return np.corrcoef(ours, theirs)[0, 1], ours.std() / theirs.std()


def test_hawaii(shared, tmp_path):
    shutil.copy(Path(__file__).parents[2] / "examples/hawaii/boxtomo.yaml", tmp_path)
    for name in ("semucb_wm1", "crust_topo/ETOPO5_1x1_filtre.dat.gz"):
        (tmp_path / Path(name).name).symlink_to(shared / "data" / name)
    records = [shared / "data" / name for name in ("hawaii_plume_obs", "hawaii_plume_more")]
    command("add", tmp_path, *records, "--units", "displacement")
    print("\n" + command("run", tmp_path).stdout)
    status = json.loads(command("status", tmp_path, "--json").stdout)
    first, *_, last = status["iterations"]
    assert last["misfit"] < first["misfit"] and not api.check(tmp_path).flags
    correlation, ratio = against_published_hawaii(tmp_path, shared)
    print(f"Phase velocities at 50 s correlate at {correlation:.3f}, with {ratio:.2f} times the published scatter.")
    assert correlation > 0.85 and 1 / 1.4 < ratio < 1.4
    start, model = (Study(tmp_path).model(iteration).vs.sel(depth=250) for iteration in (0, None))
    assert np.abs(model / start - 1).max() < 0.04
    rows = csv.DictReader(Path(status["folder"], "wavepackets.csv").read_text().splitlines())
    reasons = [row["reason"].split(":")[0] for row in rows if row["station"] in ("XX.PL45", "XX.PL50")]
    assert all(reasons) and reasons.count("dead") > 0.9 * len(reasons)
    with (tmp_path / "boxtomo.yaml").open("a") as config:
        config.write("outside: {path_average: false}")
    print(command("run", tmp_path, "--iterations", 0).stdout)
    (plain,) = api.status(tmp_path)["iterations"]
    assert first["before_calibration"]["misfit"] < plain["before_calibration"]["misfit"]


def against_semucb(study, semucb):
    """The correlation of ln Vsh at 100 km, over the box."""
    other = make_study(study / "semucb", (study / "boxtomo.yaml").read_text())
    config = yaml.safe_load((other / "boxtomo.yaml").read_text()) | {"model": {"start": str(semucb)}}
    (other / "boxtomo.yaml").write_text(yaml.safe_dump(config))
    ours = Study(study).model().vsh.sel(depth=100)
    theirs = Study(other).model().vsh.sel(depth=100).interp_like(ours)
    points = geometry.from_geographic(*np.meshgrid(ours.latitude, ours.longitude, indexing="ij"))
    inside = OpenStudy(study).domain.box.contains(points) & np.isfinite(theirs.values)
    return np.corrcoef(np.log(ours.values[inside]), np.log(theirs.values[inside]))[0, 1]


def test_love_waves(shared, tmp_path):
    shutil.copy(Path(__file__).parents[2] / "examples/love_waves/boxtomo.yaml", tmp_path)
    (tmp_path / "semucb_wm1").symlink_to(shared / "data/semucb_wm1")
    command("add", tmp_path, shared / "data/na_gsn_love", "--units", "displacement")
    print("\n" + command("run", tmp_path).stdout)
    correlation = against_semucb(tmp_path, shared / "data/semucb_wm1")
    print(f"Vsh at 100 km correlates at {correlation:.2f} with SEMUCB-WM1's.")
    findings = {finding.name: finding for finding in api.check(tmp_path).findings}
    left_out = findings["held_out"].figures
    assert correlation > 0.65 and left_out["misfit"] < 0.95 * left_out["first_misfit"]
    assert findings["resolution"].flag
