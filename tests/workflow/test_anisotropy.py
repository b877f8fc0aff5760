"""Azimuthal anisotropy and lateral changes of Q: in the solver, in files, and recovered."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest

from boxtomo import api
from boxtomo.data.band import Sampling
from boxtomo.data.stations import station_frames
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.emc import further_fields, write_emc
from boxtomo.earth.model import FIELDS
from boxtomo.earth.prem import prem
from boxtomo.modes.radial_mesh import gauss_rule
from boxtomo.modes.sensitivity import depth_sensitivity
from boxtomo.support.errors import InputError
from boxtomo.workflow.history import History
from boxtomo.workflow.simulation import medium_of, simulate_runs
from boxtomo.workflow.study import OpenStudy

from helpers.mode_kernels import against_solver, kernels_about, surface_wave_on
from helpers.synthetic import (
    LEAN,
    Synthetic,
    around,
    blob,
    event_ring,
    events_at,
    paper_method,
    station_grid,
    station_ring,
)

BAND = {"periods_s": [100, 130, 250, 400]}


def explosion(box, *place):
    return replace(events_at([around(box, *place)])[0], depth=10e3, moment_tensor=(1e18, 1e18, 1e18, 0, 0, 0))


def in_layer(strength):
    return lambda x, y, z: strength * np.exp(-(((z - 170) / 110) ** 4))


@pytest.mark.slow
def test_rayleigh_phase_velocity_follows_cos_two_psi(tmp_path):
    """Between two rings of stations, and over the band, since overtones interfere at any one period. So far north, the
    solver's north and the true one differ by up to 30 degrees."""
    box, fast, sampling = Box(62, 30, 42, 42, 400), np.radians(35), Sampling.spanning(-500, 1500, 12.5)
    event = explosion(box, 0, 0)
    stations = station_ring(box, 12, 9, "A") + station_ring(box, 12, 17, "B")
    truth = {"gc": in_layer(0.04 * np.cos(2 * fast)), "gs": in_layer(0.04 * np.sin(2 * fast))}
    study = Synthetic(
        {"box": vars(box), "band": BAND, "mesh": LEAN | {"points_per_wavelength": 6, "absorbing_elements": 2}},
        [event],
        stations,
        truth,
    ).true_study(tmp_path)
    before, after = (
        next(simulate_runs(study, model, study.runs([event]), stations, lambda _: sampling, ""))[1][:, 0]
        for model in (None, study.starting_model)
    )
    modes, (depths, weights) = study.domain.modes, gauss_rule(np.arange(0, 400e3, 25e3), 3)
    branch = modes.select(
        (modes.overtone == 0) & ~modes.toroidal & (study.domain.band.gain(modes.angular_frequency / (2 * np.pi)) > 0.5)
    )
    waves = np.exp(-1j * np.outer(sampling.times, branch.angular_frequency))
    inner, outer = np.angle((after @ waves) / (before @ waves)).reshape(2, 12, -1)
    found = (outer - inner).sum(axis=1) / (np.radians(8) * np.sum(branch.degree + 0.5))

    shifts = depth_sensitivity(branch, study.domain.earth, depths, ["gc"])[:, 0] @ (
        weights * in_layer(0.04)(0, 0, depths / 1e3)
    )
    amplitude = np.sum(shifts * study.domain.earth.radius / branch.group_velocity) / np.sum(branch.degree + 0.5)
    ends = station_frames(stations[12:])[:, 0]
    points = geometry.along_path(event.point, ends, np.radians(np.linspace(9.2, 16.8, 20)) * np.ones((12, 1)))
    headings = np.cross(geometry.path_pole(event.point, ends)[:, None], points)
    _, north, east = np.moveaxis(
        np.vecdot(geometry.local_frame(*geometry.to_geographic(points)), headings[..., None, :]), -1, 0
    )
    error = np.abs(found - amplitude * np.cos(2 * (np.arctan2(east, north) - fast)).mean(axis=1)).max() / amplitude
    print(f"\ncos 2 psi: amplitude {100 * amplitude:.2f} %, largest error {100 * error:.1f} % of it")
    assert error < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", FIELDS[2:])
def test_mode_kernels_predict_the_solvers_change(tmp_path, name):
    """Of Rayleigh waves alone: the kernels leave out their coupling to Love waves."""
    box, sampling = Box(50, 0, 30, 30, 400), Sampling.spanning(0, 1500, 12.5)
    stations = [station for station in station_grid(box, 3) if station.latitude > 55]
    study = Synthetic({"box": vars(box), "band": BAND}, [explosion(box, 15, 205)], stations).true_study(tmp_path)
    start = study.parametrisation(study.starting_model, ("gc", "gs", "q")).model
    model = start.with_coefficients(
        start.coefficients + (start.basis.knot_fields == name)[:, None] * (0.2 if name == "q" else 0.01)
    )
    before, after = (
        next(simulate_runs(study, m, study.runs(study.events), stations, lambda _: sampling, "", True))[1]
        for m in (start, model)
    )
    case = study.events[0], stations, sampling.times, before, after, surface_wave_on(0)
    correlation, ratio = against_solver(
        kernels_about(start, study.domain.modes, study.domain.band), study.domain.band, model, *case
    ).T
    print(f"\n{name}, PAVA and NACT: correlation {correlation.round(2)}, amplitude {ratio.round(2)}")
    assert correlation.min() > 0.8 and ratio == pytest.approx(1, abs=0.35)


def test_fields_go_out_as_they_came_in(tmp_path):
    box = Box(70, 100, 20, 16, 300)
    truth = {"gc": blob(2, 0, 5, 0.03), "gs": blob(-2, 0, 5, -0.02), "q": blob(0, 0, 5, -0.5)}
    case = Synthetic({"box": vars(box), "band": BAND}, [], [], truth)
    study = case.true_study(tmp_path)
    with netCDF4.Dataset(api.export(tmp_path, tmp_path / "out.nc")) as file:
        points, depths = (
            geometry.from_geographic(file["latitude"][:].data[:, None], file["longitude"][:].data),
            1e3 * file["depth"][5:25].data,
        )
        inside = box.contains(points)
        for name, expected in zip(("gc", "gs", "dlnqmu"), 100 * case.true_fields(points, depths)[2:], strict=True):
            assert np.moveaxis(file[name][5:25].data, 0, -1)[inside] == pytest.approx(
                expected[inside], abs=0.03 * np.abs(expected).max()
            )
    table = np.genfromtxt(api.export(tmp_path, tmp_path / "out.csv"), delimiter=",", names=True)
    assert table["fast_deg"][table["gc_percent"].argmax()] == pytest.approx(165, abs=5)
    with_terms, without = (medium_of(study, model).packed.tables[3] for model in (study.starting_model, None))
    assert with_terms.size and not without.size
    assert len(api.figure(tmp_path, "azimuthal").axes[0].lines) > 100 and api.figure(tmp_path, "q").axes


def test_anisotropy_in_other_units_is_not_misread(tmp_path, caplog):
    (tmp_path / "boxtomo.yaml").write_text(
        "box: {latitude: 0, longitude: 0, width_deg: 8, height_deg: 8}\nmodel: {start: a.nc}"
    )
    axes, further = (
        (np.array([50e3, 200e3]), np.arange(-6.0, 7), np.arange(-6.0, 7)),
        further_fields(np.ones((3, 13, 13, 2)), ["gc"]),
    )
    material = prem().at(6371e3 - axes[0]).perturbed(np.zeros((13, 13, 2)), 0)
    write_emc(tmp_path / "a.nc", *axes, material, {}, further)
    with pytest.raises(InputError, match="its gc exceeds 50%"):
        _ = OpenStudy(tmp_path).domain.start
    write_emc(tmp_path / "a.nc", *axes, material, {}, {"gc": (further["gc"][0] / 100, "GPa", "")})
    assert not OpenStudy(tmp_path).domain.start.further_names and "its gc is left out" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("parameter", ["azimuthal", "q"])
def test_recovery_without_leaking_into_vs(tmp_path, parameter):
    """Vs and xi are free, and zero in truth. Leakage is the rms of what the recovered Vs alone does to the records,
    over that of what the true anomaly does."""
    box, depths = Box(40, -105, 30, 30, 400), np.array([100e3, 130e3, 160e3])
    truth = (
        {"gc": lambda x, y, z: blob(-5, 0, 5, 0.05)(x, y, z), "gs": blob(5, 0, 5, -0.05)}
        if parameter == "azimuthal"
        else {"q": blob(3, -2, 5, -1.0, 150, 110)}
    )
    case = Synthetic(
        {"box": vars(box), "band": {"periods_s": [80, 100, 250, 350]}},
        event_ring(box, 8),
        station_grid(box, 5),
        truth,
        0.01 if parameter == "q" else 0.03,  # that Q changes the records by 3%, and Vs also fits noise
    )
    inversion = {"parameters": ["vs", "xi", parameter], "method": "combined", "data_error": 0.05}
    inversion |= {"iterations": 2 if parameter == "q" else 6, "azimuthal": {"horizontal_length_km": 400}}
    folder = case.study(tmp_path / "study", case.write_records(tmp_path / "true"), **paper_method(inversion))
    api.run(folder)
    study, true_study, points = OpenStudy(folder), OpenStudy(tmp_path / "true"), Box(40, -105, 22, 22, 400).lattice(23)
    model, sampling = History.latest(study.folder).model(), Sampling.spanning(0, 1300, 10)
    of_vs = model.with_coefficients(model.coefficients * (model.basis.knot_fields == "vs")[:, None])
    plain, true, leaked = (
        np.array(
            [
                motion
                for _, motion in simulate_runs(
                    study, own, study.runs(case.events[::4]), case.stations, lambda _: sampling, "", True
                )
            ]
        )
        for own in (None, true_study.starting_model, of_vs)
    )
    leakage = np.divide(
        *(np.linalg.norm((own - plain) / plain.std(axis=(2, 3), keepdims=True)) for own in (leaked, true))
    )
    found, expected = model.further_geographic(points, depths), case.true_fields(points, depths)[2:]
    if parameter == "azimuthal":
        found, expected = (own[0] + 1j * own[1] for own in (found, expected))
        errors = np.degrees(np.abs(np.angle(found / expected)) / 2)[np.abs(expected) > 0.02]
        print(f"\nfast axes where G/L > 2%: median error {np.median(errors):.1f}, largest {errors.max():.1f} degrees")
        assert errors.max() < 15
    else:
        apart = np.degrees(geometry.distance(*(points[own[2, :, 1].argmin()] for own in (found, expected))))
        print(f"\nlowest dlnQ {found[2].min():.2f} (true {expected[2].min():.2f}), {apart:.1f} degrees from its place")
        assert apart < 2.5 and found[2].min() < -max(0.25, 2 * found[2].max())
    print(
        f"leakage into Vs {100 * leakage:.1f} %; largest dlnVs {100 * np.abs(model.at(points, depths)[0]).max():.2f} %"
    )
    assert leakage < 0.2
    assert f"figures/{parameter}.pdf" in api.report(folder).read_text()
