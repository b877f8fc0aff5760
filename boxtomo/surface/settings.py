"""The inputs and options of the commands on surface waves."""

from pathlib import Path
from typing import Literal

from boxtomo.data.inputs import Input
from boxtomo.standalone.settings import ReadsRecords, Threaded, argument, check_range, option, output
from boxtomo.support.errors import InputError


class PathOptions(ReadsRecords):
    """Measure phase velocities between earthquakes and stations.

    PATHS are events, stations and records in any format that `add` takes, or one study.
    """

    command = "surface measure"

    paths: tuple[Input, ...] = argument()
    """Events, stations and records, as files, folders or ObsPy objects; or the folder of one study."""
    output: Path | None = output("TABLE.csv")
    """The table of phase velocities along paths."""
    periods_s: tuple[float, ...] = option((), 35, 400, flag="period", metavar="S")
    """A period to measure, in s. By default 13 periods from 55 to 250 s are measured."""
    reference: str = option("prem", metavar="MODEL")
    """The 1-D Earth whose modes the records are compared with: prem, or the path of a Mineos card."""
    crust: Input | None = None
    """A crustal model, such as CRUST1.0's folder. The velocities are corrected from it to the reference's crust."""


class MapOptions(Threaded):
    """Map phase velocity and its anisotropy.

    TABLES have the columns lat1, lon1, lat2, lon2, period_s and velocity_km_s, and perhaps error_km_s and wave.
    """

    command = "surface map"

    tables: tuple[Input, ...] = argument()
    """Phase velocities along paths: tables, DataFrames, or results of the commands that measure them."""
    output: Path | None = output("FILE.nc")
    """The netCDF file of the maps, with their errors and resolution."""
    correlation_km: float | None = option(None, 1, 10000)
    """The prior's correlation length, in km. By default it follows from the density of paths."""
    prior: Literal["gaussian", "smoothing"] = "gaussian"
    """The regularisation: a Gaussian covariance, or damping with second-derivative smoothing."""
    terms: Literal["auto", "isotropic", "2psi", "4psi", "both"] = "auto"
    """The azimuthal terms that are solved for. auto means 2psi for Rayleigh waves, and both for Love waves."""
    anisotropy_km: float | None = option(None, 1, 10000)
    """The prior's correlation length for the azimuthal terms, in km. By default it follows that of velocity."""
    uniform_anisotropy: bool = False
    """Solve for one anisotropy throughout, or for one on each side of the break line."""
    break_line: Input | None = option(None, metavar="LINE.csv")
    """A table of the latitudes and longitudes of a line across which anisotropy may jump."""
    kernels: Literal["rays", "finite"] = "rays"
    """The sensitivity of a path: its great circle, or a finite-frequency kernel from simulated waves."""
    start: Input | None = option(None, metavar="MAPS.nc")
    """Maps through which the first waves of finite-frequency kernels are simulated. By default the ray maps serve."""
    cell_deg: float | None = option(None, 1e-3, 10)
    """The spacing of the grid, in degrees. By default it is at most a third of the correlation length."""
    deviation_percent: float | None = option(None, 0.01, 50)
    """The prior standard deviation of velocity, in per cent. By default it is estimated from the data."""
    anisotropy_percent: float | None = option(None, 0.01, 20)
    """The prior standard deviation of each azimuthal term, in per cent. By default it is estimated from the data."""
    error_percent: float | None = option(None, 0.01, 20)
    """The error of every velocity, in per cent. By default it follows from the table's errors and the fit."""

    def check(self) -> None:
        if self.start and self.kernels == "rays":
            raise InputError(
                f"{self.start}: only finite-frequency kernels are simulated in a start. Ask for them, or give none."
            )


class DepthOptions(Threaded):
    """Invert maps for Vsv, xi, Gc and Gs with depth.

    MAPS are netCDF files of phase velocity, such as `map` writes.
    """

    command = "surface depth"

    maps: tuple[Input, ...] = argument()
    """Maps of phase velocity on any grids: netCDF files, xarray Datasets, or results of `surface map`."""
    output: Path | None = output("MODEL.nc")
    """The 3-D model with its errors, as an EMC netCDF file."""
    prior: Literal["gaussian", "layered"] = "gaussian"
    """The regularisation: a Gaussian covariance in depth, or constraints within layers and an ensemble of starts."""
    reference: str = option("prem", metavar="MODEL")
    """The 1-D Earth that gives the starting mantle: prem, or the path of a Mineos card."""
    crust: Input | None = None
    """A crustal model to start from, with its water and sediments."""
    layers: tuple[Input, ...] = option((), metavar="TABLE.csv")
    """A table of layers to start from."""
    correlation_km: float | None = option(None, 1, 500)
    """The prior's correlation length in depth, in km. By default it is 0.6 km per second of the shortest period, kept
    between 15 and 50 km."""
    bottom_km: float | None = option(None, 30, 1500)
    """The depth, in km, down to which the model may change. By default it is 3.2 km per second of the longest period,
    kept between 60 and 900 km."""
    vs_percent: float = option(4.0, 0.1, 30)
    """The prior standard deviation of Vsv in the mantle, in per cent."""
    crust_percent: float | None = option(None, 0, 30)
    """The prior standard deviation of Vsv in the crust, in per cent; sediments have twice as much. By default it is 10
    if there are periods under 40 s, and otherwise 0."""
    xi_percent: float = option(4.0, 0, 30)
    """The prior standard deviation of the radial anisotropy xi, in per cent."""
    anisotropy_percent: float = option(2.0, 0, 20)
    """The prior standard deviation of Gc/L and of Gs/L, in per cent."""
    least_error_percent: float = option(0.3, 0.01, 10, alias="min_error_percent")
    """The smallest error that a map's value is given, in per cent."""
    scaled: bool = False
    """Let Vp, density and eta follow Vs and xi, as they do in a study."""
    draws: int | None = None
    """The number of perturbed copies of each start: 0, or 5 to 10000. By default it is 100 with the layered prior, and
    otherwise 0."""
    cell_deg: float | None = option(None, 1e-3, 30)
    """The spacing of the grid, in degrees. By default the maps' grid is thinned to 2500 nodes, or to 400 with draws."""

    def check(self) -> None:
        check_range("draws", self.draws or None, 5, 10000)
