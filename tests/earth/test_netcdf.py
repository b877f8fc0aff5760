"""Datasets and netCDF files stand for each other."""

import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray

from boxtomo.earth.emc import emc_dataset, read_emc
from boxtomo.earth.netcdf import write_netcdf
from boxtomo.earth.prem import prem
from boxtomo.support.errors import InputError


@pytest.fixture
def model():
    """A small EMC model with one gap, in gc."""
    depths = np.array([50e3, 100e3, 150e3])
    change = np.random.default_rng(0).normal(0, 0.01, (4, 2, 3))
    gc = np.ma.masked_equal(100 * change, 100 * change[1, 0, 2])
    material = prem().at(6371e3 - depths).perturbed(change, 0 * change)
    return emc_dataset(depths, np.arange(4.0), np.arange(2.0), material, {"title": "A test"}, {"gc": (gc, "%", "Gc/L")})


def test_a_dataset_equals_its_file_whose_gaps_are_declared_as_emc_asks(model, tmp_path):
    write_netcdf(tmp_path / "model.nc", model)
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "model.nc"), model)
    with netCDF4.Dataset(tmp_path / "model.nc") as file:
        file.set_auto_mask(False)
        assert file.file_format == "NETCDF3_64BIT_OFFSET" and "_FillValue" not in file["depth"].ncattrs()
        assert file["gc"][2, 1, 0] == file["gc"].missing_value == file["gc"]._FillValue == 99999


def test_a_dataset_is_read_as_its_file_is_in_any_order_and_is_left_unchanged(model, tmp_path):
    write_netcdf(tmp_path / "model.nc", model)
    expected = read_emc(tmp_path / "model.nc", prem()).values
    undecoded = xarray.load_dataset(tmp_path / "model.nc", mask_and_scale=False)
    for dataset in (model, model.astype(float).transpose().sortby("latitude", ascending=False), undecoded):
        before = dataset.copy(deep=True)
        np.testing.assert_array_equal(read_emc(dataset, prem()).values, expected)
        xarray.testing.assert_identical(dataset, before)


def test_a_dataset_passes_the_checks_of_a_file(model):
    with pytest.raises(InputError, match="Dataset: has no shear speed"):
        read_emc(model[["rho"]], prem())
    with pytest.raises(InputError, match="NaN or infinite"):
        read_emc(model.assign(vs=model.vs * np.inf), prem())


def test_reading_a_file_imports_neither_xarray_nor_pandas(model, tmp_path):
    write_netcdf(tmp_path / "model.nc", model)
    program = (
        "import pathlib, sys; from boxtomo.earth import emc, prem; "
        "emc.read_emc(pathlib.Path(sys.argv[1]), prem.prem()); print(sorted({'xarray', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, tmp_path / "model.nc"], text=True) == "[]\n"
