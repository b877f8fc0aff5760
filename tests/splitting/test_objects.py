"""The commands on splitting give the same numbers for objects as for files, and never write over their inputs."""

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr

from boxtomo import api
from boxtomo.data.columns import write_columns

from helpers.delay_cases import checkers, recorded, survey, wave_times
from helpers.splitting_cases import write_array
from helpers.studies import command

CENTRE = -42, 179
COARSE = {"damping": 1.0, "smoothing_km": 150, "cell_km": 150, "bottom_km": 200}


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    write_array(folder, "SKS", 105, 75)
    return folder


@pytest.fixture(scope="module")
def delays(tmp_path_factory):
    rows = survey(9, 300, 6, 40, CENTRE)
    path = tmp_path_factory.mktemp("tables") / "delays.csv"
    write_columns(path, recorded(rows, wave_times(rows, checkers(CENTRE), 200), noise=0.1).columns())
    return path


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """The working directory, which also takes temporary files."""
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    return folder


@pytest.mark.parametrize(("function", "options"), [("measure", {}), ("delays", {"axis_deg": 33})])
def test_a_stream_gives_the_table_that_its_files_give(tmp_path, empty_folder, records, function, options):
    measure = getattr(api, f"splitting_{function}")
    stream = obspy.read(records / "*.sac")
    untouched = stream.copy()
    measure(records, tmp_path / "table.csv", **options)
    table = measure(stream, **options).result
    assert len(table) == 10 and stream == untouched and not any(empty_folder.iterdir())
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "table.csv"), check_exact=True)


@pytest.mark.parametrize(("function", "options"), [("invert", {}), ("resolution", {"size_km": 300})])
def test_dataframes_give_the_model_that_their_files_give(tmp_path, empty_folder, delays, function, options):
    solve = getattr(api, f"splitting_{function}")
    frames = {
        "crust": pd.DataFrame({"latitude": [-42, -41], "longitude": [179, 178], "moho_km": [40, 30]}),
        "anisotropy_region": pd.DataFrame({"latitude": [-50, -50, -30, -30], "longitude": [179, -170, -170, 179]}),
    }
    files = {name: tmp_path / f"{name}.csv" for name in frames}
    for name, frame in frames.items():
        frame.to_csv(files[name], index=False)
    solve(delays, tmp_path / "model.nc", **files, **options, **COARSE)
    table = pd.read_csv(delays)
    outcome = solve(table, **frames, **options, **COARSE)
    assert outcome.output is outcome.figure is None and not any(empty_folder.iterdir())
    assert table.equals(pd.read_csv(delays)) and np.abs(outcome.result.anisotropy).max() > 0
    xr.testing.assert_equal(outcome.result, xr.load_dataset(tmp_path / "model.nc"))


def test_results_pass_from_command_to_command_as_their_files_do(tmp_path, records):
    splits = api.splitting_measure(records, tmp_path / "splits.csv")
    model = api.splitting_invert(splits, tmp_path / "model.nc", axis_deg=33, **COARSE)
    api.splitting_predict(model.output, splits.written.output, tmp_path / "predicted.csv")
    predicted = api.splitting_predict(model, splits).result
    assert predicted.predicted_null.dtype == predicted.null.dtype == bool and predicted.predicted_delay_s.max() > 0
    pd.testing.assert_frame_equal(predicted, pd.read_csv(tmp_path / "predicted.csv"), check_exact=True)


def test_a_crust_may_be_a_dataset(tmp_path, delays):
    axes = {"latitude": [-60.0, -20], "longitude": [170.0, 190]}
    crust = xr.Dataset({"moho": (tuple(axes), [[50.0, 20], [50, 20]])}, axes)
    crust.to_netcdf(tmp_path / "moho.nc")
    of_file, of_dataset, of_none = (
        api.splitting_invert(delays, crust=given, **COARSE).result for given in (tmp_path / "moho.nc", crust, None)
    )
    assert of_dataset.equals(of_file) and not of_dataset.equals(of_none)


def test_objects_pass_the_checks_of_files(delays):
    table = pd.read_csv(delays)
    with pytest.raises(api.InputError, match=r"<DataFrame tables>, line 0: has period_s 1000"):
        api.splitting_invert(table.assign(period_s=1000))
    with pytest.raises(api.InputError, match=r"<DataFrame model>: cannot be used here\. Give a path or a Dataset"):
        api.splitting_predict(table, table)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("m.nc.residuals.csv", ("invert", "m.nc.residuals.csv", "--output", "m.nc")),
        ("m.nc.l_curves.csv", ("invert", "TABLE", "--anisotropy-region", "m.nc.l_curves.csv", "--output", "m.nc")),
        ("m.nc.left_out.csv", ("resolution", "m.nc.left_out.csv", "--output", "m.nc")),
        ("m.nc", ("invert", "TABLE", "--crust", "m.nc", "--output", "m.nc")),
        ("t.csv", ("predict", "TABLE", "t.csv", "--output", "t.csv")),
        ("t.csv", ("measure", "t.csv", "--output", "t.csv")),
        ("t.csv", ("delays", ".", "--output", "t.csv")),
    ],
)
def test_no_input_is_written_over(empty_folder, delays, name, words):
    (empty_folder / name).write_bytes(delays.read_bytes())
    printed = command("splitting", *(delays if word == "TABLE" else word for word in words), status=2).output
    assert f"{name}: is an input of this command" in printed
    assert [path.read_bytes() for path in empty_folder.iterdir()] == [delays.read_bytes()]


@pytest.mark.parametrize(
    ("function", "name", "value", "message"),
    [
        ("measure", "min_snr", 999, "under 999 times the noise"),
        ("measure", "least_snr", 999, "under 999 times the noise"),
        ("measure", "longest_delay_s", 0.01, "max-delay-s is 0.01, for a window of 30 s"),
        ("delays", "largest_delay_s", 31, "max-delay-s is 31"),
        ("delays", "least_correlation", 1, "fewer than 3 traces"),
        ("delays", "window_s", (0, 5), "less than the shortest period, 8 s"),
    ],
)
def test_an_option_acts_under_either_of_its_names(records, function, name, value, message):
    with pytest.raises(api.InputError, match=message):
        getattr(api, f"splitting_{function}")(records, **{name: value})
