"""Maps of phase velocity: the two papers' recovery tests, published maps, and tables as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial

from boxtomo import api
from boxtomo.data.path_tables import read_paths
from boxtomo.earth import geometry, map_grids
from boxtomo.surface.evidence import Size, most_probable
from boxtomo.surface.membrane import membrane_means

from helpers.studies import command
from helpers.surface_cases import (
    HEADING,
    all_pairs,
    atlantic_paths,
    axis_errors,
    margin_array,
    on_paths,
    path_velocities,
    published_table,
    read_grids,
    sampled,
    write_table,
)


def mapped(folder, places, period, velocities, wave=None, **choices):
    table = write_table(folder / "paths.csv", places, period, velocities, wave)
    return read_grids(api.surface_map(table, folder / "maps.nc", **choices).output)


def patch(latitude, longitude, centre, radius):
    """One within about `radius` degrees."""
    away = np.hypot(latitude - centre[0], (longitude - centre[1]) * np.cos(np.radians(latitude)))
    return np.exp(-((away / radius) ** 4))


def test_silveiras_anomalies_and_anisotropy_return(tmp_path):
    """Appendix A: 5% and 2%, on 1300 paths with 0.25% of noise, at a correlation length of 500 km."""
    random = np.random.default_rng(0)
    anomalies = {(35, -42): -0.05, (12, -55): 0.05, (5, -25): -0.05, (-15, -38): 0.05, (-28, -14): -0.05}
    axes = {(28, -45): 10, (2, -35): 100, (-24, -25): 60}

    def velocity(latitude, longitude, azimuth):
        isotropic = sum(size * patch(latitude, longitude, centre, 10) for centre, size in anomalies.items())
        turned = sum(patch(latitude, longitude, c, 15) * np.cos(2 * (azimuth - np.radians(a))) for c, a in axes.items())
        return 4.1 * (1 + isotropic) * (1 + 0.02 * turned)

    places = atlantic_paths(1300, random)
    found = mapped(
        tmp_path, places, 88, path_velocities(places, velocity) * random.normal(1, 0.0025, 1300), correlation_km=500
    )
    amplitudes = (sampled(found, found["velocity"][0], *np.transpose(list(anomalies))) / 4.1 - 1) / list(
        anomalies.values()
    )
    terms = sampled(found, found["cos2"][0] + 1j * found["sin2"][0], *np.transpose(list(axes)))
    errors = axis_errors(np.degrees(np.angle(terms)) / 2, list(axes.values()))
    print(
        f"\nshares of 5%: {amplitudes.round(2)}; of 2%: {(np.abs(terms) / 2).round(2)}; axes off by {errors.round(1)}"
    )
    assert amplitudes == pytest.approx(1, abs=0.3) and np.abs(terms) == pytest.approx(2, rel=0.3) and errors.max() < 15


@pytest.mark.parametrize("form", ["smooth", "break", "smooth with a break"])
def test_russells_turn_of_the_fast_axis_returns(tmp_path, form):
    """Section 3.2.1: 2% that turn by 90 degrees at a line, with 0.6 s of noise, at 20 s."""
    random, line = np.random.default_rng(1), np.array([[32.0, -73.6], [37.5, -72.0]])

    def eastward(latitude, longitude):
        return longitude - np.interp(latitude, *line.T)

    def velocity(latitude, longitude, azimuth):
        fast = np.radians(np.where(eastward(latitude, longitude) > 0, 115, 25))
        return (3.7 + 0.2 * np.tanh(longitude + 73.5)) * (1 + 0.02 * np.cos(2 * (azimuth - fast)))

    places = margin_array(random)
    lengths = on_paths(places)[3]
    delays = lengths / path_velocities(places, velocity) + random.normal(0, 0.6, len(places))
    np.savetxt(tmp_path / "line.csv", line, delimiter=",", header="latitude,longitude")
    choices = {"break_line": tmp_path / "line.csv" if "break" in form else None, "uniform_anisotropy": form == "break"}
    found = mapped(tmp_path, places, 20, lengths / delays, prior="smoothing", **choices)
    latitude, longitude = np.meshgrid(found["latitude"], found["longitude"], indexing="ij")
    for side, true in ((-1, 25), (1, 115)):
        covered = (side * eastward(latitude, longitude) > 0.6) & (found["resolution"][0] > 0.9)
        term = np.mean((found["cos2"][0] + 1j * found["sin2"][0])[covered])
        error = axis_errors(np.degrees(np.angle(term)) / 2, true)
        print(f"\n{form}, axis {true}: {abs(term):.2f}%, off by {error:.1f} degrees, over {covered.sum()} nodes")
        assert error < 15 and abs(term) == pytest.approx(2, rel=0.3)


def gradient_delays(places, speed, gradient):
    """Of the rays, which are circles, where velocity changes linearly with the distance east of 73 W."""
    x = 6371 * np.radians(places[:, 1::2] + 73) * np.cos(np.radians(places[:, ::2]))
    ends, lengths = speed + gradient * x, on_paths(places)[3]
    return np.arccosh(1 + (gradient * lengths) ** 2 / (2 * ends.prod(axis=1))) / abs(gradient), lengths


@pytest.mark.slow
def test_kernels_lessen_the_false_anisotropy_of_a_gradient(tmp_path):
    """Russell's section 2.4.1, at 13 s: from 3.5 km/s on the shelf to 2.0 over the deep sea."""
    places = margin_array(np.random.default_rng(1))
    delays, lengths = gradient_delays(places, 2.75, -1.5 / 420)
    found = {
        kernels: mapped(
            tmp_path, places, 13, lengths / delays, prior="smoothing", uniform_anisotropy=True, kernels=kernels
        )
        for kernels in ("rays", "finite")
    }
    false = {kernels: own["anisotropy_percent"].max() for kernels, own in found.items()}
    print(f"\nfalse anisotropy: {false['rays']:.2f}% with rays, and {false['finite']:.2f}% with kernels")
    assert axis_errors(found["rays"]["fast_deg"].max(), 0) < 15 and false["rays"] > 0.2
    assert false["finite"] < false["rays"] / 2


@pytest.mark.parametrize("period", [120, 200])
def test_kernels_fit_paths_much_shorter_than_a_wavelength(tmp_path, caplog, period):
    """The paths have 90 to 230 km, which is 0.12 to 0.31 wavelengths at 200 s. At 120 s some are simulated."""
    places = all_pairs(np.array([[34, -74], [34, -73], [35, -74], [35, -72.5], [36, -73.5]]))
    velocities = path_velocities(places, lambda latitude, longitude, _: 3.7 + 0.02 * np.sin(2 * longitude))
    table = write_table(tmp_path / "paths.csv", places, period, velocities)
    outcome = api.surface_map(table, kernels="finite", terms="isotropic", cell_deg=0.5)
    assert outcome.summary["rms_after_percent"] < outcome.summary["rms_before_percent"]
    assert outcome.result.mean_km_s.item() == pytest.approx(velocities.mean(), rel=3e-3)
    assert "the map fits worse" not in caplog.text


def test_a_map_that_fits_worse_than_a_uniform_velocity_is_warned_of(tmp_path, caplog):
    """One gross outlier is left unfitted, so the residuals' rms exceeds the data's scatter about their mean."""
    places = all_pairs(np.array([[34, -74], [34, -73], [35, -74], [35, -72.5], [36, -73.5]]))
    table = write_table(tmp_path / "paths.csv", places, 20, np.r_[4.5, np.full(9, 3.7)])
    api.surface_map(table, terms="isotropic", cell_deg=0.5, deviation_percent=0.01, error_percent=0.1)
    assert "the map fits worse" in caplog.text


def test_a_uniform_membrane_gives_its_own_velocity_on_paths_of_any_length():
    wavelengths = np.array([1.5, 0.02, 0.1, 0.5, 0.2, 0.25, 0.32, 0.35])
    ends = geometry.from_geographic(np.zeros((8, 2)), np.outer(wavelengths * 400 / 111.2, [-0.5, 0.5]))
    grid = map_grids.grid_over(np.array([[-6, 6], [-6, 6]]), 0.5, 0)
    kernels, means = membrane_means(grid, np.full(grid.size, 1 / 4000), 100, ends)
    assert 1 / means == pytest.approx(4000, rel=1.5e-3)
    assert kernels.sum(axis=1) == pytest.approx(1)
    assert ((kernels != 0).sum(axis=1) > 50).tolist() == (wavelengths > 1 / 3).tolist()


def test_membrane_waves_take_the_analytic_time_and_kernels_predict_a_change():
    places = np.array([[33.5, -74, 36.0, -73.8], [34, -74.8, 35, -71.5], [35, -71.5, 33.5, -74]])
    ends, grid = (
        geometry.from_geographic(places[:, ::2], places[:, 1::2]),
        map_grids.grid_over(np.array([[31, 38], [-77, -69]]), 0.1, 0),
    )
    latitude, longitude = np.reshape(np.meshgrid(grid.latitudes, grid.longitudes, indexing="ij"), (2, -1))
    slowness = 1e-3 / (3 - 0.002 * 6371 * np.radians(longitude + 73) * np.cos(np.radians(latitude)))
    kernels, means = membrane_means(grid, slowness, 15, ends)
    assert 1e3 * means == pytest.approx(np.divide(*gradient_delays(places, 3, -0.002)), rel=1.5e-3)
    change = 0.01 * slowness * patch(latitude, longitude, (34.6, -73.6), 0.7)
    assert membrane_means(grid, slowness + change, 15, ends)[1] - means == pytest.approx(kernels @ change, rel=0.1)


def test_four_psi_terms_and_outliers_across_the_date_line(tmp_path):
    random = np.random.default_rng(2)
    places = all_pairs(random.uniform([-50, 172], [-40, 188], (36, 2)))

    def velocity(latitude, longitude, azimuth):
        return (4.4 + 0.1 * np.sin(np.radians(20 * longitude))) * (1 + 0.01 * np.cos(4 * (azimuth - np.radians(20))))

    velocities = path_velocities(places, velocity) * random.normal(1, 0.002, len(places))
    velocities[::40] *= 1.2
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    found = mapped(tmp_path, places, 50, velocities, "Love")
    known = found["resolution"][0] > 0.9
    errors = (found["velocity"][0] - 4.4 - 0.1 * np.sin(np.radians(20 * found["longitude"])))[known]
    assert (
        known.sum() > 200
        and errors.std() < 0.012
        and np.mean(np.abs(errors) < 2 * found["velocity_error"][0][known]) > 0.9
    )
    assert np.median(found["fast4_deg"][0][known]) == pytest.approx(20, abs=3) and 16 <= found["outliers"][0] < 30
    assert np.median(found["anisotropy4_percent"][0][known]) == pytest.approx(1, abs=0.15)
    assert np.median(found["anisotropy_percent"][0][known]) < 0.2


@given(st.integers(3, 30), st.integers(3, 30), st.integers(0, 99))
def test_posterior_is_that_of_the_dense_formula(data, unknowns, seed):
    random = np.random.default_rng(seed)
    design, groups = random.normal(size=(data, unknowns)), np.arange(unknowns) % 2
    prior, values = np.diag(np.take([0.25, 4.0], groups)), random.uniform(-0.5, 0.5, data)
    found = most_probable(design, values, groups, [Size(0.5, True), Size(2.0, True)], Size(1.0, True))
    covariance = np.linalg.inv(design.T @ design + np.linalg.inv(prior))
    assert found.mean == pytest.approx(covariance @ design.T @ values, abs=1e-9)
    assert found.gained(np.arange(unknowns)) == pytest.approx(prior - covariance, abs=1e-9)


def test_evidence_finds_the_sizes_of_model_and_noise():
    random = np.random.default_rng(0)
    design, groups = random.normal(size=(900, 400)), np.arange(400) % 2
    data = design @ random.normal(0, np.take([0.3, 0.03], groups)) + random.normal(0, 0.2, 900)
    found = most_probable(design, data, groups, [Size(0.1), Size(0.1)], Size(1.0))
    assert [*found.deviations[:2], found.error] == pytest.approx([0.3, 0.03, 0.2], rel=0.15)


@pytest.mark.parametrize("periods", [(10, 20, 30), pytest.param(range(5, 41), marks=pytest.mark.slow)])
def test_yunnan_agrees_with_its_authors(tmp_path, shared, periods):
    folder = shared / "data/path_velocities/yunnan"
    rows = published_table(tmp_path / "all.csv", folder / "China_YN_Rayleigh_RS_5-40s.dat.gz").read_text().splitlines()
    (tmp_path / "paths.csv").write_text(
        "\n".join(rows[:1] + [row for row in rows[1:] if int(row.split(",")[4]) in periods])
    )
    command("surface", "map", tmp_path / "paths.csv", "--output", tmp_path / "maps.nc")
    found, theirs = read_grids(tmp_path / "maps.nc"), np.loadtxt(folder / "Period_Azm_reSmp.inv.gz")
    array = spatial.Delaunay(read_paths([tmp_path / "paths.csv"]).places.reshape(-1, 2))
    theirs, correlations, errors = theirs[array.find_simplex(theirs[:, 1::-1]) >= 0], [], []
    for number, period in enumerate(periods):
        longitude, latitude, _, change, _, fast, amplitude = theirs[theirs[:, 2] == period, :7].T
        correlations.append(np.corrcoef(sampled(found, found["velocity"][number], latitude, longitude), change)[0, 1])
        terms = sampled(found, found["cos2"][number] + 1j * found["sin2"][number], latitude, longitude)
        errors.append(axis_errors(np.degrees(np.angle(terms)) / 2, fast)[amplitude > 0.01])
    medians = np.array([np.median(own) for own in errors if own.size])
    print(
        f"\ncorrelations {np.round(correlations, 2)}\nmedian errors of axes {medians.round()}, "
        f"of all {np.median(np.concatenate(errors)):.1f}"
    )
    # Theirs are of a 3-D model, so at the band's ends they rest on other periods. At 40 s there are 63 paths.
    within = [own for own, period in zip(correlations, periods, strict=True) if 10 <= period <= 32]
    print(f"mean correlation {np.mean(correlations):.2f}")
    assert min(within) >= 0.8 and np.mean(correlations) >= 0.8 and np.median(np.concatenate(errors)) <= 25


@given(
    st.sampled_from(",;\t "),
    st.permutations(range(6)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path_factory, separator, order, encoding, reversed_rows):
    rows, path = (
        [[10.5, 350.25, 12, -8, 20, 3.5], [11, -7, 13.5, -9.75, 25, 3.625]],
        tmp_path_factory.mktemp("table") / "t.csv",
    )
    lines = [
        separator.join(str(row[n]).upper() for n in order)
        for row in (HEADING.split(","), *rows[:: -1 if reversed_rows else 1])
    ]
    path.write_text("\r\n".join(lines).replace(".", "," if separator == ";" else "."), encoding)
    found = read_paths([path])
    assert found.places.tolist() == [[[10.5, -9.75], [12, -8]], [[11, -7], [13.5, -9.75]]]
    assert found.velocities.tolist() == [3500, 3625]


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        ("lat1,lon1,lat2,lon2,velocity_km_s\n1,2,3,4,3.5", {}, "has no column period_s"),
        (HEADING + "\n1,2,3,4,20,3500", {}, "line 2: has a velocity of 3500"),
        (HEADING + "\n1,2,3,4,20,3.5\n120,30,3,4,20,3.5", {}, "line 3: .* latitude 120"),
        (HEADING + "\n1,2,3,4,20", {}, "line 2: has '1,2,3,4,20'"),
        (HEADING + "\n1,2,3,4,20,3.5\n#REF!,2,3,4,20,3.5", {}, "line 3: has 'REF!"),
        (HEADING + "\n1,2,1,2,20,3.5", {}, "holds no velocity along a path"),
        (HEADING + "\n1,2,3,4,20,3.5", {"correlation_km": -5}, "correlation-km is -5"),
        (HEADING + "\n1,2,50,60,20,3.5", {"correlation_km": 2}, "nodes"),
    ],
)
def test_bad_input_is_refused(tmp_path, text, choices, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(api.InputError, match=message):
        api.surface_map(tmp_path / "t.csv", tmp_path / "m.nc", **choices)
    assert not (tmp_path / "m.nc").exists()
