"""The correlation tensor of ambient noise, its Z/H ratios, and FTAN, on plain files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from boxtomo.api.noise import reading_records, stack_summary
from boxtomo.api.opening import AnyPath, as_paths
from boxtomo.data.inputs import path_of
from boxtomo.data.path_tables import PathVelocities, write_paths
from boxtomo.data.records import GroundMotion
from boxtomo.ingest.finding import Notes
from boxtomo.noise.branches import choose_branches
from boxtomo.noise.correlating import opened, stack_days
from boxtomo.noise.days import DaySettings, three_components
from boxtomo.noise.ellipticity import RatioCriteria, station_mean
from boxtomo.noise.ftan import Ridge, filter_frequencies
from boxtomo.noise.normalising import shared_spectra
from boxtomo.noise.settings import EllipticityOptions
from boxtomo.noise.tensor import TensorStack
from boxtomo.noise.tensor_plots import ellipticity_figure, ftan_figure, tensor_figure
from boxtomo.noise.tensor_runs import Pair, correlated_pairs, ridges_of, station_ratios
from boxtomo.standalone.commands import command
from boxtomo.standalone.outcomes import (
    Outcome,
    check_ranges,
    checked_folder,
    checked_output,
    finished,
    finished_table,
    nothing_left,
)
from boxtomo.support.threads import using_threads

_RATIO_PERIODS = 8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0, 22.0, 25.0
_FTAN_PERIODS = *_RATIO_PERIODS, 28.0, 32.0, 36.0, 40.0
_ABOVE_SHORTEST, _LONGEST_PERIOD = 1.3, 100.0  # times the shortest period that was kept; s
_FTAN_INPUTS = "Give SAC correlations, or the folder of noise tensor or noise correlate."
_RATIO_COLUMNS = "station", "latitude", "longitude", "period_s", "zh", "error", "pairs"


def noise_tensor(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    units: GroundMotion | None = None,
    shortest_period_s: float = 5.0,
    max_distance_km: float = 2000.0,
    threads: int | None = None,
) -> Outcome:
    """Stacks the nine components of every pair's correlation in a folder, adding only what is not yet in it."""
    check_ranges(shortest_period_s=(shortest_period_s, 0.5, 15), max_distance_km=(max_distance_km, 0.01, 3000))
    inputs, settings = as_paths(paths), DaySettings(shortest_period_s, False, 0)
    with reading_records(inputs, units, checked_folder(Path(output), inputs), settings, threads) as held:
        stack = opened(
            TensorStack, held.folder, {"shortest_period_s": shortest_period_s, "max_distance_km": max_distance_km}
        )
        stack.folder = held.folder
        added = stack_days(
            held, stack, partial(three_components, settings=settings), partial(shared_spectra, count=stack.frequencies)
        )
        summary = stack_summary(stack, stack.counts[:, 1], added, held, inputs[0])
        summary["median_windows"] = round(summary["median_windows"])
        summary["pairs_with_nine_components"] = int(np.count_nonzero(stack.counts[:, 0]))
        return finished(Path(output), tensor_figure(stack), summary, held.left_out)


def _checked_periods(given: Sequence[float], usual: Sequence[float], shortest: float) -> np.ndarray:
    check_ranges(period=(list(given), shortest, _LONGEST_PERIOD))
    return np.unique(np.array(list(given) or [own for own in usual if own >= shortest], float))


def _check_criteria(min_snr: float, min_wavelengths: float, slowest_km_s: float) -> None:
    check_ranges(
        min_snr=(min_snr, 0, 1e4), min_wavelengths=(min_wavelengths, 1, 50), slowest_km_s=(slowest_km_s, 0.05, 4)
    )


@command(EllipticityOptions)
def noise_ellipticity(options: EllipticityOptions) -> Outcome:
    """Measure the Z/H ratio of Rayleigh waves at each station. The result is a DataFrame."""
    stack = TensorStack.load(path_of(options.tensor))
    periods = _checked_periods(options.periods_s, _RATIO_PERIODS, _ABOVE_SHORTEST * stack.settings["shortest_period_s"])
    criteria, left_out, rows = (
        RatioCriteria(options.min_correlation, options.min_snr, options.min_wavelengths),
        Notes(),
        [],
    )
    ratios = station_ratios(stack, periods, criteria, 1e3 * options.slowest_km_s, left_out)
    if not ratios:
        remedy = "Stack more days of three components, or change --period or --min-snr."
        raise nothing_left(options.tensor, "Z/H ratio", left_out, remedy)
    for number, station in sorted(enumerate(stack.stations), key=lambda own: own[1].name):
        for band, period in enumerate(periods.tolist()):
            if values := ratios.get((number, band)):
                mean, error = np.round(station_mean(*np.transpose(values)), 5)
                rows.append(
                    (station.name, station.latitude, station.longitude, period, mean, max(error, 1e-5), len(values))
                )
            else:
                left_out.append((station.name, f"{period:g} s", "the station has no sound pair at that period"))
    columns = dict(zip(_RATIO_COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True))
    summary = {
        "stations": len(set(columns["station"])),
        "ratios": len(rows),
        "median_pairs": float(np.median(columns["pairs"])),
    }
    return finished_table(options.output, columns, lambda: ellipticity_figure(columns), summary, left_out)


def _branches(ridges: dict[Pair, Ridge], reference: np.ndarray, left_out: Notes) -> dict[Pair, int]:
    ends = np.array([(pair.first.point, pair.second.point) for pair in ridges])
    found = choose_branches(list(ridges.values()), ends, np.array([pair.distance for pair in ridges]), reference)
    doubt = f"its branch is in doubt; {'correct the' if reference.size else 'give a'} --reference"
    left_out += [(pair.name, "", doubt) for pair, branch in zip(ridges, found, strict=True) if branch is None]
    return {pair: branch for pair, branch in zip(ridges, found, strict=True) if branch is not None}


def noise_ftan(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    periods_s: Sequence[float] = (),
    min_snr: float = 10.0,
    min_wavelengths: float = 2.0,
    slowest_km_s: float = 0.5,
    reference: Sequence[tuple[float, float]] = (),
    threads: int | None = None,
) -> Outcome:
    """Writes a table of the phase and group velocities of Rayleigh waves between stations.

    `paths` are folders of `noise_tensor` or `noise_correlate`, or SAC correlations. `reference` holds periods in s and
    their phase velocities in km/s. Where it meets a pair's curve, the branch nearest to it is taken.
    """
    _check_criteria(min_snr, min_wavelengths, slowest_km_s)
    known = np.reshape(sorted(map(tuple, reference)), (-1, 2)).T
    check_ranges(reference_period=(known[0].tolist(), 0.3, 200), reference_velocity=(known[1].tolist(), 0.1, 6))
    inputs, periods, left_out = as_paths(paths), _checked_periods(periods_s, _FTAN_PERIODS, 0.5), Notes()
    table, centres = checked_output(Path(output), ".csv", inputs), filter_frequencies(np.r_[periods, known[0]])
    rows, further, counts = [], [], dict[Pair, int]()
    with using_threads(threads), correlated_pairs(inputs, table, centres, left_out) as pairs:
        ridges = ridges_of(pairs, centres, 1e3 * slowest_km_s, min_snr, left_out)
        for pair, branch in (branches := _branches(ridges, known * [[1], [1e3]], left_out)).items():
            values = ridges[pair].at(periods, branch, pair.distance)
            reasons = ridges[pair].faults(periods, branch, pair.distance, min_snr, min_wavelengths)
            left_out += [(pair.name, f"{own:g} s", why) for own, why in zip(periods, reasons, strict=True) if why]
            places = pair.first.latitude, pair.first.longitude, pair.second.latitude, pair.second.longitude
            sound = np.array(reasons) == ""
            for period, (velocity, error, group, snr) in zip(periods[sound], values.T[sound].tolist(), strict=True):
                rows.append([*places, period, velocity / 1e3, error / 1e3, 0])
                further.append(
                    (pair.first.name, pair.second.name, round(group / 1e3, 5), round(snr, 1), ridges[pair].side)
                )
                counts[pair] = counts.get(pair, 0) + 1
        if not rows:
            remedy = "Stack more days, or change --period or --min-snr."
            if len(branches) < len(ridges):
                remedy = "Give a long period and the region's phase velocity there, such as --reference 40 3.9."
            raise nothing_left(inputs[0], "phase velocity", left_out, remedy if pairs else _FTAN_INPUTS)
        best, measured = max(counts, key=lambda pair: (counts[pair], pair.distance)), PathVelocities.of(rows)
        figure = ftan_figure(best.name, *best.read(1e3 * slowest_km_s), ridges[best], branches[best], measured)
    names = "station1", "station2", "group_velocity_km_s", "snr", "side"
    write_paths(table, measured, dict(zip(names, zip(*further, strict=True), strict=True)))
    return finished(table, figure, {"velocities": len(rows), "pairs": len(counts)}, left_out)
