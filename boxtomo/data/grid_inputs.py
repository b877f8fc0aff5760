"""Grids and crustal models that a user gives to a command, as paths or as xarray datasets."""

from pathlib import Path

from boxtomo.data.inputs import Input
from boxtomo.earth.crust import Crust
from boxtomo.earth.crust_files import read_crust
from boxtomo.earth.grid import NAME_IN_MESSAGES, GridSource
from boxtomo.support.errors import InputError


def grid_source(source: Input) -> GridSource:
    """Return the path or the dataset that the readers of grids take. A dataset keeps its name for their messages."""
    if isinstance(source, Path):
        return source
    import xarray

    return source.expecting(xarray.Dataset).assign_attrs({NAME_IN_MESSAGES: str(source)})


def given_crust(source: Input) -> Crust:
    """Read the crust that an option names: a model's folder, a netCDF grid or a dataset."""
    if isinstance(source, Path) and not source.exists():
        raise InputError(f"{source}: no such file or folder. Give a crustal model's folder, or a netCDF grid.")
    return read_crust(grid_source(source))
