"""What every stand-alone command gets from its declaration: checks, objects as inputs, and protected inputs."""

import inspect
import subprocess
import sys
import tempfile

import numpy as np
import obspy
import pandas as pd
import pytest

from boxtomo import api
from boxtomo.cli.methods import GROUPS, declared_commands

from helpers.studies import command

DECLARED = [kind for group in GROUPS for kind in declared_commands(group).values()]


@pytest.fixture
def mohos():
    return pd.DataFrame({"station": ["A", "B"], "latitude": [40, 41], "longitude": [10, 10], "thickness_km": [30, 35]})


@pytest.mark.parametrize("kind", DECLARED, ids=lambda kind: kind.command)
def test_help_and_signature_name_every_option(kind):
    text = command(*kind.command.split(), "--help").output
    parameters = inspect.signature(getattr(api, kind.command.replace(" ", "_"))).parameters
    for field in kind.declarations().values():
        assert field.name in parameters
        assert field.name.upper() in text if field.is_argument else all(f"--{flag}" in text for flag in field.flags)


def test_help_imports_no_heavy_library():
    program = """
import sys
from boxtomo.cli.main import main
from boxtomo.cli.methods import GROUPS
for group in GROUPS:
    main([group, "--help"], standalone_mode=False)
assert not {"scipy", "obspy", "pandas", "xarray", "matplotlib"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gaussian": np.nan}, "gaussian is nan. Use a value from 0.2 to 20"),
        ({"gaussian": "wide"}, "gaussian is 'wide'"),
        ({"rotation": "lqt"}, "Use one of psv, zrt"),
        ({"distances_deg": (30,)}, "Give 2 values"),
        ({"distances_deg": np.array([90, 30])}, "distances-deg is 90 30. Give two numbers, the lower first"),
        ({"min_snr": 2, "least_snr": 3}, "least_snr is another name for min_snr"),
        ({"paths": []}, "nothing to work on"),
        ({"paths": obspy.Stream()}, "<Stream paths>: holds no trace"),
        ({"paths": [{"station": "A"}]}, r"<dict paths\[0\]>: holds no events, stations or records"),
    ],
)
def test_wrong_options_get_one_message(options, message):
    with pytest.raises(api.InputError, match=message):
        api.receiver_compute(**{"paths": "records"} | options)


def test_a_dataframe_passes_the_checks_of_a_file(mohos):
    with pytest.raises(api.InputError, match=r"<DataFrame tables>, line 1: has moho_depth_km 35000.*check the unit"):
        api.crust_assemble(mohos.assign(thickness_km=[30, 35e3]))
    with pytest.raises(api.InputError, match="line 0: has no latitude"):
        api.crust_assemble(mohos.assign(latitude=[np.nan, 41]))
    with pytest.raises(api.InputError, match="has no column longitude"):
        api.crust_assemble(mohos.drop(columns="longitude"))


def test_without_an_output_no_file_is_left(mohos, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = mohos.copy()
    done = api.crust_assemble(mohos)
    with pytest.raises(api.InputError, match="gives no receiver function"):
        api.receiver_compute(obspy.read())
    assert (done.output, done.figure, done.left_out_file) == (None, None, None)
    assert mohos.equals(before) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["c.nc", "c.nc.png", "c.nc.left_out.csv"])
def test_neither_the_output_nor_a_file_beside_it_replaces_an_input(mohos, tmp_path, name):
    mohos.to_csv(tmp_path / name, index=False)
    (tmp_path / "link.csv").symlink_to(name)
    result = command("crust", "assemble", tmp_path / "link.csv", "--output", tmp_path / "c.nc", status=2)
    assert f"{name}: is an input" in result.output and pd.read_csv(tmp_path / name).equals(mohos)


def test_a_file_in_an_input_folder_is_not_taken_for_an_earlier_output(mohos, tmp_path):
    mohos.to_csv(tmp_path / "stations.csv", index=False)
    result = command("receiver", "hk", tmp_path, "--output", tmp_path / "stations.csv", status=2)
    assert "stations.csv: is an input" in result.output
