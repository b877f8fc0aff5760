"""The commands on surface waves give the same numbers for objects as for files, and spare their inputs."""

import tempfile

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray

from boxtomo import api

from helpers.surface_cases import HEADING, all_pairs, path_velocities

LINE = pd.DataFrame({"latitude": [33, 36], "longitude": [-74, -74]})
LAYERS = pd.DataFrame({"latitude": [33, 36], "longitude": [-74, -74], "crust_km": [25, 32], "water_km": [1, np.nan]})
CRUST = xarray.Dataset(
    {"thickness": (("latitude", "longitude"), [[30.0, 35], [33, 40]], {"units": "km"})},
    {"latitude": [20.0, 50], "longitude": [-90.0, -60]},
)
QUICK = {"cell_deg": 1, "correlation_km": 200, "threads": 1}


@pytest.fixture(scope="module")
def paths():
    """Rayleigh waves at three periods between eight stations."""
    places = all_pairs(np.random.default_rng(0).uniform([33, -76], [36, -72], (8, 2)))
    speeds = path_velocities(places, lambda latitude, longitude, azimuth: 1 + 0.01 * np.sin(2 * latitude))
    rows = [np.column_stack([places, 0 * speeds + period, (3.4 + period / 80) * speeds]) for period in (20, 30, 45)]
    return pd.DataFrame(np.vstack(rows), columns=HEADING.split(","))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder, which also gets all temporary files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def test_obspy_objects_give_the_velocities_of_their_files(folder, shared):
    source = shared / "data/izu2012_socal"
    records = sorted(source.glob("waveforms/CI.ADO.*"))
    event, station = source / "event.ndk", source / "stations/CI.ADO.xml"
    stream = obspy.Stream([obspy.read(path)[0] for path in records])
    before = stream.copy()
    options = {"periods_s": [200, 250], "crust": CRUST, "threads": 1}
    of_objects = api.surface_measure([stream, obspy.read_events(event), obspy.read_inventory(station)], **options)
    assert stream == before and not list(folder.iterdir())
    api.surface_measure([*records, event, station], "paths.csv", **options)
    pd.testing.assert_frame_equal(of_objects.result, pd.read_csv("paths.csv"))


def test_dataframes_give_the_maps_of_their_files(paths, folder):
    before = paths.copy()
    of_objects = api.surface_map(paths, break_line=LINE, **QUICK)
    assert of_objects.output is None and of_objects.figure is None and not list(folder.iterdir())
    assert paths.equals(before)
    paths.to_csv("paths.csv", index=False)
    LINE.to_csv("line.csv", index=False)
    api.surface_map("paths.csv", "maps.nc", break_line="line.csv", **QUICK)
    xarray.testing.assert_identical(of_objects.result, xarray.load_dataset("maps.nc"))


def test_datasets_and_earlier_results_give_the_model_of_their_files(paths, folder):
    maps = api.surface_map(paths, **QUICK)
    before = maps.result.copy(deep=True)
    options = {"cell_deg": 2, "threads": 1}
    of_objects = api.surface_depth(maps, layers=LAYERS, crust=CRUST, **options)
    assert not list(folder.iterdir()) and maps.result.identical(before)
    maps.result.to_netcdf("maps.nc")
    CRUST.to_netcdf("crust.nc")
    LAYERS.to_csv("layers.csv", index=False)
    api.surface_depth("maps.nc", "model.nc", layers="layers.csv", crust="crust.nc", **options)
    xarray.testing.assert_identical(of_objects.result, xarray.load_dataset("model.nc"))
    assert np.isfinite(of_objects.result.vsv).any()


def test_objects_pass_the_checks_of_files(paths):
    with pytest.raises(api.InputError, match=r"<DataFrame tables>, line 0: has a velocity of 3\d\d\d"):
        api.surface_map(paths.assign(velocity_km_s=1e3 * paths.velocity_km_s))
    with pytest.raises(api.InputError, match=r"<Dataset maps\[0\]>: has no period axis"):
        api.surface_depth([CRUST])
    with pytest.raises(api.InputError, match="Give a path or a Dataset"):
        api.surface_depth(paths)


@pytest.mark.parametrize(
    ("command", "output", "options"),
    [
        (api.surface_measure, "out.csv", {"reference": "out.csv"}),
        (api.surface_map, "out.nc", {"start": "out.nc", "kernels": "finite"}),
        (api.surface_map, "out.nc", {"break_line": "out.nc.left_out.csv"}),
        (api.surface_depth, "out.nc", {"crust": "out.nc"}),
        (api.surface_depth, "out.nc", {"layers": "out.nc.png"}),
    ],
)
def test_no_command_writes_over_a_file_that_an_option_names(folder, command, output, options):
    precious = folder / next(iter(options.values()))
    precious.write_text("precious")
    with pytest.raises(api.InputError, match="is an input of this command"):
        command(folder / "data", output, **options)
    assert precious.read_text() == "precious"
