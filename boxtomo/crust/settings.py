"""The inputs and options of the commands on receiver functions and on the crust under each station."""

from pathlib import Path
from typing import Any, Literal

from boxtomo.data.inputs import Input
from boxtomo.standalone.settings import Options, ReadsRecords, Threaded, argument, option, output, span
from boxtomo.support.errors import InputError


class Deconvolution(Options):
    """How a receiver function is made from one record."""

    rotation: Literal["psv", "zrt"] = "psv"
    """Deconvolve P from SV (psv), or the vertical from the radial (zrt)."""
    gaussian: float = option(2.5, 0.2, 20)
    """The width a of the low-pass filter exp(-w^2 / 4 a^2), in 1/s."""
    water_level: float = option(0.01, 1e-6, 1)
    """The least power that is divided by, as a fraction of the source's greatest power."""


class ComputeOptions(ReadsRecords, Deconvolution):
    """Make P receiver functions, and stack each station's P waves.

    PATHS are events, stations and records in any format that `add` takes, or a study. Events need no moment tensor.
    """

    command = "receiver compute"

    paths: tuple[Input, ...] = argument()
    """Events, stations and records: files, folders, a study, or ObsPy Catalogs, Inventories and Streams."""
    output: Path | None = output("DIR")
    """The folder that gets a subfolder of SAC files for each station."""
    distances_deg: tuple[float, float] = span((30.0, 90.0), 20, 100)
    """The least and the greatest distance of the earthquakes that are used, in degrees."""
    min_snr: float = option(2.5, 0, 1000, alias="least_snr")
    """The least signal-to-noise ratio of the P wave."""
    keep_all: bool = False
    """Reject no receiver function for its quality."""


class HKappaSearch(Options):
    """The grid and the weights of an H-kappa stack."""

    vp_km_s: float = option(6.3, 1.5, 8.5)
    """The mean P velocity of the crust, in km/s."""
    weights: tuple[float, float, float] = option((0.5, 0.25, 0.25), 0, 100)
    """The weights of the phases Ps, PpPs and PpSs."""
    thickness_km: tuple[float, float] = span((18.0, 65.0), 0.1, 120)
    """The range of crustal thickness that is searched, in km."""
    vp_vs: tuple[float, float] = span((1.55, 2.1), 1.2, 5)
    """The range of Vp/Vs that is searched."""
    coherence: bool = True
    """Weight each Vp/Vs by the correlation between the three phases."""

    def check(self) -> None:
        if self.weights.count(0) > 1:
            raise InputError(f"weights are {list(self.weights)}. Give three, of which two or more are above zero.")


class HKappaOptions(Threaded, HKappaSearch):
    """Find crustal thickness and Vp/Vs by an H-kappa stack.

    PATHS are receiver functions as SAC files, or folders of them. Each station is stacked on its own.
    """

    command = "receiver hk"

    paths: tuple[Input, ...] = argument()
    """Receiver functions: SAC files, folders, ObsPy Streams with SAC headers, or the result of `receiver compute`."""
    output: Path | None = output("TABLE.csv")
    """The table of each station's thickness and Vp/Vs."""

    @staticmethod
    def sentence(row: dict[str, Any]) -> str:
        errors = [f" +/- {row[name]:g}" if row[name] else "" for name in ("thickness_error_km", "vp_vs_error")]
        crust = f"{row['thickness_km']:.1f}{errors[0]} km thick, Vp/Vs {row['vp_vs']:.3f}{errors[1]}"
        return f"{row['station']}: {crust}, from {row['receiver_functions']} receiver function(s)"


class CrustData(Options):
    """The data of the joint inversion."""

    phase: Input | None = None
    """Rayleigh phase velocities: maps from `surface map`, or a table of each station's velocities."""
    zh: Input | None = option(None, metavar="TABLE.csv")
    """The table of Z/H ratios from `noise ellipticity`."""
    p_waves: Input | None = option(None, metavar="DIR")
    """The stacked P waves from `receiver compute`."""
    moho: Input | None = option(None, metavar="TABLE.csv")
    """The table of crustal thickness from `receiver hk`, about which the Moho is sought."""

    def check(self) -> None:
        if not (self.phase or self.zh or self.p_waves):
            raise InputError("There are no data to invert. Give phase velocities, Z/H ratios or P waves.")


class JointOptions(Threaded, CrustData):
    """Sample the profiles that fit each station's data.

    Any of the three kinds of data will do. Started again, the command does only the stations that are new or changed.
    """

    command = "crust invert"

    output: Path = output("DIR", required=True)
    """The folder that keeps each station's samples, profile and figure, and the table of all stations."""
    stations: tuple[str, ...] = option((), flag="station")
    """A station to invert. By default all are inverted."""
    moho_within_km: float = option(5.0, 0.1, 40)
    """How far the Moho may lie from its depth in the table, in km."""
    moho_km: tuple[float, float] = span((20.0, 60.0), 5, 90)
    """The range of Moho depth for a station that is not in that table, in km."""
    thickest_sediment_km: float = option(15.0, 0.01, 25)
    """The greatest thickness of sediments that is tried, in km."""
    vp_vs: float = option(1.75, 1.5, 2.2)
    """The Vp/Vs of the crystalline crust, which is held fixed."""
    window_s: tuple[float, float] = span((-3.0, 7.0), -8, 25)
    """The part of the P wave that is fitted, in s from its peak."""
    gaussian: float = option(2.5, 0.5, 10)
    """The width a of the P wave's low-pass filter exp(-w^2 / 4 a^2), in 1/s."""
    models: int = option(400_000, 4000, 2e7)
    """The number of profiles that are tried at each station."""
    seed: int = option(0, 0, 2**63)
    """The seed of the Markov chains' random numbers."""

    def check(self) -> None:
        super().check()
        start, end = self.window_s
        if start >= 0 or end < 2:
            raise InputError(f"window-s is {start:g} {end:g}. Begin before 0, and end at 2 or later.")


class AssembleOptions(Options):
    """Grid the stations into a crust that a study can use.

    TABLES are the folder or the stations.csv of `crust invert`, or the table of `receiver hk`.
    """

    command = "crust assemble"

    tables: tuple[Input, ...] = argument()
    """Folders, tables, DataFrames or results of `crust invert` or `receiver hk`."""
    output: Path | None = output("FILE.nc")
    """The netCDF file of the crust, which a study takes as `model.crust`."""
    cell_deg: float = option(0.25, 0.005, 5)
    """The spacing of the grid, in degrees."""
    reach_km: float | None = option(None, 0.1, 3000)
    """Farther than this from every station, in km, the crust is unknown. Default: 1.5 station spacings, up to 200."""
