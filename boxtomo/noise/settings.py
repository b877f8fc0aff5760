"""The inputs and options of the commands on ambient noise."""

from pathlib import Path

from boxtomo.data.inputs import Input
from boxtomo.standalone.settings import Options, ReadsRecords, Threaded, argument, check_range, option, output

LONGEST_PERIOD = 200.0
"""The longest period that is kept of continuous records, in s."""


class _ContinuousOptions(ReadsRecords):
    """The options of the commands that read continuous records."""

    paths: tuple[Input, ...] = argument()
    """Continuous records and their stations: files, folders, or ObsPy Streams and Inventories."""
    shortest_period_s: float = option(4.0, 0.5, 50)
    """The shortest period that is kept, in s."""


class _VerticalOptions(_ContinuousOptions):
    """The options of the commands that prepare vertical records."""

    compliance_below_mhz: float = option(0.0, 0, 200)
    """Below this frequency, in mHz, also remove the part of the vertical that is coherent with pressure."""


class CleanOptions(_VerticalOptions):
    """Write sea-floor verticals without their tilt noise.

    PATHS are continuous records and their stations.
    """

    command = "noise clean"

    output: Path | None = output("DIR")
    """The folder that gets a SAC file for each gap-free segment of each station's day."""


class CorrelateOptions(_VerticalOptions):
    """Stack the coherence of every pair of stations.

    PATHS are continuous records and their stations. Started again, the command adds only what is new.
    """

    command = "noise correlate"

    output: Path = output("DIR", required=True)
    """The folder that holds the stack, which grows with each run."""
    tilt: bool = False
    """Remove each day's tilt noise from the verticals first."""
    max_distance_km: float = option(2000.0, 0.01, 6000)
    """The greatest distance between the two stations of a pair, in km."""


class CrossingSettings(Options):
    """How the zero crossings of a coherence are found, and given to a branch of phase velocity."""

    reference_km_s: float = option(3.9, 0.1, 6)
    """The expected phase velocity at the reference periods, in km/s. The branch nearest to it is taken."""
    reference_periods_s: tuple[float, float] = option((25.0, 30.0), metavar="S S")
    """The two periods, in s, between which the reference velocity holds."""
    slowest_km_s: float = option(0.3, 0.05, 4)
    """The slowest group velocity that is kept, in km/s. Later arrivals are cut from the correlation."""
    slowest_long_km_s: float = option(1.5, 0.05, 4)
    """The slowest group velocity that is kept at long periods, in km/s."""
    long_period_s: float = option(17.0, 0.5, LONGEST_PERIOD)
    """The period, in s, from which the limit for long periods applies."""


class DispersionOptions(CrossingSettings):
    """Measure phase velocities from a stack's zero crossings.

    STACK is the folder that `correlate` wrote.
    """

    command = "noise dispersion"

    stack: Input = argument()
    """The folder that `noise correlate` wrote, or the result of that command."""
    output: Path | None = output("TABLE.csv")
    """The table of phase velocities between stations."""
    periods_s: tuple[float, ...] = option((), flag="period", metavar="S")
    """A period to measure, in s. By default 18 periods from 5 to 50 s are measured."""


class TensorOptions(_ContinuousOptions):
    """Stack the nine components of the correlation of every pair of stations.

    PATHS are continuous three-component records and their stations. Started again, the command adds only what is new.
    """

    command = "noise tensor"

    output: Path = output("DIR", required=True)
    """The folder that holds the stack, which grows with each run."""
    shortest_period_s: float = option(5.0, 0.5, 15)
    """The shortest period that is kept, in s."""
    max_distance_km: float = option(2000.0, 0.01, 3000)
    """The greatest distance between the two stations of a pair, in km."""


class _ArrivalOptions(Threaded):
    """The options of the commands that measure the Rayleigh wave in a correlation."""

    min_wavelengths: float = option(2.0, 1, 50)
    """The least distance between the two stations of a pair, in wavelengths."""
    slowest_km_s: float = option(0.5, 0.05, 4)
    """The slowest group velocity of the signal, in km/s. Later arrivals count as noise."""


class RatioCriteria(_ArrivalOptions):
    """What a pair of stations must pass for its Z/H ratio to count."""

    min_correlation: float = option(0.8, -1, 1)
    """The least correlation coefficient between the vertical wave and the phase-shifted radial wave."""
    min_snr: float = option(8.0, 0, 1e4)
    """The least signal-to-noise ratio of both the vertical and the radial wave."""


class EllipticityOptions(RatioCriteria):
    """Measure the Z/H ratio of Rayleigh waves at each station.

    TENSOR is the folder that `tensor` wrote.
    """

    command = "noise ellipticity"

    tensor: Input = argument()
    """The folder that `noise tensor` wrote, or the result of that command."""
    output: Path | None = output("TABLE.csv")
    """The table of Z/H ratios by station and period."""
    periods_s: tuple[float, ...] = option((), flag="period", metavar="S")
    """A period to measure, in s. By default 9 periods from 8 to 25 s are measured."""


class FtanOptions(_ArrivalOptions):
    """Measure phase and group velocities by frequency-time analysis.

    PATHS are folders that `tensor` or `correlate` wrote, or SAC correlations.
    """

    command = "noise ftan"

    paths: tuple[Input, ...] = argument()
    """Folders or results of `noise tensor` or `noise correlate`, or correlations as SAC files or ObsPy Streams."""
    output: Path | None = output("TABLE.csv")
    """The table of phase and group velocities between stations."""
    periods_s: tuple[float, ...] = option((), 0.5, 100, flag="period", metavar="S")
    """A period to measure, in s. By default 13 periods from 8 to 40 s are measured."""
    min_snr: float = option(10.0, 0, 1e4)
    """The least signal-to-noise ratio at each period."""
    reference: tuple[tuple[float, float], ...] = option((), metavar="S KM_S")
    """A period in s and its expected phase velocity in km/s. The branch nearest to it is taken."""

    def check(self) -> None:
        for period, velocity in self.reference:
            check_range("reference-period", period, 0.3, 200)
            check_range("reference-velocity", velocity, 0.1, 6)
